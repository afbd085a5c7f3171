"""The instrument's terms in the model: their parameters, and what they do to a spectrum.

Lengths are in pixels. Each function returns its values and then their derivatives.
"""

import math

import numpy as np

from afbf.core.grids import Array
from afbf.estimators.whittle.priors import Prior, Priors

#: Scan-line noise is a sum of terms with these correlation lengths, as shares of the line.
LINE_LENGTHS = (1 / 4, 1 / 16, 1 / 64, 1 / 256)
#: Where the image shows lines, the terms start from above. The slowest lies mostly in the strip
#: that is left out, and from a faint start it would not be found.
AMPLE_LINE_NOISE = (1, 1 / 4, 1 / 16, 1 / 64)
_LINE_NOISE = (Prior(-4.0, 2.0, 1.5, start=-7.0, link="log", growth=1),) * len(LINE_LENGTHS)
#: Variances are relative to the image's power at its finest scales. Each term starts too faint to
#: be seen, so that a fit without it is a good start for the fit with it.
TERMS: Priors = {
    "noise": (Prior(-1.5, 2.0, 1.5, start=-4.5, link="log", growth=1),),
    "blur": (
        Prior(-0.2, 0.7, 0.7, start=-2.5, link="log", growth=1),  # σ
        Prior(0.1, 0.3, 0.3, start=0.1),  # 1/ν: 0 is Gaussian and 1/2 a Lorentzian MTF
        Prior(-1.5, 2.0, 1.5, start=-1.5, link="logit"),  # The share that comes after sampling
    ),
    # White noise that went through the blur, as the quantum noise of a radiograph does.
    "blurred_noise": (Prior(1.0, 2.5, 1.5, start=-2.0, link="log", growth=1),),
    "rows": _LINE_NOISE,
    "columns": _LINE_NOISE,
    "roll_off": (
        Prior(-2.5, 1.2, 0.7, start=-4.0, growth=3),  # log q
        Prior(math.log(3.5), 0.5, 0.5, start=math.log(3.5)),  # log of the knee's order
    ),
    "sharpening": (
        Prior(0.0, 1.5, 0.5),  # The gain; −1 leaves the smoothed image alone
        Prior(0.0, 0.6, 0.4),  # log of the Gaussian's width
    ),
}


def blur_transfer(radius: Array, width: float, tail: float) -> Array:
    """The power transfer (1 + σ²|ξ|²/ν)^(−ν), with `tail` = 1/ν.

    A negative tail continues the family to transfers that fall faster than a Gaussian, as that of
    a disc does.
    """
    x = (width * radius) ** 2
    tail = math.copysign(max(abs(tail), 1e-5), tail)
    # A negative tail would reach zero at 1 + tail x = 0, so the loss goes on straight before that.
    within = np.minimum(x, 0.9 / -tail) if tail < 0 else x
    by_x = 1 / (1 + tail * within)
    loss = np.log1p(tail * within) / tail + (x - within) * by_x
    by_tail = (x * by_x - loss) / tail
    transfer = np.exp(-np.minimum(loss, 200))
    return transfer * np.array([np.ones_like(x), -by_x * 2 * width * radius**2, -by_tail])


def measured_transfer(radius: Array, mtf: tuple[tuple[float, float], ...]) -> Array:
    """The power transfer of (cycles per pixel, MTF) pairs, continued beyond them as a Gaussian."""
    frequency, value = np.array([(0.0, 1.0), *(pair for pair in mtf if pair[0] > 0)]).T
    squared, known = (radius / (2 * np.pi)) ** 2, frequency**2
    loss = -2 * np.log(np.maximum(value, 1e-6))
    beyond = np.maximum(squared / known[-1] - 1, 0) * max(loss[-1], 0)
    return np.exp(-np.minimum(np.interp(squared, known, loss) + beyond, 200))


def roll_off_shift(radius: Array, log_knee: float, log_order: float) -> Array:
    """log(|ξ|ᵖ + qᵖ)/p − log |ξ|: how much farther out the power law is read."""
    order = math.exp(log_order)
    below = log_knee - np.log(radius)
    shift = np.logaddexp(0, order * below) / order
    share = np.exp(order * (below - shift))
    return np.array([shift, share, share * below - shift])


def sharpening_transfer(omega_x: Array, omega_y: Array, gain: float, log_width: float) -> Array:
    """The power transfer of image + gain × (image − its smoothing by a sampled Gaussian)."""
    variance, copies = math.exp(2 * log_width), 2 * np.pi * np.arange(-2, 3)

    def along(omega: Array) -> tuple[Array, Array]:
        exponent = variance * np.add.outer(omega, copies) ** 2
        terms = np.exp(-exponent / 2) + 1e-100
        return terms.sum(-1), -(terms * exponent).sum(-1) / terms.sum(-1)

    (x, by_x), (y, by_y), (whole, by_whole) = map(along, (omega_x, omega_y, np.zeros(())))
    smooth = x * y / whole**2
    amplitude = 1 + gain * (1 - smooth)
    by_width = -gain * smooth * (by_x + by_y - 2 * by_whole)
    return np.array([amplitude**2 + 1e-30, 2 * amplitude * (1 - smooth), 2 * amplitude * by_width])

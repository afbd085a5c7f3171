"""The verdict on a fit, and what is still wrong with it."""

from dataclasses import dataclass

import numpy as np

from afbf.core.grids import Array
from afbf.estimators.base import Z95
from afbf.estimators.preparing.findings import WORST_UNEVENNESS, Findings
from afbf.estimators.summary import WIDEST_USEFUL_SE
from afbf.estimators.whittle.averaging import Average
from afbf.estimators.whittle.bins import RINGS_PER_OCTAVE
from afbf.estimators.whittle.likelihood import LARGEST_COMMON, Solution
from afbf.estimators.whittle.misfit import Misfit
from afbf.estimators.whittle.priors import LEAST_HURST, MOST_HURST
from afbf.estimators.whittle.uncertainty import Reading

#: No real image is exactly such a field, so a misfit must be large as well as significant.
_WORST_MISFIT, _SLIGHT_MISFIT = 0.25, 0.05
#: Rounding to so few levels that this share of neighbours is equal moves h by about 0.1.
_MOST_TIES = 0.45
#: Standard errors of the level up to which its interval spans a fifth, and a half, of (0, 1).
_GOOD_SE, _USEFUL_SE = 0.05, 0.125
_WORST_SHAPE_BIAS = 0.05
#: If h is on a bound in more than this share of the directions, its mean is no estimate either.
_MOST_BOUNDED = 0.1
#: A power law must span this factor in wavelength, over two octaves, to be told from a bend.
#: An image that is visibly not Gaussian, as grains are not, must show a whole decade.
_FEWEST_SCALES, _DECADE, _SLIGHT_TAILS = 5, 10, 1.25


@dataclass(frozen=True)
class Judgement:
    """`cautions` come in order of gravity, so the first is the reason for the verdict."""

    verdict: str
    difference_verdict: str
    cautions: list[str]


def judge(reading: Reading, misfit: Misfit) -> Judgement:
    """`misfit` is that of a free shape."""
    findings, reported = reading.free.leader.observation.findings, reading.reported
    misfits, unsettled = _image_faults(findings, misfit), _unsettled(reading)
    doubts = _doubts(reading) if not (misfits or unsettled) else []
    bias = np.abs(reading.gap * reading.counted)[reported].max()
    if not misfits and reading.free is not reading.fitted and bias > _WORST_SHAPE_BIAS:
        too_coarse = [
            "The spectrum changes with direction faster than this shape can follow, which biases h "
            f"by up to {bias:.2f}. Leave sectors and harmonics out, so that the shape is chosen."
        ]
        # That bias is in the errors, so it is also why they are wide.
        unsettled, doubts = (too_coarse, []) if unsettled else ([], too_coarse + doubts)
    strays = reading.free.departure > _SLIGHT_MISFIT or findings.tails > _SLIGHT_TAILS

    def verdict(undetermined: bool, se: float) -> str:
        if misfits:
            return "misfit"
        if undetermined or se > _USEFUL_SE:
            return "undetermined"
        return "approximate" if doubts or strays or se > _GOOD_SE else "good"

    return Judgement(
        verdict(bool(unsettled), reading.mean[1]),
        verdict(_mostly_bounded(reading), float(np.median(reading.difference_se[reported]))),
        misfits + unsettled + doubts,
    )


def _image_faults(findings: Findings, measured: Misfit) -> list[str]:
    """Why the image is not what the model describes."""
    faults = []
    if findings.unevenness > WORST_UNEVENNESS:
        faults.append(
            "The image is not one uniform texture: its roughness varies from place to place by "
            f"{np.sqrt(findings.unevenness):.0%}, as with a background or objects. Choose a region "
            "that holds one texture."
        )
    elif not findings.uniform:
        faults.append(
            "The image is not one uniform texture: it has far more strong edges or spots than a "
            "random texture, as a picture of objects does. Choose a region that holds one texture."
        )
    if findings.ties > _MOST_TIES:
        faults.append(
            f"{findings.ties:.0%} of neighbouring pixels are equal, which biases h. The image "
            "is enlarged, saturated or has too few grey levels: use the original, at full depth."
        )
    else:
        faults += findings.filling.cautions()
    if measured.significant and measured.size > _WORST_MISFIT:
        faults.append(
            "The image is not a fractional Brownian field at these scales: its spectrum strays "
            f"from the best fit by {measured.size:.0%}, as with grains, grooves or a pattern of "
            "one size. Set scales to a straight part of the spectrum. The measured roughness holds."
        )
    return faults


def on_bound(hurst: Array) -> Array:
    """A candidate or two may lie off the bound that holds the rest, hence the margin."""
    return (hurst < LEAST_HURST + 0.005) | (hurst > MOST_HURST - 0.005)


def _mostly_bounded(reading: Reading) -> bool:
    return bool(reading.mean_weights @ on_bound(reading.hurst) > _MOST_BOUNDED)


def _bound_cautions(reading: Reading) -> list[str]:
    bounded, smooth = on_bound(reading.hurst) & reading.counted, reading.hurst > 1
    return [
        f"h sits on its {bound} at {reading.listed(there)}, and is no estimate: {cause}"
        for there, bound, cause in (
            (
                bounded & ~smooth,
                f"lower bound {LEAST_HURST:g}",
                "the spectrum is too flat there for a fractal, as with noise or a pattern of one "
                "size. Allow for noise, if it is ruled out. The measured roughness still holds.",
            ),
            (
                bounded & smooth,
                f"upper bound {MOST_HURST:g}",
                "the image is smooth or blurred there. Allow for blur, or give it if it is known.",
            ),
        )
        if there.any()
    ]


def _unsettled(reading: Reading) -> list[str]:
    """Why the level of h cannot be given."""
    average, se = reading.free, reading.mean[1]
    if _mostly_bounded(reading):
        return _bound_cautions(reading)
    if reading.buried.all():
        return ["The image holds only noise at these scales. Average repeated images."]
    if average.mean(lambda fit: _knee_of_grains(fit) > 0) > 0.5:
        knee = next(filter(None, map(_knee_of_grains, average.fits)))
        return [
            f"The spectrum levels off at {knee:.0f} pixels, which leaves too few scales for a "
            "power law: the image is of grains of one size, or of noise. Use finer pixels, or "
            "compare such images by their measurements."
        ]
    if se > _USEFUL_SE or (reading.se > WIDEST_USEFUL_SE).all():
        return [
            f"h is not settled (± {Z95 * max(se, reading.se[reading.reported].min()):.2f}): "
            f"{_why_vague(average)} The measured roughness and direction still hold."
        ]
    if not reading.fitted.leader.converged:
        return ["The fit did not converge. Use fewer sectors or harmonics, or a larger region."]
    return []


def _knee_of_grains(fit: Solution) -> float:
    """The roll-off's wavelength if it leaves too few scales for a power law, or else 0."""
    if "roll_off" not in fit.values:
        return 0.0
    knee, span = 2 * np.pi / np.exp(fit.values["roll_off"][0]), _FEWEST_SCALES
    shortest = max(2, 2 ** (fit.observation.rings[0] / RINGS_PER_OCTAVE))
    if fit.observation.findings.tails > _SLIGHT_TAILS:
        # A Gaussian blur halves the power at 7.5 times its width.
        shortest, span = max(shortest, 7.5 * fit.values.get("blur", [0])[0]), _DECADE
    return knee / fit.observation.pixel_width if knee < span * shortest else 0.0


def _why_vague(average: Average) -> str:
    """The cause of a wide interval for the level, and its mend."""
    leader = average.leader
    if leader.common_size > LARGEST_COMMON:
        return (
            "the slope of the spectrum changes with scale. Set scales to the range that matters "
            "to you, and rule out blur and roll-off, to get the slope there."
        )
    rivals = [n for n in ("blur", "sharpening", "noise", "roll_off") if n in leader.spectrum.terms]
    if not rivals:
        return "there are too few pixels. Use a larger region."
    known = ", or give the blur if it is known" * ("blur" in rivals)
    known += ", or average repeated images" * (rivals == ["noise"])
    listed = " and ".join(rivals).replace("_", "-")
    return f"too few scales are free of {listed}. Use a larger region{known}."


def _doubts(reading: Reading) -> list[str]:
    """What is wrong in some directions only."""
    doubts, vague = _bound_cautions(reading), reading.se > WIDEST_USEFUL_SE
    # A wide interval between the reported angles matters if it leaves an extreme unknown.
    unknown_extreme = vague[reading.ends].any() or reading.buried[reading.curve].any()
    if vague[reading.reported].any() or unknown_extreme:
        doubts.append(
            f"h is hardly determined at {reading.listed(vague)}: aliasing from rougher "
            "directions, noise or too few pixels bury it, and its interval is wide. A larger "
            "region narrows it, if there is any power in that direction."
        )
    return doubts

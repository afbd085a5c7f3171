"""The verdict on a fit, and what is still wrong with it."""

from dataclasses import dataclass

import numpy as np

from afbf.core.grids import Array, wrap_angle
from afbf.estimators.base import Z95, in_degrees
from afbf.estimators.preparing.findings import WORST_UNEVENNESS
from afbf.estimators.summary import WIDEST_USEFUL_SE
from afbf.estimators.whittle.bins import RINGS_PER_OCTAVE
from afbf.estimators.whittle.shapes import LEAST_HURST, MOST_HURST, Shape
from afbf.estimators.whittle.uncertainty import Errors, Reading

#: No real image is exactly such a field, so a misfit must be large as well as significant.
_WORST_MISFIT, _SLIGHT_MISFIT = 0.25, 0.05
#: Rounding to so few levels that this share of neighbours is equal moves h by about 0.1.
_MOST_TIES = 0.45
#: Standard errors of the level up to which its interval spans a fifth, and a half, of (0, 1).
_GOOD_SE, _USEFUL_SE = 0.05, 0.125
_WORST_SHAPE_BIAS = 0.05
#: A power law must span this factor in wavelength, over two octaves, to be told from a bend.
#: An image that is visibly not Gaussian, as grains are not, must show a whole decade.
_FEWEST_SCALES, _DECADE, _SLIGHT_TAILS = 5, 10, 1.25


@dataclass(frozen=True)
class Judgement:
    """`cautions` come in order of gravity, so the first is the reason for the verdict."""

    verdict: str
    difference_verdict: str
    cautions: list[str]


def judge(errors: Errors, reading: Reading) -> Judgement:
    misfits = _image_faults(errors)
    unsettled = _unsettled(errors, reading)
    doubts = _doubts(errors, reading) if not (misfits or unsettled) else []
    if not misfits and (bias := errors.shape_bias(reading.theta)) > _WORST_SHAPE_BIAS:
        too_coarse = [
            "The spectrum changes with direction faster than this shape can follow, which biases h "
            f"by up to {bias:.2f}. Leave sectors and harmonics out, so that the shape is chosen."
        ]
        # That bias is in the errors, so it is also why they are wide.
        unsettled, doubts = (too_coarse, []) if unsettled else ([], too_coarse + doubts)
    measured = errors.outcome.misfit
    findings = errors.solution.observation.findings
    rough = (
        doubts or not findings.ideal or (measured.significant and measured.size > _SLIGHT_MISFIT)
    )

    def verdict(undetermined: bool, se: float) -> str:
        if misfits:
            return "misfit"
        if undetermined or se > _USEFUL_SE:
            return "undetermined"
        return "approximate" if rough or se > _GOOD_SE else "good"

    return Judgement(
        verdict(bool(unsettled), errors.mean[1]),
        verdict(_on_bound(reading.hurst).mean() >= 0.5, float(np.median(reading.difference_se))),
        misfits + unsettled + doubts,
    )


def _image_faults(errors: Errors) -> list[str]:
    """Why the image is not what the model describes."""
    findings, faults = errors.solution.observation.findings, []
    measured = (errors.outcome.chosen or errors.outcome).misfit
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
            "one size. Set scales to a straight part of the spectrum, or use band_anisotropy."
        )
    return faults


def _on_bound(hurst: Array) -> Array:
    return (hurst < LEAST_HURST + 1e-3) | (hurst > MOST_HURST - 1e-3)


def _bound_cautions(reading: Reading) -> list[str]:
    hurst = np.where(reading.buried, 1, reading.hurst)
    return [
        f"h sits on its {bound} at {_listed(reading.theta, there)}, and is no estimate: {cause}"
        for there, bound, cause in (
            (
                _on_bound(hurst) & (hurst < 1),
                f"lower bound {LEAST_HURST:g}",
                "the spectrum is too flat there for a fractal, as with noise or a pattern of one "
                "size. Leave noise and scales to be chosen; if they were, use band_anisotropy.",
            ),
            (
                _on_bound(hurst) & (hurst > 1),
                f"upper bound {MOST_HURST:g}",
                "the image is smooth or blurred there. Leave blur and scales to be chosen, or "
                "give the blur if it is known.",
            ),
        )
        if there.any()
    ]


def _unsettled(errors: Errors, reading: Reading) -> list[str]:
    """Why the level of h cannot be given."""
    solution, se = errors.solution, errors.mean[1]
    lost = _on_bound(reading.hurst) & ~reading.buried
    if lost.mean() >= 1 / 3:
        return _bound_cautions(reading)
    if errors.buried(solution.spectrum.layout.centres).all():
        return ["The image holds only noise at these scales. Average repeated images."]
    if "roll_off" in solution.values:
        knee = 2 * np.pi / np.exp(solution.values["roll_off"][0])
        shortest = max(2, 2 ** (solution.observation.rings[0] / RINGS_PER_OCTAVE))
        span = _FEWEST_SCALES
        if solution.observation.findings.tails > _SLIGHT_TAILS:
            # A Gaussian blur halves the power at 7.5 times its width.
            shortest, span = max(shortest, 7.5 * solution.values.get("blur", [0])[0]), _DECADE
        if knee < span * shortest:
            return [
                f"The spectrum levels off at {knee:.0f} pixels, which leaves too few scales for a "
                "power law: the image is of grains of one size, or of noise. Use finer pixels, or "
                "compare such images by roll_off."
            ]
    if se > _USEFUL_SE or (reading.se > WIDEST_USEFUL_SE).all():
        return [
            f"h is not settled (± {Z95 * max(se, reading.se.min()):.2f}): {_why_vague(errors)} "
            "band_direction and band_anisotropy do not depend on h."
        ]
    if not solution.converged:
        return ["The fit did not converge. Use fewer sectors or harmonics, or a larger region."]
    return []


def _why_vague(errors: Errors) -> str:
    """The cause of a wide interval for the level, and its mend."""
    plain, terms = errors.outcome.plain, errors.solution.spectrum.terms
    row = errors.mean_row[: len(plain.parameters)]
    if errors.mean[1] ** 2 > 3 * errors.inflation * row @ plain.covariance @ row:
        return (
            "the slope of the spectrum changes with scale. Set scales to the range that matters "
            "to you, and blur and roll_off to False, to get the slope there."
        )
    rivals = [name for name in ("blur", "sharpening", "noise", "roll_off") if name in terms]
    if not rivals:
        return "there are too few pixels. Use a larger region."
    known = ", or give the blur if it is known" * ("blur" in rivals)
    known += ", or average repeated images" * (rivals == ["noise"])
    listed = " and ".join(rivals).replace("_", "-")
    return f"too few scales are free of {listed}. Use a larger region{known}."


def _doubts(errors: Errors, reading: Reading) -> list[str]:
    """What is wrong in some directions only."""
    doubts = _bound_cautions(reading)
    if (vague := reading.se > WIDEST_USEFUL_SE).any():
        doubts.append(
            f"h is hardly determined at {_listed(reading.theta, vague)}: aliasing from rougher "
            "directions, noise or too few pixels bury it, and its interval is wide. A larger "
            "region narrows it, if there is any power in that direction."
        )
    return doubts


def _listed(angles: Array, chosen: Array) -> str:
    if chosen.all():
        return "every angle"
    return in_degrees(angles[chosen]) if chosen.sum() <= 6 else f"{chosen.sum()} angles"


def shape_in_words(shape: Shape, edges: Array) -> str:
    if shape.steps:
        waves = ", and a smooth part" * bool(shape.level_order)
        return f"{shape.steps} steps with edges at {in_degrees(np.sort(wrap_angle(edges)))}{waves}"
    if shape.smoothed:
        return f"smooth h of order {shape.hurst_order}, and c in {shape.sectors} sectors"
    if shape.sectors:
        return f"{shape.sectors} sector{'s' * (shape.sectors > 1)}"
    return f"smooth h of order {shape.hurst_order}, and c of order {shape.level_order}"

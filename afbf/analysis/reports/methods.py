"""The methods paragraph of a report, written from what was actually done."""

import inspect
import json
import math
import re
from collections.abc import Sequence

import xarray as xr

from afbf.analysis.findings import length
from afbf.analysis.permutation import SHUFFLES
from afbf.analysis.table import FAILED
from afbf.core.descriptions import declaration, kinds
from afbf.estimators.base import UNSETTLED
from afbf.io.tables import Row

_MODEL = (
    "A. Bonami and A. Estrade (2003), Anisotropic analysis of some Gaussian models, Journal of "
    "Fourier Analysis and Applications 9, 215-236."
)
_WELCH = (
    'B. L. Welch (1947), The generalization of "Student\'s" problem when several different '
    "population variances are involved, Biometrika 34, 28-35."
)
_ALEXANDER_GOVERN = (
    "R. A. Alexander and D. M. Govern (1994), A new and simpler approximation for ANOVA under "
    "variance heterogeneity, Journal of Educational Statistics 19, 91-101."
)
_HOLM = (
    "S. Holm (1979), A simple sequentially rejective multiple test procedure, Scandinavian Journal "
    "of Statistics 6, 65-70."
)
_SIGNATURE = (
    "J. A. Lynch, D. J. Hawkes and J. C. Buckland-Wright (1991), Analysis of texture in "
    "macroradiographs of osteoarthritic knees using the fractal signature, Physics in Medicine and "
    "Biology 36, 709-722."
)
_WESTFALL_YOUNG = "P. H. Westfall and S. S. Young (1993), Resampling-based multiple testing, Wiley."
_FISHER = "N. I. Fisher (1993), Statistical analysis of circular data, Cambridge University Press."
_TERMS = {
    "blur": "blur",
    "noise": "white noise",
    "roll_off": "a roll-off at long wavelengths",
    "scan_lines": "scan-line noise",
    "outliers": "spikes, streaks, filled areas, periodic interference",
    "sharpening": "sharpening",
}


class Methods:
    """The `paragraph`, and the `references` that its numbers point to."""

    def __init__(self, attrs: dict, rows: Sequence[Row], comparison: xr.Dataset | None) -> None:
        self.references: list[str] = []
        in_space = any("fabric_anisotropy" in row or "ux" in row for row in rows)
        sentences = self._measurements(rows, in_space)
        density = "c(u) |ξ|^(−2h(u)−3)" if in_space else "c(θ) |ξ|^(−2h(θ)−2)"
        if "estimator" in attrs:
            sentences += [
                "Texture was modelled as an anisotropic fractional Brownian field"
                f"{self._cite(_MODEL)}, whose spectral density is {density}.",
                *self._estimator(attrs),
                *_scales(rows),
            ]
        sentences += [
            "u is the direction of the frequency ξ as (x, y, z), with y up and z rising by slice."
            if in_space
            else "θ is the direction of the frequency ξ, counter-clockwise from the "
            "image's x axis.",
            *_verdicts(rows, comparison),
            *(() if comparison is None else self._tests(comparison)),
        ]
        self.paragraph = " ".join(sentences)

    def _cite(self, *works: str) -> str:
        self.references += [work for work in works if work not in self.references]
        numbers = ", ".join(str(self.references.index(work) + 1) for work in works)
        return f" [{numbers}]" if works else ""

    def _measurements(self, rows: Sequence[Row], in_space: bool) -> list[str]:
        if in_space:
            return [
                "Apparent h was measured with no model, from the slope of the log spectrum over a "
                "band of wavelengths and from that of the log variogram at its four shortest lags.",
                "The fabric tensor is the mean of u uᵀ, weighted by power over the band, and the "
                "degree of anisotropy is 1 less the ratio of its least eigenvalue to its greatest.",
            ] * any("fabric_anisotropy" in row for row in rows)
        anisotropy = (
            "Band anisotropy is the mean resultant length of 2θ, weighted by power over the band, "
            "and the dominant direction is its argument."
        )
        if not any(row.get("variogram_hurst", math.nan) > -math.inf for row in rows):
            return [anisotropy]
        return [
            "Apparent h was measured with no model, from the slope of the log spectrum over a band "
            "of wavelengths, from that of the log variogram at its four shortest lags, and across "
            f"each octave as the fractal signature{self._cite(_SIGNATURE)}, with filled areas, "
            "spikes and scan lines left out.",
            anisotropy,
            "Sq, Sal and Str follow ISO 25178-2, after a least-squares plane was taken out.",
        ]

    def _estimator(self, attrs: dict) -> list[str]:
        settings = json.loads(attrs.get("estimator", "{}"))
        kind, version = settings.get("kind", "unnamed"), attrs.get("afbf_version", "")
        known = declaration(kind) if kind in kinds("estimator") else None
        cited = self._cite(*_references(known.builder)) if known else ""
        software = f"in afbf {version}".strip()
        if kind not in ("whittle", "volume_whittle"):
            label = known.label if known else kind
            return [f"h was estimated by the method “{label}”{cited}, {software}."]
        shape = "with the shape of h(θ) chosen from the data"
        if kind == "volume_whittle":
            shape = "as series of even spherical harmonics"
        elif settings.get("harmonics"):
            shape = f"as Fourier series of order {settings['harmonics']} in 2θ"
        elif settings.get("sectors"):
            count = settings["sectors"]
            shape = f"as constants on {count} equal sectors" if count > 1 else "as constants"
        sentences = [
            f"h and c were fitted to the periodogram by the debiased Whittle likelihood{cited}, "
            f"{shape}, {software}."
        ]
        automatic = [words for name, words in _TERMS.items() if settings.get(name) == "auto"]
        if automatic:
            sentences.append(
                f"The fit allowed for {_series(automatic)} where the data showed them."
            )
        forced = [
            w for name, w in _TERMS.items() if settings.get(name, False) not in ("auto", False)
        ]
        if forced:
            sentences.append(f"It always allowed for {_series(forced)}.")
        return sentences

    def _tests(self, comparison: xr.Dataset) -> list[str]:
        unit, several = comparison.attrs["unit"], comparison.sizes["group"] > 2
        paired = "paired" in comparison.attrs["test"]
        test = "paired t-tests" if paired else f"Welch's t-test{self._cite(_WELCH)}"
        if several and not paired:
            test = f"the Alexander-Govern test{self._cite(_ALEXANDER_GOVERN)}, and pairs by {test}"
        if covariates := comparison.attrs.get("covariates"):
            test = "least squares with heteroscedasticity-consistent standard errors"
            test += f", adjusted for {covariates}"
            test += ", on the differences within pairs" * paired
        averaged = ", and then each subject's images" * (unit == "subject")
        sentences = [
            f"The unit of analysis was the {unit}: each image's regions were averaged{averaged}.",
            f"Groups were compared by {test}, two-sided, and directions by their circular means "
            f"modulo 180°{self._cite(_FISHER)}.",
        ]
        count = int(comparison["p_value"].count())
        if primary := comparison.attrs.get("primary"):
            label = comparison["label"].sel(measure=primary).item()
            sentences.append(f"The primary measure, {label}, was tested without adjustment.")
            count -= int(comparison["p_value"].sel(measure=primary).count())
        if count > 1:
            how = f"by Holm's method{self._cite(_HOLM)}"
            if "seed" in comparison.attrs:
                how = (
                    f"by {SHUFFLES} permutations with the seed {comparison.attrs['seed']}"
                    f"{self._cite(_WESTFALL_YOUNG)}, or {how} where that gave less"
                )
            sentences.append(
                f"P-values were adjusted for {count} measures {how}; intervals were not."
            )
        if "map_p_value" in comparison:
            sentences.append(
                "Signatures were compared at each wavelength and direction, against the largest "
                f"statistic of the whole map under permutation{self._cite(_WESTFALL_YOUNG)}."
            )
        return sentences


def _references(builder: object) -> list[str]:
    """The works in a NumPy-style docstring, so that an estimator from outside is cited too."""
    section = re.search(
        r"References\n-+\n(.*?)(?=\n\w+\n-{3}|\Z)", inspect.getdoc(builder) or "", re.S
    )
    entries = re.split(r"\n(?=\.\. \[)|\n\n", section[1].strip()) if section else []
    return [" ".join(re.sub(r"^\.\. \[\w+\]|\*", "", entry).split()) for entry in entries]


def _series(items: Sequence[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else items[0]


def _scales(rows: Sequence[Row]) -> list[str]:
    """`rows` hold lengths in pixel widths."""
    ranges = {
        (length(row["scale_min"], row), length(row["scale_max"], row))
        for row in rows
        if row.get("scale_min", 0) > 0
    }
    if len(ranges) == 1:
        return ["Wavelengths from {} to {} were used.".format(*ranges.pop())]
    return ["The wavelengths used in each image are in the table."] * bool(ranges)


def _verdicts(rows: Sequence[Row], comparison: xr.Dataset | None) -> list[str]:
    verdicts = [row.get("verdict") for row in rows]
    unsettled, failed = sum(map(verdicts.count, UNSETTLED)), verdicts.count(FAILED)
    if len(rows) == 1:
        return ["The data did not settle h, which is therefore not reported."] * unsettled
    uncompared = 0 if comparison is None else sum(not row["group"] for row in rows)
    counts = {
        "could not be read or fitted": failed,
        "did not settle h": unsettled,
        "had no place in the comparison": uncompared,
    }
    losses = [f"{count} {words}" for words, count in counts.items() if count]
    sentences = [f"Of the {len(rows)} regions, {_series(losses or ['none was left out'])}."]
    if unsettled and comparison is not None:
        sentences.append("No image was left out for its verdict.")
        sentences += ["The fitted h was not compared."] * bool(comparison["left_out"].any())
    return sentences

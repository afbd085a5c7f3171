"""What a fit corrected for, in sentences. Every ± is half of a 95 % interval."""

import math

from afbf.core.lengths import quantity, with_margin
from afbf.core.rasters import Raster
from afbf.estimators.base import Z95
from afbf.estimators.preparing.artefacts import JPEG_BLOCK, LINES
from afbf.estimators.preparing.defects import MOST_MASKED
from afbf.estimators.whittle.observation import Observation
from afbf.estimators.whittle.sizes import Size

#: This widens the errors by 2 %.
_NOTABLE_UNEVENNESS = 0.04


def notes_on(
    sizes: dict[str, Size], seen: Observation, terms: list[str], shortest: float, raster: Raster
) -> list[str]:
    """A sentence for each correction. `shortest` is the first wavelength fitted, in pixels."""
    findings, width, physical = seen.findings, raster.spacing[1], raster.units != "1"
    pixel_width = seen.pixel_width

    def amount(name: str, unit: str = "1", factor: float = 1.0) -> str:
        value, se = sizes[name]
        return with_margin(value * factor, Z95 * se * factor, unit)

    def height(name: str) -> str:
        return amount(name, raster.value_units)

    def length(name: str) -> str:
        return amount(name, "pixels") + f", or {amount(name, raster.units, width)}," * physical

    def wavelength(pixels: float) -> str:
        return (
            quantity(pixels, "pixels") + f" ({quantity(pixels * width, raster.units)})" * physical
        )

    notes = findings.filling.notes()
    if "blur" in terms:
        notes.append(f"Blur of {length('blur')} was {'fitted' if sizes['blur'][1] else 'given'}.")
    if "sharpening" in terms:
        kind = "Sharpening" if sizes["sharpening"][0] > 0 else "Digital smoothing"
        notes.append(f"{kind} with a gain of {amount('sharpening')} was fitted.")
    if "roll_off" in terms:
        notes.append(
            f"A roll-off at a wavelength of {length('roll_off')} was fitted: "
            "h describes shorter waves."
        )
    if "blurred_noise" in terms:
        notes.append(
            f"Noise with a standard deviation of {height('noise')} was fitted, some of it blurred."
        )
    elif "noise" in terms:
        notes.append(f"White noise with a standard deviation of {height('noise')} was fitted.")
    if sizes["scan_lines"][0] and (noisy := [name for name in LINES if name in terms]):
        notes.append(
            f"Scan-line noise along the {' and '.join(noisy)}, with a standard deviation of "
            f"{height('scan_lines')}, was allowed for. "
            "Grooves exactly along them would count as such."
        )
    notes += [
        f"The {name} were levelled, so waves with under 3 cycles along them were left out."
        for name, contrast in findings.lines.items()
        if contrast < 0
    ]
    if findings.spikes and findings.masked <= MOST_MASKED:
        share = amount("spikes", "%", 100)
        note = f"Spikes or streaks in {share} of the pixels were interpolated or masked"
        if (percent := 100 * findings.masked) > 1:
            note += f", which left out {percent:.0f} % of the image"
        notes.append(f"{note}.")
    if findings.hum:
        omega_x, omega_y, _ = max(findings.hum, key=lambda wave: wave[2])
        count = len(findings.hum)
        notes.append(
            f"Periodic hum with an amplitude of {height('hum')} was taken out, at a wavelength of "
            f"{wavelength(2 * math.pi / math.hypot(omega_x, omega_y))}"
            + (f" and {count - 1} more." if count > 1 else ".")
        )
    if findings.jpeg and shortest * pixel_width >= JPEG_BLOCK:
        notes.append(
            f"Wavelengths under {wavelength(shortest)} were left out: "
            "JPEG compression has altered them."
        )
    if len(slighted := seen.wavelength[seen.weight < seen.modes / 2]):
        notes.append(
            f"Wavelengths under {wavelength(slighted.max() / pixel_width)} count for less, since "
            "they stray from every model of the instrument."
        )
    if findings.unevenness > _NOTABLE_UNEVENNESS:
        notes.append(
            f"Roughness varies from place to place by {math.sqrt(findings.unevenness):.0%}, which "
            f"widens the errors of chance by {math.sqrt(1 + findings.unevenness) - 1:.0%}."
        )
    return notes

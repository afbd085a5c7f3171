"""Measurements on real studies, real files and simulated fields.

python benchmarks/measurements.py study FOLDER SHEET
python benchmarks/measurements.py iso FILE...     (needs surfalize)
python benchmarks/measurements.py coverage
python benchmarks/measurements.py speed
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from harness import heading, row

import afbf
from afbf import Instrument

warnings.simplefilter("ignore", afbf.AFBFWarning)
SLOPES = ("band_hurst", "variogram_hurst")


def study(folder, sheet):
    """How well the slopes tell the groups apart, and how steady they are."""
    table = afbf.analyse(folder, groups=sheet, fit=False, thumbnails=False)
    comparison, parts = afbf.compare(table), []
    for name in table.file.values[table.band_hurst.notnull()]:
        image = afbf.read_image(next(Path(folder).rglob(name)))
        middle = image.shape[1] // 2
        cuts = image, image[4:, 4:], image[:-4, :-4], image[:, :middle], image[:, middle:]
        parts.append([afbf.measure(own)[list(SLOPES)].to_array().values for own in cuts])
    heading(
        *("slope", "measured", "AUC", "variance explained", "adjusted p"),
        *("crop of 4 pixels: RMS", "at most", "halves' correlation"),
    )
    for name, (whole, *crops, left, right) in zip(SLOPES, np.transpose(parts), strict=True):
        own, moves = comparison.sel(measure=name), np.abs(crops - whole)
        row(
            name,
            f"{len(whole)} of {table.sizes['image']}",
            *(f"{own.auc.mean():.2f}", f"{own.variance_explained:.2f}", f"{own.p_adjusted:.2g}"),
            *(f"{np.sqrt(np.mean(moves**2)):.4f}", f"{moves.max():.4f}"),
            f"{np.corrcoef(left, right)[0, 1]:.2f}",
        )
    print(f"\nThe map of the signatures has p = {comparison.map_p_value:.2g}.")


def iso(*files):
    """Both programs take out a plane. surfalize allows no gaps, so both get a box without any."""
    from surfalize import Surface

    heading("file", "Sq ÷ surfalize's", "Sal", "Str")
    for file in files:
        image = afbf.read_image(file)
        while (gaps := image.isnull()).any():
            dim, other = max(("yx", "xy"), key=lambda dims: gaps.mean(dims[1]).max())
            worst = int(gaps.mean(other).argmax(dim))
            image = image[
                {dim: slice(worst) if 2 * worst > image.sizes[dim] else slice(worst + 1, None)}
            ]
        steps = [abs(float(image[dim][1] - image[dim][0])) for dim in "xy"]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            surface = Surface(image.values.astype(float), *steps).level()
            theirs = surface.Sq(), surface.Sal(), surface.Str()
        ours = afbf.measure(image)[["rms_height", "correlation_length", "texture_aspect"]]
        row(Path(file).name, *(f"{ratio:.4f}" for ratio in ours.to_array().values / theirs))


def coverage(side=193, samples=300):
    """How often each 95 % interval holds the mean over all samples, and a test's false alarms."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    cases = {
        **{f"h = {hurst}": (afbf.isotropic(hurst), None, None) for hurst in (0.2, 0.5, 0.8, 0.9)},
        "cones of 0.7 and 0.4": (afbf.two_cone(0.7, 0.4), None, None),
        "blur and noise": (afbf.isotropic(0.5), Instrument(blur=1, noise=0.3), None),
        "scan lines": (afbf.isotropic(0.5), Instrument(scan_lines=1), None),
        "a disc": (afbf.isotropic(0.5), None, np.hypot(x, y) < 1),
    }
    names = [*(f"{slope}{end}" for slope in SLOPES for end in ("", "_by_angle"))]
    names += ["band_power", "signature"]
    heading("% covered", *names, "% with band_p_value < 0.05")
    for seed, (label, (model, instrument, mask)) in enumerate(cases.items()):
        fields = afbf.simulate(model, side, samples=samples, seed=seed, instrument=instrument)
        texture, cells = afbf.measure(fields, mask=mask), []
        for name in names:
            mean = texture[name].mean("sample")
            holds = (texture[f"{name}_lower"] < mean) & (mean < texture[f"{name}_upper"])
            cells.append(f"{100 * holds.where(texture[name].notnull()).mean():.0f}")
        row(label, *cells, f"{100 * (texture.band_p_value < 0.05).mean():.1f}")


def speed(repeats=5):
    """Processor time, which other work on the machine disturbs least."""
    heading("side", "measure (ms)", "÷ a fit's time")
    for side in (128, 512, 1024, 2048):
        image, seconds = afbf.simulate(afbf.isotropic(0.5), side, seed=1), []
        for work in (afbf.measure, afbf.estimate) * (repeats + 1):
            start = time.process_time()
            work(image)
            seconds.append(time.process_time() - start)
        measuring, fitting = np.median(np.reshape(seconds[2:], (-1, 2)), axis=0)
        row(side, f"{1000 * measuring:.0f}", f"{measuring / fitting:.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (study, iso, coverage, speed)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])

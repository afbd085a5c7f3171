"""The Whittle estimator at full size. All parts take about an hour on one core.

python benchmarks/whittle.py [speed] [instruments] [damage] [shapes] [isotropy] [prediction] [local]

AFBF_ROWS, a regular expression, keeps only the rows that it matches. AFBF_SHARE, such as 0.5, draws
that share of the fields. Real images are in `steadiness.py`.
"""

import io
import os
import re
import tempfile
import time
import warnings
from math import pi
from pathlib import Path

import numpy as np
import xarray as xr
from damage import DAMAGE
from harness import heading, in_fresh_process, row, run_parts
from PIL import Image
from scipy import ndimage

import afbf
from afbf import Whittle, profiles

#: Filters applied here see this many more pixels on each side, which are then cut off.
MARGIN = 8
SHARE = float(os.environ.get("AFBF_SHARE", 1))


def wanted(cases):
    return {k: v for k, v in cases.items() if re.search(os.environ.get("AFBF_ROWS", ""), k)}


def processor_seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def timed_fits(path):
    warnings.simplefilter("ignore")
    estimate = afbf.estimate
    first, *later = (processor_seconds(estimate, image) for image in np.load(path))
    return {"first": first, "later": float(np.median(later)) if later else 0}


def timed_map(_):
    warnings.simplefilter("ignore")
    hurst = np.linspace(0.05, 0.95, 19)
    models = [afbf.two_cone(first, second) for first in hurst for second in hurst]
    return {"map": processor_seconds(lambda: [afbf.predict(m, 129, Whittle(2)) for m in models])}


def in_new_process(function, images, *, release=False):
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := str(Path(folder, "images.npy")), images)
        return in_fresh_process(function, path, release=release and "0.2.0")


def speed():
    """Processor time on one thread, as medians of three fresh processes."""
    os.environ["AFBF_THREADS"] = "1"
    model = afbf.two_cone(0.7, 0.5, rotation=0.2)
    every = afbf.Instrument(
        blur=1,
        roll_off=64,
        noise=0.3,
        scan_lines=0.5,
        scan_length=40,
        levelling=1,
        spikes=0.002,
        hum=1,
    )
    clean = afbf.simulate(model, 513, samples=6, seed=1)
    spoilt = afbf.simulate(model, 513, samples=4, seed=1, instrument=every)
    cases = {
        "first fit, 513², two cones": (timed_fits, clean, "first"),
        "later fits, two cones": (timed_fits, clean, "later"),
        "later fits, isotropic": (
            timed_fits,
            afbf.simulate(afbf.isotropic(0.5), 513, samples=6, seed=1),
            "later",
        ),
        "later fits, every effect": (timed_fits, spoilt, "later"),
        "predicted 19 × 19 map, 129², two sectors": (timed_map, clean[0], "map"),
    }
    heading("processor time", "now", "release 0.2.0", "ratio")
    for name, (work, images, key) in wanted(cases).items():
        runs = [
            [in_new_process(work, images, release=old)[key] for old in (False, True)]
            for _ in range(3)
        ]
        now, before = np.median(runs, axis=0)
        row(name, f"{now:.2f} s", f"{before:.2f} s", f"{now / before:.2f}")


def disc_blur(image):
    disc = np.hypot(*np.mgrid[-2:3, -2:3]) <= 2
    return ndimage.convolve(image, disc / disc.sum())


def unsharp_mask(image):
    return 2 * image - ndimage.gaussian_filter(image, 1.5)


def jpeg_90(image):
    grey = np.round(255 * (image - image.min()) / np.ptp(image)).astype("u1")
    Image.fromarray(grey).save(file := io.BytesIO(), "JPEG", quality=90)
    return np.asarray(Image.open(file), dtype=float)


def degraded(model, side, effect, count, seed):
    """`effect` is the settings of an `Instrument`, or a function of an image."""
    count = round(SHARE * count)
    if not callable(effect):
        camera = afbf.Instrument(**effect)
        return afbf.simulate(model, side, samples=count, seed=seed, instrument=camera).values
    fields = afbf.simulate(model, side + 2 * MARGIN, samples=count, seed=seed, spacing=1 / side)
    return np.array([effect(field)[MARGIN:-MARGIN, MARGIN:-MARGIN] for field in fields.values])


def scores(model, images):
    """Per image: squared errors and coverage. Errors are taken 5° or more from any jump."""
    fits = afbf.estimate(images)
    dense, truth = model.hurst(fits.theta.values), model.hurst(fits.angle.values)
    jumps = np.array(model.hurst.breaks if model.hurst.levels else ())
    distance = np.abs((fits.theta.values[:, None] - jumps + pi / 2) % pi - pi / 2)
    clear = (distance > np.radians(5)).all(1)
    difference = abs(fits.hurst_difference - (truth - dense.mean()))
    return xr.Dataset(
        {
            "square": ((fits.hurst_profile - dense) ** 2)[:, clear].mean("theta"),
            "covered": ((fits.hurst_lower <= truth) & (truth <= fits.hurst_upper)).mean("angle"),
            "level": abs(fits.hurst_mean - dense.mean()) <= 1.96 * fits.hurst_mean_se,
            "difference": (difference <= 1.96 * fits.hurst_difference_se).mean("angle"),
            "miss": np.maximum(fits.hurst_lower - truth, truth - fits.hurst_upper).max("angle"),
            "terms": fits.terms != "",
            "settled": fits.verdict.isin(["good", "approximate"]),
        }
    )


COLUMNS = (
    "fields",
    "RMSE",
    "coverage of h",
    "of its level",
    "of its differences",
    "any term",
    "settled",
)


def report(name, results):
    every = xr.concat(results, "sample")
    mean = every.mean()
    shares = (mean[key].item() for key in ("covered", "level", "difference", "terms", "settled"))
    rmse = np.sqrt(mean.square.item())
    row(name, every.sizes["sample"], f"{rmse:.3f}", *(f"{100 * share:.0f} %" for share in shares))


def four_fields():
    return [
        afbf.isotropic(0.3),
        afbf.isotropic(0.75),
        afbf.AFBF(profiles.smooth(0.65, 0.4, rotation=1.1)),
        afbf.two_cone(0.45, 0.6, rotation=0.65),
    ]


def instruments():
    models = four_fields()
    cases = {
        "Clean": {},
        "Row offsets of 1 step": {"scan_lines": 1},
        "Column noise, correlated over 20 px": {
            "scan_lines": 0.7,
            "scan_length": 20,
            "scan_axis": "columns",
        },
        "Rows levelled, order 1": {"levelling": 1},
        "Rows levelled, order 3": {"levelling": 3},
        "Hum of 1 step": {"hum": 1},
        "Spikes in 0.3 % of pixels": {"spikes": 0.003},
        "Gaussian blur of 0.5 px, noise": {"blur": 0.5, "noise": 0.3},
        "Gaussian blur of 1 px, noise": {"blur": 1, "noise": 0.3},
        "Lorentzian blur of 1 px, noise": {"blur": 1, "blur_shape": "lorentzian", "noise": 0.3},
        "Roll-off at 32 px": {"roll_off": 32},
        "Gaussian blur of 2 px, noise": {"blur": 2, "noise": 0.3},
        "Blur of 1 px, noise, row offsets, spikes": {
            "blur": 1,
            "noise": 0.3,
            "scan_lines": 0.5,
            "spikes": 0.002,
        },
        "Disc blur, radius 2 px": disc_blur,
        "Unsharp mask, 1.5 px, gain 1": unsharp_mask,
        "JPEG, quality 90": jpeg_90,
    }
    heading("384², four fields", *COLUMNS)
    for name, effect in wanted(cases).items():
        seed = 5000 + 10 * list(cases).index(name)
        images = [degraded(m, 384, effect, 50, seed + k) for k, m in enumerate(models)]
        results = [scores(*pair) for pair in zip(models, images, strict=True)]
        report(name, results)


def damage():
    """RMSE and coverage are over the fits whose verdict settles h."""
    heading(
        f"384², {SHARE * 200:.0f} fields",
        "settled",
        "RMSE",
        "coverage of h",
        "an interval off by over 0.1",
    )
    for name, spoil in wanted(DAMAGE).items():
        seed, results = 7000 + 10 * list(DAMAGE).index(name), []
        chance = np.random.default_rng(seed)
        for k, model in enumerate(four_fields()):
            fields = degraded(model, 384, {}, 50, seed + k)
            results.append(scores(model, np.array([spoil(field, chance) for field in fields])))
        every = xr.concat(results, "sample")
        kept = every.isel(sample=every.settled.values)
        shares = (every.settled, kept.covered, kept.miss > 0.1)
        settled, covered, missed = (f"{100 * share.mean().item():.0f} %" for share in shares)
        row(name, settled, f"{np.sqrt(kept.square.mean().item()):.3f}", covered, missed)


def shapes():
    cases = {
        "Smooth, 0.7 to 0.3": afbf.AFBF(profiles.smooth(0.7, 0.3, rotation=-0.8)),
        "Linear, 0.65 to 0.4": afbf.AFBF(profiles.linear(0.65, 0.4, rotation=1.0)),
        "Cones, 0.7 and 0.5": afbf.two_cone(0.7, 0.5, rotation=0.37),
        "Cones, 0.55 and 0.45": afbf.two_cone(0.55, 0.45, rotation=-0.6),
        "Three steps, 0.35, 0.6, 0.5": afbf.AFBF(
            profiles.step([-0.9, 0.15, 1.2], [0.35, 0.6, 0.5])
        ),
        "h = 0.5, c smooth 30 : 1": afbf.AFBF(0.5, profiles.smooth(30, 1, rotation=-1.2)),
    }
    heading("513²", *COLUMNS)
    for name, model in wanted(cases).items():
        seed = 2000 + list(cases).index(name)
        report(name, [scores(model, degraded(model, 513, {}, 100, seed))])


def isotropy():
    even, weighted = afbf.isotropic(0.5), afbf.AFBF(0.5, profiles.smooth(11, 1, rotation=0.7))
    together = {"blur": 1, "noise": 0.3, "scan_lines": 0.5, "spikes": 0.002}
    lorentzian = {"blur": 1, "blur_shape": "lorentzian", "noise": 0.3}
    columns = {"scan_lines": 0.7, "scan_length": 20, "scan_axis": "columns"}
    cases = {
        "Isotropic": (even, {}),
        "c smooth 11 : 1": (weighted, {}),
        "c in steps 5 : 1": (afbf.AFBF(0.5, profiles.cones(5, 1, rotation=0.7)), {}),
        "Isotropic, levelled rows and hum": (even, {"levelling": 2, "hum": 1}),
        "Isotropic, roll-off at 32 px": (even, {"roll_off": 32}),
        "Isotropic, blur, noise, row offsets, spikes": (even, together),
        "c smooth 11 : 1, the same": (weighted, together),
        "Isotropic, Lorentzian blur, noise": (even, lorentzian),
        "Isotropic, column noise": (even, columns),
        "Isotropic, disc blur": (even, disc_blur),
        "Isotropic, unsharp mask": (even, unsharp_mask),
        "Isotropic, JPEG 90": (even, jpeg_90),
        "Cones, 0.55 and 0.45": (afbf.two_cone(0.55, 0.45, rotation=0.7), {}),
    }
    heading(f"256², {SHARE * 500:.0f} fields", "`p_value` < 0.05", "`hurst_p_value` < 0.05")
    for name, (model, effect) in wanted(cases).items():
        tests = afbf.isotropy_test(
            degraded(model, 256, effect, 500, 3000 + list(cases).index(name))
        )
        rates = ((tests[key] < 0.05).mean().item() for key in ("p_value", "hurst_p_value"))
        row(name, *(f"{100 * rate:.1f} %" for rate in rates))


def prediction():
    cases = {
        "Cones, 2 sectors": (afbf.two_cone(0.7, 0.5), Whittle(2), {}),
        "Smooth": (afbf.AFBF(profiles.smooth(0.6, 0.4)), Whittle(), {}),
        "Blur, noise, row offsets, 8 bits": (
            afbf.isotropic(0.5),
            Whittle(),
            {"blur": 1, "noise": 0.3, "scan_lines": 0.5, "bits": 8},
        ),
        "Blur that is not fitted": (
            afbf.isotropic(0.5),
            Whittle(2, blur=False, sharpening=False),
            {"blur": 0.5},
        ),
    }
    heading(
        f"257², {SHARE * 50:.0f} fields, θ = 0",
        "predicted bias",
        "sampled",
        "predicted SD",
        "sampled",
    )
    for name, (model, estimator, effect) in wanted(cases).items():
        camera = afbf.Instrument(**effect)
        predicted = afbf.predict(model, 257, estimator, instrument=camera).sel(angle=0)
        fits = afbf.estimate(degraded(model, 257, effect, 50, 4000), estimator).sel(angle=0)
        error = (fits.hurst - predicted.truth).values
        sampled = f"{error.mean():+.3f} ± {error.std() / np.sqrt(len(error)):.3f}"
        row(
            name, f"{predicted.bias:+.3f}", sampled, f"{predicted['std']:.3f}", f"{error.std():.3f}"
        )


def timed_maps(path):
    warnings.simplefilter("ignore")
    return {"seconds": processor_seconds(afbf.local_maps, np.load(path))}


def local():
    model = afbf.Varying(
        hurst=lambda x, y: 0.25 + 0.5 * y, topothesy=profiles.smooth(8, 1), rotation=lambda x, y: x
    )
    field = afbf.simulate(model, 513, seed=1)
    maps = afbf.local_maps(field)
    errors = maps.hurst - (0.25 + 0.5 * maps.y), np.degrees(maps.direction - maps.x)
    now, before = (
        in_new_process(timed_maps, field, release=old)["seconds"] for old in (False, True)
    )
    heading("513², 225 windows", "RMSE of h", "of the direction", "processor time", "release 0.2.0")
    hurst, direction = (np.sqrt((error**2).mean().item()) for error in errors)
    row(
        "h from 0.25 to 0.75, turning by 1 rad",
        f"{hurst:.3f}",
        f"{direction:.1f}°",
        f"{now:.1f} s",
        f"{before:.1f} s",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", afbf.AFBFWarning)
    run_parts(speed, instruments, damage, shapes, isotropy, prediction, local)

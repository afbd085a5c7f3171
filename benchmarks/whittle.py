"""The Whittle estimator and the isotropy test at full size. All parts take about 15 minutes.

python benchmarks/whittle.py [speed] [accuracy] [mismatch] [isotropy]
"""

import tempfile
import warnings
from math import pi
from pathlib import Path

import numpy as np
import xarray as xr
from harness import heading, in_fresh_process, row, run_parts, seconds

import afbf
from afbf import Whittle, profiles

SIDE = 513


def timed_fits(path, repeats):
    images = np.load(path)
    first, *later = (seconds(afbf.estimate, images[k]) for k in range(repeats))
    return {"first": first, "later": float(np.median(later)) if later else 0}


def speed():
    heading("`Whittle()`, fresh process", "first", "later images", "peak memory")
    for shape, count in (((SIDE, SIDE), 8), ((4000, 5000), 1)):
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "images.npy"))
            np.save(path, afbf.simulate(afbf.two_cone(0.7, 0.5), shape, samples=count, seed=1))
            got = in_fresh_process(timed_fits, path, count)
        later = f"{got['later']:.3f} s" if count > 1 else ""
        row(f"{shape[0]} × {shape[1]}", f"{got['first']:.1f} s", later, f"{got['peak']:.2f} GB")


def fields(model, count, seed, method=None):
    return afbf.simulate(model, SIDE, method=method, samples=count, seed=seed, lazy=True)


def report(name, model, estimator, images):
    """Bias and RMSE of the worst direction; coverage over all of them."""
    fits = afbf.estimate(images, estimator).compute()
    truth = xr.DataArray(model.hurst(fits.angle.values), dims="angle")
    error = fits.hurst - truth
    bias = error.mean("sample").values
    covered = (fits.hurst_lower <= truth) & (truth <= fits.hurst_upper)
    row(
        name,
        images.sizes["sample"],
        f"{bias[abs(bias).argmax()]:+.4f}",
        f"{np.sqrt((error**2).mean('sample').max().item()):.4f}",
        f"{covered.mean().item():.1%}",
        f"{(fits.warning != '').mean().item():.0%}",
    )


def accuracy():
    heading("field and estimator", "fields", "bias", "RMSE", "coverage", "warned")
    two, stein, half = Whittle(2), afbf.Stein(), afbf.isotropic(0.5)
    smooth = afbf.AFBF(profiles.smooth(0.6, 0.4, rotation=0.5))
    cases = [
        *((f"isotropic {h}", afbf.isotropic(h), None, two) for h in (0.2, 0.5, 0.7)),
        ("isotropic 0.5, `Stein`", half, stein, two),
        ("isotropic 0.5, `TurningBands(0.02)`", half, afbf.TurningBands(), two),
        ("isotropic 0.5, 6 sectors", half, None, Whittle(6)),
        *(
            (f"cones {h}", afbf.two_cone(*h), None, two)
            for h in ((0.7, 0.5), (0.5, 0.2), (0.7, 0.2))
        ),
        (
            "cones (0.7, 0.5), `TurningBands(0.02)`",
            afbf.two_cone(0.7, 0.5),
            afbf.TurningBands(),
            two,
        ),
        (
            "cones (0.7, 0.5), all turned by 0.5",
            afbf.two_cone(0.7, 0.5, rotation=0.5),
            None,
            Whittle(2, rotation=0.5),
        ),
        ("smooth (0.6, 0.4) turned by 0.5, 1 harmonic", smooth, None, Whittle(harmonics=1)),
        ("isotropic 0.5, `TurningBands(π/500)`", half, afbf.TurningBands(pi / 500), two),
    ]
    for seed, (name, model, method, estimator) in enumerate(cases):
        report(name, model, estimator, fields(model, 400, seed, method))
    for seed, hurst in enumerate((0.2, 0.5, 0.7)):
        model = afbf.isotropic(hurst)
        clean = fields(model, 200, seed)
        sigma = np.sqrt(2 * model.variogram(1 / (SIDE - 1), 0))
        noisy = clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)
        report(f"isotropic {hurst}, noise as large as a step", model, two, noisy)


def mismatch():
    """The default estimator on profiles that its sectors cannot follow."""
    heading("field, read by `Whittle()`", "fields", "bias", "RMSE", "coverage", "warned")
    for name, model in {
        "cones (0.7, 0.5), turned by π/6": afbf.two_cone(0.7, 0.5, rotation=pi / 6),
        "cones (0.7, 0.5), turned by 0.2": afbf.two_cone(0.7, 0.5, rotation=0.2),
        "cones (0.55, 0.45), turned by 0.2": afbf.two_cone(0.55, 0.45, rotation=0.2),
        "smooth (0.6, 0.4), turned by 0.5": afbf.AFBF(profiles.smooth(0.6, 0.4, rotation=0.5)),
        "smooth (0.7, 0.3)": afbf.AFBF(profiles.smooth(0.7, 0.3)),
    }.items():
        report(name, model, Whittle(), fields(model, 60, 1))


def isotropy():
    heading("field", "fields", "rejected at 5 %", "by the test of h alone")
    cases = [(f"isotropic {h}", afbf.isotropic(h), 600) for h in (0.2, 0.5, 0.8)]
    for seed, (name, model, count) in enumerate(
        [*cases, ("cones (0.5, 0.45)", afbf.two_cone(0.5, 0.45), 200)]
    ):
        tests = afbf.isotropy_test(fields(model, count, seed)).compute()
        rates = ((tests[key] < 0.05).mean().item() for key in ("p_value", "hurst_p_value"))
        row(name, count, *(f"{rate:.1%}" for rate in rates))


if __name__ == "__main__":
    warnings.simplefilter("ignore", afbf.AFBFWarning)
    run_parts(speed, accuracy, mismatch, isotropy)

"""Predictions under an instrument, and band anisotropy: python benchmarks/instruments.py"""

import time
import warnings

import numpy as np
from harness import heading, row, run_parts

import afbf
from afbf import Instrument
from afbf.core.rasters import Raster
from afbf.estimators.descriptive.anisotropy import band_anisotropy
from afbf.estimators.preparing.prepared import prepare

warnings.simplefilter("ignore", afbf.AFBFWarning)


def predictions(side=129, count=500):
    """Radon's predicted bias and spread, beside those of samples."""
    model = afbf.AFBF(afbf.profiles.smooth(0.65, 0.45))
    heading("Instrument", "Bias, sampled (predicted)", "Standard deviation")
    for settings in (
        {},
        {"noise": 0.3},
        {"blur": 0.5},
        {"blur": 1, "blur_shape": "lorentzian", "noise": 0.1},
        {"roll_off": 16},
        {"scan_lines": 0.5, "scan_length": 8},
        {"blur": 1, "noise": 0.3, "scan_lines": 0.5, "bits": 8},
        {"bits": 5},
    ):
        camera = Instrument(**settings)
        predicted = afbf.predict(model, side, afbf.Radon(), instrument=camera)
        fields = afbf.simulate(model, side, samples=count, seed=1, instrument=camera)
        errors = afbf.estimate(fields, afbf.Radon()).hurst - predicted.truth
        pairs = (errors.mean("sample"), predicted.bias), (errors.std("sample"), predicted["std"])
        cells = [", ".join(map("{:.3f} ({:.3f})".format, a.values, b.values)) for a, b in pairs]
        name = ", ".join(f"{key}={value}" for key, value in settings.items()) or "none"
        row(name + ", warned" * bool(predicted.warning), *cells)


def coverage(count=200):
    """How often `anisotropy`'s intervals hold the truth, under each fault of an image."""
    turn = -0.9
    # For c ∝ 1 + k cos 2θ the strength is k/2. Aliases dilute it, so the truth is taken from the
    # clean image's mean; blur takes the aliases away again.
    model = afbf.AFBF(0.65, afbf.profiles.smooth(4, 1, rotation=turn))
    heading("Image", "Side", "Strength", "Its coverage", "Direction's coverage", "Rejections")
    for side in (107, 256):
        y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
        dropouts = np.random.default_rng(2).random(x.shape) > 0.2
        truth = None
        for name, camera, mask in (
            ("Clean", None, None),
            ("Blur of 2 px", Instrument(blur=2), None),
            ("Row offsets of 1 step", Instrument(scan_lines=1), None),
            ("Row noise of 0.5, L = 16", Instrument(scan_lines=0.5, scan_length=16), None),
            ("Rows levelled by a cubic", Instrument(levelling=3), None),
            ("Inside a tilted ellipse", None, np.hypot(x + y, (x - y) / 2) < 1),
            ("A fifth of pixels missing", None, dropouts),
        ):
            options = {"samples": count, "seed": 7, "instrument": camera}
            fit, null = (
                afbf.anisotropy(afbf.simulate(each, side, **options), mask=mask)
                for each in (model, afbf.isotropic(0.4))
            )
            strength = float(fit.band_anisotropy.mean())
            truth = truth or strength
            covered = (
                ((fit[f"band_{key}_lower"] <= value) & (value <= fit[f"band_{key}_upper"])).mean()
                for key, value in (("anisotropy", truth), ("direction", turn))
            )
            shares = (f"{float(s):.2f}" for s in (*covered, (null.band_p_value < 0.05).mean()))
            row(name, side, f"{strength:.3f}", *shares)


def speed():
    """Processor time at 513²."""
    model = afbf.two_cone(0.7, 0.5)
    raster = Raster(afbf.simulate(model, 513, seed=1).values, (1, 1))
    afbf.simulate(model, 33, instrument=Instrument(blur=1))
    heading("At 513²", "First", "Later")
    for name, work in {
        "Noise": lambda: afbf.simulate(model, 513, instrument=Instrument(noise=0.3)),
        "Blur and noise": lambda: afbf.simulate(model, 513, instrument=Instrument(blur=1, noise=1)),
        "anisotropy": lambda: band_anisotropy(prepare(raster.cropped())),
    }.items():
        times = []
        for _ in range(8):
            start = time.process_time()
            work()
            times.append(time.process_time() - start)
        row(name, f"{1e3 * times[0]:.0f} ms", f"{1e3 * np.median(times[1:]):.0f} ms")


if __name__ == "__main__":
    run_parts(predictions, coverage, speed)

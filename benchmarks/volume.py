"""Measure every figure in docs/densities-and-volumes.md. Takes about a quarter of an hour.

Name parts to run only those: python benchmarks/volume.py speed accuracy
It exits with 1 if a target is missed. `bone` needs the environment variable MICRO_CT to name a
scan of trabecular bone.
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from harness import heading, in_fresh_process, row, run_parts, seconds
from scipy import fft, ndimage

import afbf
from afbf import examples
from afbf.core.grids import Grid
from afbf.models.volume.directions import spiral
from afbf.simulators.base import sampler

SIDE, MOST_SECONDS, MOST_GIGABYTES = 129, 10, 4
VOLUMES = {
    "smooth": examples.volume(0.7, 0.3, tilt=0.6),
    "cones": examples.volume(0.7, 0.3, tilt=0.6, profile="cones"),
    "function": afbf.VolumeField(lambda x, y, z: 0.3 * x * x + 0.5 * y * y + 0.7 * z * z),
}
SAMPLES = 60
TILTED = VOLUMES["smooth"]
#: Directions spread evenly over the sphere, after the smoothest.
AROUND = afbf.VolumeWhittle([TILTED.axis, *spiral(50).T])
FITTED_SAMPLES = int(os.environ.get("SAMPLES", 40))


def require(holds, target):
    if not holds:
        sys.exit(f"Missed the target of {target}.")


def processor_seconds(work, *arguments, **options):
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def draw_twice(name):
    return {key: seconds(afbf.simulate, VOLUMES[name], SIDE) for key in ("first", "next")}


def variogram_error(model):
    grid = Grid.of(SIDE, ndim=3)
    z = np.array([0, 1, 2, 5, 20, 70, SIDE - 1]) * grid.spacing
    x = np.r_[-z[1:], z]
    target = afbf.variogram(model, x, x, z).values
    drawn = sampler(afbf.TwoScale(), model, grid).variogram_at(x, x, z)
    return np.abs(drawn[target > 0] / target[target > 0] - 1).max()


def speed():
    heading("h", "Whole process", "First volume", "Next volume", "Peak memory", "Variogram error")
    measured = {name: in_fresh_process(draw_twice, name) for name in VOLUMES}
    for name, got in measured.items():
        times = (f"{got[key]:.1f} s" for key in ("process", "first", "next"))
        row(name, *times, f"{got['peak']:.2f} GB", f"{variogram_error(VOLUMES[name]):.0e}")
    if any(m["process"] > MOST_SECONDS or m["peak"] > MOST_GIGABYTES for m in measured.values()):
        sys.exit(f"Over the target of {MOST_SECONDS} s and {MOST_GIGABYTES} GB.")


def draw_and_fit():
    afbf.Whittle()  # Loads the libraries, as drawing has.
    volume, drawing = processor_seconds(afbf.simulate, TILTED, SIDE, seed=0)
    return {"drawing": drawing, "fit": processor_seconds(afbf.estimate, volume, AROUND)[1]}


def accuracy():
    """Noise is in steps: at 1 it is as large as the differences between neighbouring voxels."""
    heading("Noise", "RMSE", "Predicted", "Along the axis", "Largest bias", "Coverage", "Good")
    truth, missed = AROUND.truth(TILTED), False
    for noise, most in ((0, 0.015), (0.5, 0.04)):
        camera = afbf.Instrument(noise=noise)
        options = {"samples": FITTED_SAMPLES, "seed": 100, "lazy": True, "instrument": camera}
        fits = [afbf.estimate(v.load(), AROUND) for v in afbf.simulate(TILTED, SIDE, **options)]
        error = np.array([fit.hurst - truth for fit in fits])
        covered = [(fit.hurst_lower < truth) & (truth < fit.hurst_upper) for fit in fits]
        shares, rmse = np.mean(np.array(covered)[:, 1:], 1), np.sqrt(np.mean(error[:, 1:] ** 2))
        predicted = afbf.predict(TILTED, SIDE, AROUND, instrument=camera).rmse.values[1:]
        figures = rmse, np.sqrt(np.mean(predicted**2)), np.sqrt(np.mean(error[:, 0] ** 2))
        row(
            noise,
            *(f"{own:.4f}" for own in (*figures, np.abs(error.mean(0)).max())),
            f"{shares.mean():.1%} ± {shares.std() / np.sqrt(len(fits)):.1%}",
            f"{sum(fit.verdict.item() == 'good' for fit in fits)} of {len(fits)}",
        )
        missed |= rmse > most or not 0.9 <= shares.mean() <= 0.98
    require(not missed, "an RMSE of 0.015, or 0.04 with noise, and a coverage of 90 to 98 %")


def cost():
    heading("First volume", "Its fit", "Ratio")
    got = in_fresh_process(draw_and_fit)
    row(f"{got['drawing']:.1f} s", f"{got['fit']:.1f} s", f"{got['fit'] / got['drawing']:.2f}")
    require(got["fit"] <= 3 * got["drawing"], "3 times the processor time of the first volume")


def write_large(path, side):
    """TwoScale would need over 20 GB for 512³. This periodic field stands in for it.

    Its h is 0.5, but its distant aliases are only roughly right, which moves a fit by 0.01.
    """
    omega = np.ix_(
        *(2 * np.pi * f(side).astype("f4") for f in (fft.fftfreq,) * 2 + (fft.rfftfreq,))
    )
    small = 2 * np.pi * np.mgrid[-8:9, -8:9, -8:9].reshape(3, -1)
    radius = np.linalg.norm(small, axis=0)
    far = (radius[(radius > 11) & (radius <= 16 * np.pi)] ** -4).sum() + 1 / (32 * np.pi**3)
    spectrum = np.float32(far)
    for shift in small.T[radius < 11].astype("f4"):
        squared = sum((w + k) ** 2 for w, k in zip(omega, shift, strict=True))
        spectrum = spectrum + np.maximum(squared, 1e-6) ** -2
    white = np.random.default_rng(0).standard_normal((side,) * 3, "f4")
    np.save(path, fft.irfftn(fft.rfftn(white) * np.sqrt(spectrum), white.shape))


def read_and_fit(path):
    estimator, volume = afbf.VolumeWhittle(), afbf.read_volume(path)
    fit, fitting = processor_seconds(afbf.estimate, volume, estimator)
    measuring = processor_seconds(afbf.measure, volume)[1]
    return {"fit": fitting, "measure": measuring, "hurst": fit.hurst_mean.item()}


def size():
    heading("Side", "Fit", "Per million voxels", "Measure", "Peak memory", "Mean h")
    rates = []
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "volume.npy"))
        for side in (128, 256, 512):
            in_fresh_process(write_large, path, side)
            got = in_fresh_process(read_and_fit, path)
            rates.append(got["fit"] / side**3 * 1e6)
            times = (f"{own:.2f} s" for own in (got["fit"], rates[-1], got["measure"]))
            row(side, *times, f"{got['peak']:.2f} GB", f"{got['hurst']:.3f}")
        # A header is all that the reader may look at before it refuses.
        with open(path, "wb") as file:
            header = {"descr": "<f4", "fortran_order": False, "shape": (8192,) * 3}
            np.lib.format.write_array_header_1_0(file, header)
        try:
            refusal = afbf.read_volume(path)
        except afbf.AFBFError as error:
            print("", refusal := str(error), sep="\n")
    require(got["peak"] <= MOST_GIGABYTES, f"{MOST_GIGABYTES} GB")
    require(rates == sorted(rates, reverse=True), "a time that grows no faster than the voxels")
    require("GB of memory" in refusal, "a refusal before reading")


def structure_axis(values):
    """The strongest direction (x, y, z) of the structure tensor, at σ = 1.5 voxels."""
    slopes = [ndimage.gaussian_filter(values, 1.5, order) for order in np.eye(3, dtype=int)[::-1]]
    slopes = np.reshape(slopes, (3, -1)) * [[1], [-1], [1]]
    return np.linalg.eigh(slopes @ slopes.T)[1][:, -1]


def bone():
    if "MICRO_CT" not in os.environ:
        return print("\nSet MICRO_CT to a scan of trabecular bone to measure its fabric.")
    scan = afbf.read_volume(os.environ["MICRO_CT"]).astype("f4")
    side = min(scan.shape)
    scan = scan[:side, :side, :side]
    # The ball in the middle holds the same bone however the scan is turned.
    ball = ((np.indices(scan.shape) - (side - 1) / 2) ** 2).sum(0) < (side / 2 - 1) ** 2

    def strongest(values, mask=None):
        return afbf.measure(scan.copy(data=values), mask=mask).fabric_direction.values[0]

    def apart(u, v):
        return np.degrees(np.arccos(min(abs(np.dot(u, v)), 1)))

    (x, y, z), (u, v, w) = strongest(scan.values), strongest(scan.values, ball)
    cos, sin = np.cos(np.radians(30)), np.sin(np.radians(30))
    turned = ndimage.rotate(scan.values, 30, (1, 2), reshape=False)
    angles = {
        "From the structure tensor": apart([x, y, z], structure_axis(scan.values)),
        "Axes exchanged": apart([z, y, x], strongest(scan.values.transpose(2, 1, 0))),
        "Turned by 30°": apart([cos * u - sin * v, sin * u + cos * v, w], strongest(turned, ball)),
    }
    fit, strengths = afbf.estimate(scan, afbf.VolumeWhittle()), afbf.measure(scan).fabric_strength
    heading("Strongest", "Strengths", *angles, "Verdict")
    cells = (f"{angle:.1f}°" for angle in angles.values())
    row(np.round([x, y, z], 2), strengths.values.round(2), *cells, fit.verdict.item())
    require(max(angles.values()) <= 15, "15°")
    return require(fit.verdict == "misfit", "the verdict of a misfit")


def bias():
    """Each cell is: sampled bias (predicted bias) ± standard deviation."""
    cases = [
        ("isotropic 0.3", afbf.VolumeField(0.3), [(1, 0, 0), (1, 1, 1)]),
        ("isotropic 0.7", afbf.VolumeField(0.7), [(1, 0, 0), (1, 1, 1)]),
        ("volume(0.6, 0.4)", examples.volume(0.6, 0.4), [(1, 0, 0), (0, 0, 1)]),
        ("volume(0.7, 0.3)", examples.volume(0.7, 0.3), [(1, 0, 0), (0, 0, 1)]),
    ]
    dilations = [(1, 2), (2, 4), (4, 8)]
    heading("Model", "Direction", "h", *dilations)
    for seed, (name, model, directions) in enumerate(cases):
        volumes = afbf.simulate(model, SIDE, samples=SAMPLES, seed=seed)
        radons = [afbf.Radon(directions=directions, dilations=pair) for pair in dilations]
        results = [(afbf.estimate(volumes, r), afbf.predict(model, SIDE, r)) for r in radons]
        for k, truth in enumerate(model.directional_hurst(directions)):
            cells = [
                f"{fit.hurst[:, k].mean().item() - truth:.2f} ({predicted.bias[k].item():.2f}) "
                f"± {fit.hurst[:, k].std().item():.2f}"
                for fit, predicted in results
            ]
            row(name, directions[k], f"{truth:.1f}", *cells)


def densities():
    heading("Model at 257²", "First field", "Variogram error")
    afbf.simulate(examples.example_2(0.5, 0.5), 33)  # Compiles the kernels.
    for name, model in {
        "example_1(0.2, 0.8)": examples.example_1(0.2, 0.8),
        "example_2(0.3, 1.5)": examples.example_2(0.3, 1.5),
        "example_3(0.2, 0.8)": examples.example_3(0.2, 0.8),
        "example_4(0.4, 1, 3)": examples.example_4(0.4, 1, 3),
    }.items():
        first = seconds(afbf.simulate, model, 257, seed=1)
        error = abs(afbf.simulation_error(model, 257).relative_error).max().item()
        row(name, f"{first:.2f} s", f"{error:.0e}")


def misprint():
    """The exponent of Example 3's averages, from the slope of (4.2) between 1e6 and 1e7."""
    heading("θ", "Exponent − ½")
    for degrees in (0, 10, 45, 80, 90):
        model, angle = examples.example_3(0.2, 0.8), np.radians(degrees)
        near, far = afbf.projected_density(model, [1e6, 1e7], onto=angle).values
        row(f"{degrees}°", f"{np.log10(near / far) / 2 - 1:.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", afbf.AFBFWarning)
    run_parts(speed, accuracy, cost, size, bone, bias, densities, misprint)

"""Rerun Tables 1 and 2 of Biermé and Richard (2008) and print them beside the published figures.

    python benchmarks/published_tables.py [--folder DIR] [--samples N] [--scheduler ADDRESS]

With `--folder` the results are kept there, and an interrupted run resumes. The exit code is 1 if
the bias of h or of v is further from the published one than the table's tolerance.
"""

import argparse
from pathlib import Path

import numpy as np

from afbf.sweeps import presets, sweep

# For each model, one row per subsampling ν: bias and standard deviation of h, of v and of h − v.
TABLE_1 = {
    "0.7": [
        (-0.047, 0.049, -0.045, 0.045, -0.002, 0.069),
        (-0.012, 0.056, -0.017, 0.061, 0.005, 0.085),
        (-0.030, 0.081, -0.023, 0.093, -0.007, 0.124),
        (-0.054, 0.113, -0.040, 0.114, -0.014, 0.158),
    ],
    "0.5": [
        (-0.092, 0.052, -0.095, 0.052, 0.003, 0.073),
        (-0.034, 0.069, -0.035, 0.071, 0.001, 0.099),
        (-0.007, 0.099, -0.031, 0.095, 0.024, 0.132),
        (-0.029, 0.131, -0.023, 0.136, -0.006, 0.192),
    ],
    "0.2": [
        (-0.239, 0.055, -0.245, 0.062, 0.006, 0.082),
        (-0.112, 0.079, -0.131, 0.082, 0.019, 0.119),
        (-0.041, 0.113, -0.039, 0.120, -0.002, 0.162),
        (0.002, 0.163, -0.039, 0.147, 0.041, 0.238),
    ],
}
TABLE_2 = {
    "0.7, 0.7": [
        (0.068, 0.041, 0.069, 0.041, -0.001, 0.060),
        (0.003, 0.063, 0.000, 0.059, 0.003, 0.087),
        (-0.012, 0.090, -0.014, 0.087, 0.002, 0.126),
        (-0.021, 0.125, -0.024, 0.130, 0.003, 0.182),
    ],
    "0.5, 0.5": [
        (0.100, 0.046, 0.102, 0.044, -0.002, 0.065),
        (0.012, 0.070, 0.009, 0.067, 0.003, 0.097),
        (-0.007, 0.100, -0.008, 0.097, 0.001, 0.139),
        (-0.013, 0.142, -0.015, 0.146, 0.002, 0.207),
    ],
    "0.2, 0.2": [
        (0.156, 0.052, 0.160, 0.050, -0.004, 0.073),
        (0.034, 0.080, 0.030, 0.078, 0.004, 0.112),
        (0.004, 0.113, 0.004, 0.112, 0.000, 0.158),
        (-0.004, 0.163, -0.007, 0.164, 0.003, 0.238),
    ],
    "0.7, 0.5": [
        (0.071, 0.041, 0.100, 0.044, -0.029, 0.061),
        (0.001, 0.064, 0.002, 0.067, -0.001, 0.095),
        (-0.015, 0.089, -0.005, 0.101, -0.010, 0.133),
        (-0.026, 0.131, -0.014, 0.137, -0.012, 0.189),
    ],
    "0.7, 0.2": [
        (0.072, 0.041, 0.157, 0.052, -0.085, 0.065),
        (-0.002, 0.061, 0.029, 0.078, -0.031, 0.100),
        (-0.014, 0.087, 0.010, 0.114, -0.024, 0.140),
        (-0.022, 0.128, -0.009, 0.163, -0.013, 0.210),
    ],
    "0.5, 0.2": [
        (0.098, 0.045, 0.159, 0.053, -0.061, 0.069),
        (0.006, 0.072, 0.032, 0.079, -0.026, 0.108),
        (-0.003, 0.103, 0.007, 0.117, -0.010, 0.160),
        (-0.002, 0.142, -0.009, 0.163, 0.007, 0.211),
    ],
}
#: preset: (published figures, the axis of its models, their heading, tolerance of the bias)
TABLES = {
    "radon-table-1": (TABLE_1, "hurst", "h", 0.045),
    "radon-table-2": (TABLE_2, "model", "h_h, h_v", 0.02),
}


def figures(result, axis):
    """A result in the layout of the published tables: (model, ν, column)."""
    result = result.transpose(axis, "subsample", ...)
    h, v = result.isel(angle=0), result.isel(angle=1)
    columns = [h["bias"], h["std"], v["bias"], v["std"], h.difference_bias, h.difference_std]
    return np.stack(columns, axis=-1)


def compare(name, result, prediction):
    """Print one table, and return whether its biases are within tolerance."""
    table, axis, heading, tolerance = TABLES[name]
    published = np.array(list(table.values()))
    sampled, predicted = figures(result, axis), figures(prediction, axis)
    print(f"\n### {result.title}\n")
    print(f"| {heading} | ν | at θ = 0 | published | at π/2 | published | h − v | published |")
    print("| --- " * 8 + "|")
    for model, ours, theirs in zip(table, sampled, published, strict=True):
        for nu in range(len(ours)):
            pairs = [row[nu, at : at + 2] for at in (0, 2, 4) for row in (ours, theirs)]
            cells = [f"{bias.round(3) + 0:.3f} ± {std:.3f}" for bias, std in pairs]
            print(f"| {model} | {nu} | " + " | ".join(cells).replace("-", "−") + " |")
    gap = np.abs(sampled - published)
    errors = np.abs(result["bias"] - prediction["bias"]) / result["bias_se"]
    print(
        f"\nLargest gap to the published figures: {gap[..., [0, 2]].max():.4f} in the bias of h or "
        f"v (tolerance {tolerance}), {gap[..., 4].max():.4f} in that of h − v, and "
        f"{gap[..., [1, 3]].max():.4f} in the standard deviation of h or v. The predicted biases "
        f"are within {np.abs(predicted - published)[..., [0, 2]].max():.4f} of the published "
        f"ones, and within {float(errors.max()):.1f} Monte Carlo errors of the sampled ones."
    )
    return gap[..., [0, 2]].max() <= tolerance


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, help="keep the results here")
    parser.add_argument("--samples", type=int, default=1000, help="fields per model")
    parser.add_argument("--scheduler", help="the address of a Dask cluster")
    args = parser.parse_args()
    if args.folder:
        args.folder.mkdir(parents=True, exist_ok=True)
    agreed = []
    for name in TABLES:
        study = presets()[name].replace(samples=args.samples)
        out = args.folder and args.folder / f"{name}.nc"
        result = sweep(study, out=out, client=args.scheduler, progress=True)
        agreed.append(compare(name, result, sweep(study.replace(samples=0))))
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    raise SystemExit(main())

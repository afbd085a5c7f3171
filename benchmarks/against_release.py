"""The waits that a user feels most, against release 0.1.0 unless a row names another.

    python benchmarks/against_release.py [fields] [radon_map] [whittle_map] [cold_map] [first_fit]
        [large_fit] [small_sweep] [usage]

Each run has a process of its own. The two versions take turns, and the median of each is kept, so
that the ratios hold on a machine whose speed drifts. REPEATS in the environment sets their number.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from math import pi
from pathlib import Path

from harness import heading, in_fresh_process, release_tree, row, run_parts, seconds

REPEATS = int(os.environ.get("REPEATS", 5))


def drawn_fields():
    import afbf

    bands = afbf.TurningBands(pi / 500)
    models = [afbf.two_cone(0.7, 0.3 + step / 100) for step in range(12)]
    return {
        name: statistics.median(seconds(afbf.simulate, model, 512, method=method) for model in some)
        for name, some, method in (
            ("first", models, None),
            ("further", models[-1:] * 40, None),
            ("bands", models[-1:] * 12, bands),
        )
    }


def map_in_a_new_process():
    import afbf

    values = [step / 20 for step in range(1, 20)]
    axes = {"model.h_h": values, "model.h_v": values}
    results, sweep = [], afbf.sweep  # Its first use imports NumPy, SciPy and xarray.
    study = {"shape": 129, "model": "two_cone", "estimator": "radon", "axes": axes}
    taken = seconds(lambda: results.append(sweep(study)))
    assert results[0]["bias"].notnull().all()
    return {"seconds": taken}


def predicted_map(estimator):
    """As after a slider has moved: the libraries are loaded, and no cell of the map is cached."""
    import afbf

    def study(values):
        axes = {"model.h_h": values, "model.h_v": values}
        return {"shape": 129, "model": "two_cone", "estimator": estimator, "axes": axes}

    afbf.sweep(study([0.33, 0.67]))
    results, whole = [], study([step / 20 for step in range(1, 20)])
    taken = seconds(lambda: results.append(afbf.sweep(whole)))
    assert results[0]["bias"].notnull().all()
    return {"seconds": taken}


def fit_in_a_new_process(path):
    import numpy as np

    import afbf

    image = np.load(path)
    # The release loads all its libraries on import, and this version when a name is first used.
    estimate, estimator = afbf.estimate, afbf.Whittle()
    return {"seconds": seconds(estimate, image, estimator)}


def sweep_in_a_new_process():
    import afbf

    study = {"shape": 65, "samples": 10, "model": "isotropic", "estimator": "radon"}
    afbf.sweep(study | {"axes": {"model.hurst": [0.3, 0.7]}})


def in_turns(measure, release="0.1.0"):
    """Pairs of `measure(release)`. A first round, in which Numba compiles, is left out."""
    return [(measure(release=release), measure(release=False)) for _ in range(REPEATS + 1)][1:]


def compare(label, target, rounds, key="seconds"):
    times = [(old[key], new[key]) for old, new in rounds]
    before, now = map(statistics.median, zip(*times, strict=True))
    ratios = [old / new for old, new in times]
    spread = f"{min(ratios):.1f} to {max(ratios):.1f}"
    row(label, f"{before:.3g} s", f"{now:.3g} s", f"{before / now:.1f}", spread, target)


def fields():
    rounds = in_turns(partial(in_fresh_process, drawn_fields))
    compare("A 512² field, the first of its model", "", rounds, "first")
    compare("A further one", "", rounds, "further")
    compare("One by `TurningBands(π/500)`", "", rounds, "bands")


def radon_map():
    rounds = in_turns(partial(in_fresh_process, predicted_map, "radon"))
    compare("Predicted 19 × 19 Radon map, 129²", "≥ 4", rounds)


def whittle_map():
    rounds = in_turns(partial(in_fresh_process, predicted_map, {"kind": "whittle", "sectors": 2}))
    compare("The same for `Whittle(sectors=2)`", "≥ 4", rounds)


def cold_map():
    rounds = in_turns(partial(in_fresh_process, map_in_a_new_process), "0.2.0")
    compare("That Radon map as a process's first call, against 0.2.0", "≥ 2", rounds)
    compare("That whole process, imports included, against 0.2.0", "", rounds, "process")


def fits_in_turns(shape):
    import numpy as np

    import afbf

    with tempfile.TemporaryDirectory() as folder:
        image = afbf.simulate(afbf.two_cone(0.7, 0.5), shape, seed=1)
        np.save(path := f"{folder}/image.npy", image)
        return in_turns(partial(in_fresh_process, fit_in_a_new_process, path))


def large_fit():
    rounds = fits_in_turns((4000, 5000))
    compare("The first fit of a 4000 × 5000 image", "", rounds)
    row("Its process's peak memory", *(f"{run['peak']:.1f} GB" for run in rounds[-1]), "", "", "")


def first_fit():
    rounds = fits_in_turns(513)
    compare("The first fit of a 513² image in a process", "≥ 1.5", rounds)
    compare("That whole process, imports included", "", rounds, "process")


def small_sweep():
    rounds = in_turns(partial(in_fresh_process, sweep_in_a_new_process))
    compare("A whole script that sweeps 20 fields of 65²", "≥ 1", rounds, "process")


def usage():
    def measure(release):
        # `python -m` imports from the folder that it runs in.
        folder = release_tree(release) if release else Path(__file__).parents[1]
        command = [sys.executable, "-m", "afbf", "--help"]
        return {"seconds": seconds(subprocess.check_output, command, cwd=folder)}

    compare("`afbf --help`", "≥ 5", in_turns(measure))


if __name__ == "__main__":
    heading(f"median of {REPEATS}", "release", "now", "times faster", "in single runs", "target")
    run_parts(fields, radon_map, whittle_map, cold_map, first_fit, large_fit, small_sweep, usage)

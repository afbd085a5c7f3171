"""How sweeps scale: two workers against one, orchestration, memory, and a predicted map from cold.

    python benchmarks/sweep_scaling.py [--samples N] [--repeats N] [--no-cluster]

Every measurement has a process of its own. Those that are compared take turns, and the best of
each is kept, so that the ratios hold on a machine whose speed drifts.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from harness import in_fresh_process, row


def table_study(samples, shape=513):
    """Four models of Biermé and Richard's Table 2, each read at four subsamplings."""
    axes = {"model.h_h": [0.5, 0.7], "model.h_v": [0.2, 0.5], "estimator.subsample": [0, 1, 2, 3]}
    parts = {"model": "two_cone", "simulator": "spectral", "estimator": "radon"}
    return {"seed": 1, "shape": shape, "samples": samples, **parts, "axes": axes}


def timed(work):
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}


def plain_loop(samples):
    """The same fields and fits on one thread, with nothing around them."""
    from afbf.core.grids import Grid
    from afbf.core.rasters import Raster
    from afbf.core.threads import one_thread, serial_blas
    from afbf.simulators.simulate import draw
    from afbf.sweeps import Study

    cells = list(Study(table_study(samples)).cells())
    grid = Grid.of(cells[0].shape)

    def work(count):
        for model in dict.fromkeys(cell.model for cell in cells):
            own = [cell for cell in cells if cell.model == model]
            for k in range(count):
                field = draw(own[0].simulator, model, grid, 1, range(k, k + 1))[0]
                for cell in own:
                    cell.estimator.fit(Raster(field, (grid.spacing,) * 2, "1"))

    with one_thread(), serial_blas:
        work(2)
        return timed(lambda: work(samples))


def swept(samples, workers, cluster=False, trim=False):
    """A sweep with its checkpoints and output file, after imports and set-up are paid.

    The start of local worker processes is timed, and that of a cluster is not. `trim` keeps
    Dask's default of returning freed memory at once, which docs/sweeps.md advises against.
    """
    from afbf.sweeps import sweep

    with ExitStack() as stack:
        folder, where = (
            Path(stack.enter_context(tempfile.TemporaryDirectory())),
            {"workers": workers},
        )
        if cluster:
            import dask
            from distributed import Client, LocalCluster

            if not trim:
                dask.config.set(
                    {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
                )
            loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            local = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                worker_dashboard_address="127.0.0.1:0",
                **loopback,
            )
            where = {"client": stack.enter_context(Client(stack.enter_context(local)))}
        sweep(table_study(2), out=folder / "warm.nc", **where)
        return timed(lambda: sweep(table_study(samples), out=folder / "timed.nc", **where))


def peak_memory(samples):
    from afbf.sweeps import sweep

    with tempfile.TemporaryDirectory() as folder:
        # One worker, so that all the memory is this process's.
        study = table_study(samples, 129)
        study["axes"] |= {"model.h_h": [0.7], "estimator.subsample": [0, 1]}
        sweep(study, out=Path(folder) / "study.nc", workers=1)


def predicted_map():
    from afbf.sweeps import sweep

    values = [step / 20 for step in range(1, 20)]
    axes = {"model.h_h": values, "model.h_v": values}
    result = sweep({"shape": 513, "model": "two_cone", "estimator": "radon", "axes": axes})
    assert result["bias"].notnull().all()
    return {"cpu": time.process_time()}


def best_of(repeats, jobs):
    rounds = [{name: in_fresh_process(*job) for name, job in jobs.items()} for _ in range(repeats)]
    return {
        name: {key: min(each[name][key] for each in rounds) for key in rounds[0][name]}
        for name in jobs
    }


def main(samples, repeats, cluster):
    jobs = {"loop": (plain_loop, samples), "map": (predicted_map,)}
    for count in (1, 2):
        jobs[f"local {count}"] = (swept, samples, count)
        if cluster:
            jobs[f"cluster {count}"] = (swept, samples, count, True)
    if cluster:
        jobs["trimming"] = (swept, samples, 1, True, True)
    best = best_of(repeats, jobs)
    print("| measure | figures | result | target |\n| --- | --- | --- | --- |")
    for kind in ("local", "cluster")[: 1 + cluster]:
        one, two = (best[f"{kind} {count}"]["wall"] for count in (1, 2))
        figures = f"{two:.2f} s, {one:.2f} s"
        row(f"two {kind} workers against one", figures, f"{one / two:.2f}×", "≥ 1.7×")
    costs = [("local worker", "local 1", "wall"), ("local worker, CPU time", "local 1", "cpu")]
    remote = [("cluster worker", "cluster 1", "wall"), ("trimming worker", "trimming", "wall")]
    for label, job, key in costs + remote * cluster:
        ours, loop = best[job][key], best["loop"][key]
        print(
            f"| one {label}, against a plain loop | {ours:.2f} s, {loop:.2f} s "
            f"| {100 * (ours / loop - 1):+.1f} % | < 10 % |"
        )
    few, many = (
        1e3 * in_fresh_process(peak_memory, count)["peak"] for count in (samples, 10 * samples)
    )
    print(
        f"| peak memory at 129², {10 * samples} samples against {samples} "
        f"| {many:.0f} MB, {few:.0f} MB | {many / few:.2f}× | flat |"
    )
    print(
        f"| predicted 19 × 19 map at 513², from a cold process | {best['map']['cpu']:.2f} s of CPU "
        f"| {best['map']['process']:.2f} s | ≤ 5 s |"
    )
    print(f"\nTimed sweeps: {4 * samples} fields of 513², 4 fits each; best of {repeats}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=200, help="fields per model")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--no-cluster", action="store_true", help="leave out the LocalCluster")
    args = parser.parse_args()
    main(args.samples, args.repeats, not args.no_cluster)

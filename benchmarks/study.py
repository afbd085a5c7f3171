"""Studies of many images: python benchmarks/study.py [scaling] [level] [psd]. It needs Linux."""

import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
from harness import heading, in_fresh_process, row, run_parts

import afbf

warnings.simplefilter("ignore", afbf.AFBFWarning)


def timed_study(folder, count, cores):
    """Seconds from the call to the table, and the most memory that all processes held at once."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    parent, sizes = psutil.Process(), []

    def weigh(_progress):
        family = [parent, *parent.children(recursive=True)]
        sizes.append(sum(member.memory_info().rss for member in family))

    analyse = afbf.analyse  # This imports the package, which is no part of the study.
    start = time.perf_counter()
    table = analyse(sorted(Path(folder).iterdir())[:count], workers=cores, callback=weigh)
    assert table.hurst_mean.count() > 0.9 * count
    return {"seconds": time.perf_counter() - start, "memory": max(sizes) / 1e6}


def write_images(folder, count=200):
    for index, field in enumerate(afbf.simulate(afbf.isotropic(0.5), 512, samples=count, seed=1)):
        afbf.write_image(field, Path(folder, f"{index:03}.png"))


def scaling(repeats=3):
    """The runs take turns, and the median of each is kept."""
    heading("512² images", "cores", "seconds", "times faster", "peak memory (MB)")
    with tempfile.TemporaryDirectory() as folder:
        write_images(folder)
        rounds = [
            [in_fresh_process(timed_study, folder, *run) for run in ((20, 2), (200, 1), (200, 2))]
            for _ in range(repeats)
        ]
    few, one, two = (
        {key: np.median([run[key] for run in runs]) for key in ("seconds", "memory")}
        for runs in zip(*rounds, strict=True)
    )
    row(20, 2, f"{few['seconds']:.0f}", "", f"{few['memory']:.0f}")
    row(200, 1, f"{one['seconds']:.0f}", 1, f"{one['memory']:.0f}")
    speed = one["seconds"] / two["seconds"]
    row(200, 2, f"{two['seconds']:.0f}", f"{speed:.2f}", f"{two['memory']:.0f}")


def population(subjects, generator):
    """Two images of each subject. Subjects scatter in h, in its range and in direction."""
    images, hursts = {}, generator.normal(0.5, 0.05, subjects)
    for subject, mean in enumerate(hursts):
        half_range = generator.uniform(0.02, 0.12)
        turn = generator.normal(np.pi / 2, 0.3)  # So that directions straddle ±90°.
        model = afbf.AFBF(afbf.profiles.smooth(mean - half_range, mean + half_range, rotation=turn))
        fields = afbf.simulate(model, 97, samples=2, seed=subject, spacing=1.0)
        images |= {f"{subject}-{visit}": field for visit, field in enumerate(fields)}
    table = afbf.analyse(images, afbf.Whittle(harmonics=1), thumbnails=False, workers=1)
    ages = 60 - 100 * (hursts - 0.5) + generator.normal(0, 5, subjects)
    return table.assign_coords(age=("image", ages.repeat(2)))


def level(subjects=100):
    """Each study draws its groups from one population, so that they truly do not differ.

    STUDIES sets how many are drawn for each design.
    """
    generator = np.random.default_rng(1)
    table = population(subjects, generator)

    def study(sizes, paired=False, covariates=None):
        chosen = generator.choice(subjects, sum(sizes), replace=False)
        if covariates:
            # The later groups are older, and so rougher, but no different for their age.
            ages = table.age.values[2 * chosen]
            chosen = chosen[np.argsort(ages + generator.normal(0, 10, len(ages)))]
        groups = np.repeat(list("abc")[: len(sizes)], 2 * np.array(sizes))
        if paired:
            groups = generator.permuted(np.tile(["a", "b"], (len(chosen), 1)), axis=1).ravel()
        names = np.repeat(chosen, 2).astype(str)
        rows = table.isel(image=np.add.outer(2 * chosen, [0, 1]).ravel())
        rows = rows.assign_coords(group=("image", groups), subject=("image", names))
        return afbf.compare(rows, covariates=covariates, seed=int(generator.integers(2**31)))

    designs = {
        "10 and 10 subjects": {"sizes": [10, 10]},
        "12 pairs": {"sizes": [12], "paired": True},
        "8, 12 and 20 subjects": {"sizes": [8, 12, 20]},
        "15 and 15, adjusted for age": {"sizes": [15, 15], "covariates": "age"},
    }
    heading("% rejected", *study([5, 5]).label.values, "any, adjusted", "the map")
    for name, design in designs.items():
        results = (study(**design) for _ in range(int(os.environ.get("STUDIES", 1000))))
        p_values = [[*own.p_value.values, own.p_adjusted.min(), own.map_p_value] for own in results]
        row(name, *(f"{100 * share:.1f}" for share in np.mean(np.less(p_values, 0.05), axis=0)))


def psd():
    from SurfaceTopography import Topography

    heading("h", "ours ÷ 4π² f", "ours ÷ SurfaceTopography's")
    for hurst in (0.3, 0.5, 0.8):
        field = afbf.simulate(afbf.isotropic(hurst), 512, seed=1, spacing=1.0)
        ours = afbf.analysis.psd(field).psd_isotropic.sel(q=slice(2 * np.pi / 40, 2 * np.pi / 8))
        surface = Topography(field.values.T.copy(), (512, 512)).detrend()
        q, power = surface.power_spectrum_from_area(resampling_method="bin-average")
        known = (power > 0) & (q > 0)
        theirs = np.exp(np.interp(np.log(ours.q), np.log(q[known]), np.log(power[known])))
        truth = 4 * np.pi**2 * ours.q ** (-2 * hurst - 2)
        row(hurst, *(f"{np.exp(np.log(ours / own).mean()):.3f}" for own in (truth, theirs)))


if __name__ == "__main__":
    run_parts(scaling, level, psd)

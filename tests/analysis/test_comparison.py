"""Comparisons of tables that are written down, so that nothing is fitted."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import afbf
from afbf import AFBFError, AFBFWarning
from afbf.analysis import findings, statistics
from afbf.analysis.comparison import compare_quietly
from afbf.analysis.measurement import place
from afbf.analysis.permutation import Layout, shuffled_statistics, step_down, step_down_by_rank
from afbf.analysis.table import table_of, with_groups
from afbf.core.grids import wrap_angle

USUAL = {"verdict": "good", "pixel_size": 0.1, "length_units": "mm", "pixels": 10_000}
USUAL |= {"scale_min": 2, "scale_max": 64, "blur": 0}
FIRST, SECOND = [0.41, 0.45, 0.38, 0.47, 0.44], [0.52, 0.61, 0.47, 0.66, 0.58]


def table(groups, subjects=None, files=None, **columns):
    """Each column is one value, or one for each row."""
    count = len(groups)
    files = files or [f"{index}.png" for index in range(count)]
    columns = {
        name: np.broadcast_to(own, count).tolist() for name, own in (USUAL | columns).items()
    }
    rows = [
        place(files[k], None)
        | {"region": f"r{k}"}
        | {name: own[k] for name, own in columns.items()}
        for k in range(count)
    ]
    sheet = zip(files, groups, subjects or [""] * count, strict=True)
    return with_groups(
        table_of(rows, {}), [{"file": f, "group": g, "subject": s} for f, g, s in sheet]
    )


def of(measure, *arguments, **options):
    return compare_quietly(*arguments, measures=measure, **options).isel(measure=0)


def test_two_groups_get_welchs_test_worked_by_hand(tmp_path):
    result = of("hurst_mean", table("aaaaabbbbb", hurst_mean=FIRST + SECOND))
    errors = np.array([np.var(FIRST, ddof=1), np.var(SECOND, ddof=1)]) / 5
    law = stats.t(errors.sum() ** 2 / (errors @ errors / 4), 0.138, errors.sum() ** 0.5)
    assert result.difference == pytest.approx(0.138)
    assert [result.difference_lower, result.difference_upper] == pytest.approx(law.interval(0.95))
    assert result.p_value == pytest.approx(2 * law.cdf(0))
    assert (result.pair, result.warning, result.unit) == ("b − a", "", "image")
    result.to_netcdf(tmp_path / "c.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "c.nc"), result)


def test_more_regions_and_more_images_of_a_subject_are_not_more_evidence():
    plain = of("hurst_mean", table("aaaaabbbbb", hurst_mean=FIRST + SECOND))
    groups, names = "aaaaabbbbb" * 3, [f"s{k}" for k in range(10)] * 3
    values = np.add.outer([-0.01, 0, 0.01], FIRST + SECOND).ravel()
    for unit, repeated in {
        "image": table(groups, files=names, hurst_mean=values),
        "subject": table(groups, subjects=names, hurst_mean=values),
    }.items():
        regrouped = dict(zip(repeated.file.values, groups, strict=True))
        result = of("hurst_mean", repeated, groups=regrouped)
        assert result.p_value == pytest.approx(plain.p_value)
        assert (result["count"].values.tolist(), result.unit) == ([5, 5], unit)


def test_pairs_are_matched_by_subject_and_not_by_order():
    pairs = table("aaaaabbbbbb", list("12345543216"), hurst_mean=[*FIRST, *SECOND[::-1], 0.9])
    result = of("hurst_mean", pairs)
    assert result.p_value == pytest.approx(stats.ttest_rel(SECOND, FIRST).pvalue)
    assert "not in every group, and are left out: 6" in result.warning.item()
    with pytest.raises(AFBFError, match="more than one group"):
        afbf.compare(pairs, paired=False)


def test_regions_of_one_image_are_compared_as_pairs():
    both = table("g" * 10, files=list("12345") * 2, hurst_mean=FIRST + SECOND)
    result = of("hurst_mean", both.assign_coords(region=("image", list("lllllrrrrr"))), by="region")
    assert result.p_value == pytest.approx(stats.ttest_rel(SECOND, FIRST).pvalue)


def test_three_groups_get_one_test_and_each_pair():
    third = [0.43, 0.40, 0.46, 0.42]
    result = of("hurst_mean", table("aaaaabbbbbcccc", hurst_mean=FIRST + SECOND + third))
    assert result.p_value == pytest.approx(stats.alexandergovern(FIRST, SECOND, third).pvalue)
    assert result.pair.values.tolist() == ["b − a", "c − a", "c − b"]
    assert result.difference.values == pytest.approx([0.138, -0.0025, -0.1405])
    assert (result.pair_p_adjusted < 0.05).values.tolist() == [True, False, True]


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-np.pi, np.pi), st.sampled_from([0.1, -0.6, 1.55]), st.booleans())
def test_directions_are_compared_modulo_pi(turn, gap, paired):
    """Turning every image changes nothing, even where that takes directions across ±90°."""
    scatter = np.random.default_rng(1).normal(0, 0.05, (2, 8))
    first, second = scatter + np.array([[0], [gap]])
    expected = (stats.ttest_rel if paired else stats.ttest_ind)(
        second, first, **{} if paired else {"equal_var": False}
    )
    directions = wrap_angle(np.concatenate([first, second]) + turn)
    subjects = list("12345678") * 2 if paired else None
    result = of("direction", table("a" * 8 + "b" * 8, subjects, band_direction=directions))
    assert result.difference == pytest.approx(wrap_angle(second.mean() - first.mean()), abs=1e-3)
    if abs(gap) < 1:  # Directions that cross are tested as vectors.
        assert np.log(result.p_value) == pytest.approx(np.log(expected.pvalue), rel=0.05)
    assert result.p_value < 0.01
    reach = np.ptp(expected.confidence_interval())
    assert result.difference_upper - result.difference_lower == pytest.approx(reach, rel=0.03)


def test_paired_turns_that_pass_a_right_angle_are_one_turn():
    before = np.radians([10, -40, 80, 0, 55])
    after = wrap_angle(before + np.radians([68, 72, 64, 75, 93]))
    study = table("aaaaabbbbb", list("12345") * 2, band_direction=[*before, *after])
    result = of("direction", study)
    assert np.degrees(result.difference) == pytest.approx(74, abs=0.5)
    assert result.difference_lower > np.radians(55) and result.p_value < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
def test_the_interval_of_directions_that_cross_covers_a_right_angle(paired):
    """The standard error of the coverage is 1.3 points."""
    samples = np.random.default_rng(3).normal([[0.3], [0.3 + np.pi / 2]], 0.3, (300, 2, 12))
    found = [
        statistics.difference(*own, paired=paired, angular=True) for own in wrap_angle(samples)
    ]
    covered = [abs(wrap_angle(own.value - np.pi / 2)) < own.upper - own.value for own in found]
    assert 0.91 <= np.mean(covered) <= 0.99
    assert np.mean([own.p_value < 0.05 for own in found]) > 0.95


def test_measures_are_adjusted_for_as_far_as_they_are_independent():
    rng = np.random.default_rng(0)
    values = rng.normal(size=40)
    values = values - values.reshape(2, 20).mean(1).repeat(20) + np.repeat([0, 0.6], 20)
    names = ["hurst_mean", "band_hurst", "variogram_hurst", "band_anisotropy"]
    copies = table("a" * 20 + "b" * 20, **{n: values + 0.01 * rng.normal(size=40) for n in names})
    others = copies.assign({name: ("image", rng.normal(size=40)) for name in names[1:]})
    alike, unlike = (
        compare_quietly(own, measures=names).isel(measure=0) for own in (copies, others)
    )
    assert 0.02 < alike.p_value < 0.05
    assert alike.p_adjusted == pytest.approx(alike.p_value.item(), rel=0.35)
    assert unlike.p_adjusted == pytest.approx(1 - (1 - unlike.p_value.item()) ** 4, rel=0.25)
    again, reseeded = (compare_quietly(others, measures=names, seed=seed) for seed in (0, 1))
    assert again.p_adjusted[0] == unlike.p_adjusted and not reseeded.p_adjusted.equals(
        again.p_adjusted
    )


def test_groups_too_small_to_shuffle_keep_holms_bound_and_the_released_measures_come_first():
    noise = np.random.default_rng(0).normal(size=6)
    hurst = [0.3, 0.31, 0.29, 0.7, 0.71, 0.68]
    result = compare_quietly(table("aaabbb", hurst_mean=hurst, anisotropy=0, band_hurst=noise))
    assert result.measure.values.tolist()[4:] == ["band_anisotropy", "direction", "band_hurst"]
    assert result.p_adjusted[0] == 3 * result.p_value[0]
    assert result.p_value.sel(measure="anisotropy") == 1
    assert "no test of least h" in result.warning.item()


def test_a_primary_measure_is_not_adjusted_and_leads_the_conclusion():
    noise = np.random.default_rng(0).normal(size=(2, 10))
    study = table("aaaaabbbbb", band_hurst=noise[0], hurst_mean=FIRST + SECOND, anisotropy=noise[1])
    result = compare_quietly(study.assign_attrs(primary="band_hurst"))
    own = result.sel(measure="band_hurst")
    assert own.p_adjusted == own.p_value
    assert findings.conclusion(result).startswith(
        "The groups do not differ significantly in the primary measure, h from the spectrum"
    )
    assert "secondary measures they differ in mean h" in findings.conclusion(result)


def test_the_effect_size_and_the_auc_are_those_worked_by_hand():
    second = [0.52, 0.61, 0.45, 0.66, 0.58]  # 23.5 of the 25 pairs are in order.
    spread = np.sqrt((np.var(FIRST, ddof=1) + np.var(second, ddof=1)) / 2)
    for groups, sign in (("aaaaabbbbb", 1), ("bbbbbaaaaa", -1)):
        result = of("band_hurst", table(groups, band_hurst=FIRST + second))
        assert result.auc == pytest.approx(23.5 / 25)
        assert result.effect_size == pytest.approx(sign * 0.134 / spread * 0.9027, rel=2e-3)
    r = stats.pointbiserialr(np.repeat([0, 1], 5), FIRST + second).statistic
    assert result.variance_explained == pytest.approx(r**2)


def with_sheet(study, **columns):
    sheet = {name: study[name].values for name in ("file", "group", "subject")}
    return with_groups(study, pd.DataFrame(sheet | columns))


def test_covariates_explain_a_false_difference_and_uncover_a_true_one():
    rng = np.random.default_rng(1)
    ill, site = np.repeat([0, 1], 30), rng.choice(["Lyon", "Oslo", "Rome"], 60)
    age, noise = 55 + 12 * ill + rng.normal(0, 6, 60), rng.normal(0, 0.01, 60)
    hidden = 0.02 * ill + 0.3 * (site == "Oslo") + noise
    study = table("a" * 30 + "b" * 30, band_hurst=0.005 * age + noise, variogram_hurst=hidden)
    study = with_sheet(study, Age=age, Site=site)
    names = ["band_hurst", "variogram_hurst"]
    plain, adjusted = (
        compare_quietly(study, measures=names, covariates=c) for c in (None, ["Age", "site"])
    )
    assert (plain.p_adjusted < 0.05).values.tolist() == [True, False]
    assert (adjusted.p_adjusted < 0.05).values.tolist() == [False, True]
    design = np.column_stack([ill, np.ones(60), age, site == "Oslo", site == "Rome"])
    assert adjusted.difference[1] == pytest.approx(np.linalg.lstsq(design, hidden)[0][0])
    assert adjusted.auc[1] > 0.8 > plain.auc[1] and adjusted.covariates == "age, site"


def test_covariates_that_are_missing_or_fix_the_group_are_said_to():
    study = table("aaaaabbbbb", band_hurst=FIRST + SECOND)
    ages = ["n/a", "61,5", *map(str, range(50, 58))]
    study = with_sheet(study, age=ages, site=list("xxxxxyyyyy"), note=["60 y", *ages[1:]])
    result = of("band_hurst", study, covariates="age")
    assert "lack a covariate, and are left out: 0.png" in result.warning.item()
    assert (result["count"].values.tolist(), study.age[1]) == ([4, 5], 61.5)
    result = of("band_hurst", study, covariates="site")
    assert np.isnan(result.p_value) and "do not fix the group" in result.warning.item()
    with pytest.raises(AFBFError, match="is text, such as '60 y'"):
        of("band_hurst", study, covariates="note")
    with pytest.raises(AFBFError, match="Did you mean 'age'"):
        of("band_hurst", study, covariates="aeg")


def test_no_verdict_leaves_an_image_out():
    verdicts = ["good"] * 8 + ["misfit", "undetermined"]
    withheld = [*FIRST, *SECOND[:3], np.nan, np.nan]
    columns = {"hurst_mean": withheld, "band_hurst": FIRST * 2, "verdict": verdicts}
    study = table("aaaaabbbbb", hurst_mean_as_fitted=FIRST + SECOND, **columns)
    with pytest.warns(AFBFWarning, match="over all images.*0 in a, 2 in b"):
        result = afbf.compare(study, measures=["hurst_mean", "band_hurst"])
    assert (result["count"] == 5).all() and not result.left_out.any()
    assert result["mean"][0, 1] == pytest.approx(np.mean(SECOND))

    mostly_unsettled = study.assign(verdict=("image", ["misfit"] * 6 + ["good"] * 4))
    for own, reason in (
        (mostly_unsettled, "does not settle h in 6 of 10"),
        (study.drop_vars("hurst_mean_as_fitted"), "gives no value in some rows"),
    ):
        result = compare_quietly(own, measures=["hurst_mean", "band_hurst"])
        assert result["count"].values.tolist() == [[0, 0], [5, 5]]
        assert result.left_out.values.tolist() == [[5, 5], [0, 0]]
        assert np.isnan(result.p_value[0]) and reason in result.warning.item()


def signatures(groups, values):
    """A table whose rows have these signatures, on four directions and five wavelengths."""
    curves = [
        {"wavelength": [4, 8, 16, 32, 64], "signature": own.tolist()}
        | {
            "signature_isotropic": own.mean(0).tolist(),
            "spectrum_isotropic": np.exp(own[0]).tolist(),
        }
        for own in values
    ]
    texts = list(map(json.dumps, curves))
    return table(groups, curves=texts, band_hurst=values[:, 0, 0], x_step=1, height_units="nm")


def test_the_map_says_where_the_groups_differ():
    values = np.random.default_rng(0).normal(size=(30, 4, 5))
    values[15:, 2, 1] -= 2
    values[15:, 0, 3] += np.mean(values[:15, 0, 3] - values[15:, 0, 3]) + 0.9
    result = of("band_hurst", signatures("a" * 15 + "b" * 15, values))
    welch = stats.ttest_ind(values[15:], values[:15], equal_var=False)
    np.testing.assert_allclose(result.map_statistic, welch.statistic, rtol=1e-4)
    assert np.argwhere(result.map_p_adjusted.values < 0.05).tolist() == [[2, 1]]
    assert (welch.pvalue < 0.05).sum() > 1
    assert "at a wavelength of 800 µm and θ = 45°" in findings.conclusion(
        result.expand_dims("measure")
    )
    interval = stats.ttest_1samp(values[:15], 0).confidence_interval()
    np.testing.assert_allclose(result.signature_upper[0], interval.high, atol=1e-5)
    spectrum = np.exp(values[:15, 0].mean(0)) * 0.1**2
    np.testing.assert_allclose(result.spectrum_isotropic[0], spectrum, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
def test_the_permutations_reject_one_true_null_in_twenty(paired):
    """With correlated columns, and a covariate that differs between the groups. The SE is 0.9."""
    rng, group, rejected = np.random.default_rng(4), np.tile([0, 1], 12), []
    for seed in range(600):
        covariate = rng.normal(group, 1)[:, None]
        values = rng.normal(size=(24, 6)).cumsum(1) + 2 * covariate
        values += paired * rng.normal(0, 3, (12, 1)).repeat(2, 0)
        shuffled = shuffled_statistics(values, Layout(group, covariate, paired), seed)
        rejected.append([step(shuffled).min() < 0.05 for step in (step_down, step_down_by_rank)])
    np.testing.assert_allclose(np.mean(rejected, axis=0), 0.05, atol=0.025)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"pixel_size": [0.1] * 5 + [0.11] * 5}, "differ in pixel size (100 µm in a, 110 µm in b)"),
        ({"scale_min": [2] * 5 + [4] * 5}, "differ in the shortest scale"),
        ({"blur": [0, 0, 0.1, 0, 0, 0.9, 1, 0.8, 1.1, 0.9]}, "differ in blur"),
        (
            {"noise_share": [0, 0.02, 0, 0, 0, 0.3, 0.2, 0.3, 0.2, 0.25]},
            "differ in noise (0 % in a",
        ),
        ({"length_units": ["mm"] * 5 + ["pixel"] * 5}, "pixel size is known in a and not in b"),
        ({"pixels": [10_000] * 5 + [2500] * 5}, "regions of b hold fewer pixels"),
        ({"pixel_size": [0.1] * 5 + [100] * 5, "length_units": ["mm"] * 5 + ["µm"] * 5}, ""),
        ({"blur": [0, 1, 0, 0, 0, 1, 0, 1, 0, 0]}, ""),
    ],
)
def test_what_would_pass_for_a_difference_in_texture_is_named(columns, message):
    warning = of(
        "hurst_mean", table("aaaaabbbbb", hurst_mean=FIRST + SECOND, **columns)
    ).warning.item()
    assert message in warning if message else warning == ""


def test_a_group_without_a_pixel_size_is_left_out_of_the_lengths_that_are_compared():
    lengths = {"pixel_size": [0.1] * 3 + [0.2] * 3 + [1] * 4}
    lengths["length_units"] = ["mm"] * 6 + ["pixel"] * 4
    study = table("aaabbbcccc", hurst_mean=FIRST + SECOND, **lengths)
    warning = of("hurst_mean", study).warning.item()
    assert "(100 µm in a, 200 µm in b)" in warning and "nan" not in warning


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("spread", [0.3, 100], ids=["gathered about 90°", "uniform"])
def test_directions_that_do_not_differ_are_rejected_one_time_in_twenty(paired, spread):
    """The standard error of the rate is 0.7 points. benchmarks/study.py does it with images."""
    directions = wrap_angle(np.random.default_rng(2).normal(np.pi / 2, spread, (1000, 2, 10)))
    p_values = [
        statistics.difference(*own, paired=paired, angular=True).p_value for own in directions
    ]
    assert 0.03 <= np.mean(np.less(p_values, 0.05)) <= 0.07


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": "hurst_meen"}, "Did you mean 'hurst_mean'"),
        ({"groups": list("aaaa")}, "the table has 1"),
        ({"paired": True}, "need a subject column"),
        ({"by": "sex"}, "not in the table"),
    ],
)
def test_a_comparison_that_cannot_be_made_says_why(options, message):
    with pytest.raises(AFBFError, match=message):
        afbf.compare(table("aabb", hurst_mean=FIRST[:4]), **options)

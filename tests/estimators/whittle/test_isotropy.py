import numpy as np
import pytest
from scipy import stats

import afbf
from afbf import profiles
from afbf.estimators.whittle.isotropy import isotropy_test_quietly


@pytest.mark.slow
def test_p_values_are_uniform_on_isotropic_fields():
    count = 200
    fields = afbf.simulate(
        afbf.isotropic(0.4), (65, 90), method=afbf.Stein(), samples=count, seed=1
    )
    # One field in some hundreds is too small to rule out a blur, and says so.
    tests = isotropy_test_quietly(fields, afbf.Whittle())
    for p_values in (tests.p_value, tests.hurst_p_value):
        assert (p_values < 0.05).mean() == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / count))
        assert stats.kstest(p_values, "uniform").pvalue > 0.001


def test_a_slight_anisotropy_is_found():
    fields = afbf.simulate(afbf.two_cone(0.5, 0.45, rotation=0.3), 129, samples=4, seed=1)
    assert afbf.isotropy_test(fields).p_value.max() < 0.05


def assert_chi_squared(tests, prefix):
    """The mean statistic is its degrees of freedom, from both sides."""
    statistic, freedom = tests[f"{prefix}statistic"], tests[f"{prefix}degrees_of_freedom"][0].item()
    assert statistic.mean() == pytest.approx(freedom, abs=3 * np.sqrt(2 * freedom / statistic.size))


@pytest.mark.slow
@pytest.mark.parametrize(
    "weights", [profiles.smooth(11, 1, rotation=0.4), profiles.cones(1, 4, rotation=0.3)]
)
def test_the_test_of_h_alone_ignores_the_weights(weights):
    tests = afbf.isotropy_test(afbf.simulate(afbf.AFBF(0.5, weights), 256, samples=8, seed=1))
    assert tests.p_value.max() < 1e-6
    assert_chi_squared(tests, "hurst_")


@pytest.mark.slow
def test_levelled_rows_are_not_taken_for_anisotropy():
    camera = afbf.Instrument(levelling=2, scan_lines=0.5)
    tests = afbf.isotropy_test(
        afbf.simulate(afbf.isotropic(0.5), 160, samples=16, seed=1, instrument=camera)
    )
    assert_chi_squared(tests, "")
    assert_chi_squared(tests, "hurst_")


def test_a_change_of_h_is_found_by_default():
    assert (
        afbf.isotropy_test(afbf.simulate(afbf.two_cone(0.6, 0.4), 257, seed=1)).hurst_p_value < 1e-6
    )


def test_one_sector_cannot_be_compared():
    with pytest.raises(afbf.AFBFError, match="two or more sectors"):
        afbf.isotropy_test(np.eye(40), afbf.Whittle(1))

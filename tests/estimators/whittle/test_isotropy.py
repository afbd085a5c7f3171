import numpy as np
import pytest
from scipy import stats

import afbf
from afbf import profiles


def test_p_values_are_uniform_on_isotropic_fields():
    count = 300
    fields = afbf.simulate(
        afbf.isotropic(0.4), (65, 90), method=afbf.Stein(), samples=count, seed=1
    )
    tests = afbf.isotropy_test(fields)
    for p_values in (tests.p_value, tests.hurst_p_value):
        assert (p_values < 0.05).mean() == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / count))
        assert stats.kstest(p_values, "uniform").pvalue > 0.001


def test_a_slight_anisotropy_is_found():
    fields = afbf.simulate(afbf.two_cone(0.5, 0.45, rotation=0.3), 129, samples=10, seed=1)
    assert afbf.isotropy_test(fields).p_value.max() < 0.05


def test_the_test_of_h_alone_ignores_the_weights():
    weighted = afbf.simulate(afbf.AFBF(0.5, profiles.cones(1, 2)), 129, samples=20, seed=1)
    tests = afbf.isotropy_test(weighted, afbf.Whittle(2))
    assert tests.p_value.max() < 1e-6
    assert (tests.hurst_p_value < 0.05).sum() <= 4
    rough = afbf.simulate(afbf.two_cone(0.65, 0.45), 257, seed=1)
    assert afbf.isotropy_test(rough, afbf.Whittle(2)).hurst_p_value < 1e-4


def test_one_sector_cannot_be_compared():
    with pytest.raises(afbf.AFBFError, match="two or more sectors"):
        afbf.isotropy_test(np.eye(40), afbf.Whittle(1))

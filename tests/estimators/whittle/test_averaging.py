"""Evidence, sizes and the average, against quadrature and dense Gaussian algebra."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import afbf
from afbf import Instrument, Whittle
from afbf.core.rasters import Raster
from afbf.estimators.whittle import priors
from afbf.estimators.whittle.candidates import averaged_fit
from afbf.estimators.whittle.departures import Departures
from afbf.estimators.whittle.likelihood import Point
from afbf.estimators.whittle.starts import fresh_starts, likely_terms


def likelihood_of(image, settings):
    return settings._likelihood(settings._observe(Raster(image.values, (1, 1))))


@pytest.mark.parametrize("near_the_bound", [False, True])
def test_the_evidence_is_the_integral_of_the_likelihood_over_the_priors(near_the_bound):
    image, settings = afbf.simulate(afbf.isotropic(0.5), 49, seed=1), Whittle(1)
    if near_the_bound:
        # This spectrum falls as |ξ|⁻², so half of the posterior would lie under h = 0.
        radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(49)] * 2)).clip(1 / 49)
        white = np.fft.fft2(np.random.default_rng(1).standard_normal(image.shape))
        image = image.copy(data=np.fft.ifft2(white / radius).real)
        settings = Whittle(1, pixels="bandlimited")
    likelihood = likelihood_of(image, settings)
    seen = likelihood.observation
    plain = replace(likelihood, observation=replace(seen, departures=Departures.none(seen.means)))
    fit = fresh_starts(plain)[0].maximised()
    root, steps = np.linalg.cholesky(fit.covariance), [np.linspace(-5, 5, n) for n in (151, 11)]
    points = fit.mode + np.stack(np.meshgrid(*steps), -1).reshape(-1, 2) @ root.T
    assert (points[:, 0].min() < 0) == near_the_bound
    points = points[points[:, 0] > 0]
    prior = stats.norm.logpdf(points, [0.7, 0], [0.6, 30]).sum(1)
    values = prior - [Point(plain, point).value for point in points]
    cell = np.linalg.det(root) * np.prod([own[1] - own[0] for own in steps])
    assert fit.evidence == pytest.approx(special.logsumexp(values) + np.log(cell), abs=0.05)


@given(st.integers(0, 1000), st.sampled_from([0.0, 0.05, 0.5]))
def test_a_size_has_the_posterior_that_normal_densities_give(seed, true_size):
    chance = np.random.default_rng(seed)
    information = np.geomspace(10, 1e4, 8)
    found = chance.normal(0, np.sqrt(true_size**2 + 1 / information))
    sizes = np.append(0, 0.02 * np.sqrt(2) ** np.arange(17))
    spread = np.sqrt(sizes[:, None] ** 2 + 1 / information)
    density = np.exp(stats.norm.logpdf(found, 0, spread).sum(1))
    joint = density * np.append(0.9, np.full(17, 0.1 / 17))
    size = priors.likely_size(information, (information * found) ** 2, 0.9, present=sizes[9])
    assert size.mean == pytest.approx(joint @ sizes / joint.sum())
    assert size.gain == pytest.approx(np.log(joint.sum() / density[9]))


def test_the_error_holds_the_spread_between_candidates():
    image = afbf.simulate(afbf.isotropic(0.7), 129, seed=2, instrument=Instrument(noise=0.2))
    fit = afbf.estimate(image, Whittle(1))
    average = averaged_fit(likelihood_of(image, Whittle(1)), Whittle(1)._optional, shaped=True)
    chance, count = np.random.default_rng(1), 200_000
    means, errors = np.array([(f.mode[0], f.covariance[0, 0] ** 0.5) for f in average.fits]).T
    drawn = chance.choice(len(means), count, p=average.weights)
    draws = chance.normal(means[drawn], errors[drawn])
    assert means[drawn].std() > 0.4 * draws.std(), "The candidates must disagree for this test."
    assert fit.hurst_mean == pytest.approx(draws.mean(), abs=4 * draws.std() / np.sqrt(count))
    assert fit.hurst_mean_se == pytest.approx(draws.std(), rel=4 / np.sqrt(count))
    assert fit.candidates.item().startswith(f"{average.weights[0]:.0%}: mean h {means[0]:.2f}")


def test_a_rival_has_the_same_evidence_under_the_leaders_leakage_as_under_its_own():
    image = afbf.simulate(afbf.isotropic(0.3), 257, seed=1, instrument=Instrument(roll_off=32))

    def fit_under(terms, other=None):
        likelihood = likelihood_of(image, Whittle(1)).changed(terms=terms)
        rough = fresh_starts(likelihood)[0].maximised()
        exact_at = other or rough
        shared = likelihood.changed(correction=exact_at.spectrum.correction_at(exact_at.values))
        return shared.at(rough.values, rough.sizes).maximised()

    plain, noisy = ("roll_off",), ("noise", "blur", "roll_off")
    for leader, rival in ((plain, noisy), (noisy, plain)):
        shared = fit_under(rival, fit_under(leader))
        assert shared.evidence == pytest.approx(fit_under(rival).evidence, abs=0.5)


@pytest.mark.parametrize(
    ("effects", "bends"),
    [
        ({}, set()),
        ({"spikes": 0.002}, set()),
        ({"blur": 1, "noise": 0.3, "spikes": 0.002}, {"blur"}),
    ],
)
def test_the_first_guess_takes_no_leakage_for_a_roll_off(effects, bends):
    image = afbf.simulate(afbf.isotropic(0.5), 385, seed=1, instrument=Instrument(**effects))
    likelihood = likelihood_of(image, Whittle(1))
    guess = likely_terms(lambda own: likelihood.changed(terms=tuple(own)), Whittle()._optional)
    assert guess - {"noise"} == bends


@pytest.mark.slow
def test_h_follows_a_rising_noise_without_a_jump():
    field = afbf.simulate(afbf.isotropic(0.7), 129, seed=1).values
    noise = np.diff(field).std() * np.random.default_rng(1).standard_normal(field.shape)
    fits = afbf.estimate(field + np.linspace(0, 0.4, 17)[:, None, None] * noise, Whittle(1))
    assert fits.terms[0] == "" and "noise" in fits.terms[-1].item()
    assert abs(fits.hurst_mean.diff("sample")).max() < 0.6 * fits.hurst_mean_se.max()

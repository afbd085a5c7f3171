"""The simulators that match a formula to rounding."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import afbf
from afbf.simulators.fbm import noise_amplitudes


@given(st.floats(0.01, 0.99), st.integers(2, 40), st.integers(2, 40))
def test_stein_is_exact_for_every_hurst_index_and_shape(hurst, rows, columns):
    error = afbf.simulation_error(afbf.isotropic(hurst), (rows, columns), method=afbf.Stein())
    assert error.max_error < 1e-9


def test_spectral_has_the_variogram_of_the_papers_sum_of_waves():
    model, half = afbf.two_cone(0.7, 0.3, rotation=0.3), 6
    exact = afbf.simulation_error(model, half + 1, method=afbf.Spectral()).variogram
    n = np.arange(1 - half, half + 1)
    xi1, xi2 = (np.pi * axis.ravel() for axis in np.meshgrid(n, n))
    xi1, xi2 = xi1[np.hypot(xi1, xi2) > 0], xi2[np.hypot(xi1, xi2) > 0]
    phase = exact.x.values[:, None] * xi1 + exact.y.values[:, None, None] * xi2
    summed = (1 - np.cos(phase)) @ (np.pi**2 * model.density(xi1, xi2))
    assert exact.values == pytest.approx(summed, rel=1e-10, abs=1e-12)


@given(st.floats(0.01, 0.99), st.integers(2, 300))
def test_the_embedding_has_the_covariance_of_fractional_noise(hurst, length):
    masses = noise_amplitudes(hurst, length, np.float64) ** 2
    masses[1:-1] *= 2
    covariance = np.fft.irfft(masses, norm="forward")[: length + 1]
    lag = np.arange(length + 1.0)
    expected = ((lag + 1) ** (2 * hurst) - 2 * lag ** (2 * hurst) + abs(lag - 1) ** (2 * hurst)) / 2
    assert covariance == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.9])
def test_fbm_whitens_under_the_dense_covariance(hurst):
    count = 3000
    paths = afbf.fbm(hurst, 9, samples=count, seed=1)
    assert not paths[:, 0].any()
    t = paths.x.values[1:]
    covariance = (
        t[:, None] ** (2 * hurst) + t ** (2 * hurst) - abs(t[:, None] - t) ** (2 * hurst)
    ) / 2
    white = np.linalg.solve(np.linalg.cholesky(covariance), paths.values[:, 1:].T)
    assert white @ white.T / count == pytest.approx(np.eye(8), abs=4 * np.sqrt(2 / count))

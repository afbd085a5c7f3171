"""The expected periodogram, against the one that a variogram gives by an independent route."""

from dataclasses import replace

import numpy as np
import pytest

import afbf
from afbf import Whittle
from afbf.core.grids import Grid
from afbf.estimators.whittle import prediction
from afbf.estimators.whittle.likelihood import Likelihood, Point
from afbf.estimators.whittle.response import PIVOT
from afbf.estimators.whittle.shapes import Shape
from afbf.estimators.whittle.spectrum import Spectrum
from afbf.estimators.whittle.terms import TERMS
from afbf.simulators.instrument import observed

GRID = Grid.of((97, 129), spacing=PIVOT)  # At this spacing the level is log c.
LAYOUT = Whittle()._layout(GRID.shape)


@pytest.mark.parametrize(
    ("camera", "values"),
    [
        (None, {}),
        (afbf.Instrument(blur=0.6), {"blur": [0.6, 0, 0]}),
        (afbf.Instrument(blur=1, blur_shape="lorentzian"), {"blur": [1, 0.5, 0]}),
        (afbf.Instrument(roll_off=20), {"roll_off": np.log([2 * np.pi / 20, 4])}),
    ],
)
def test_it_is_exact_to_well_within_chance(camera, values):
    model = afbf.AFBF(
        afbf.profiles.step([-0.5, 0.9], [0.3, 0.7]), afbf.profiles.step([-0.5, 0.9], [1, 3])
    )
    off = {"rows": False, "columns": False}
    seen = prediction.expect(model, GRID, observed(None, camera), LAYOUT, off, False)[0]
    spectrum = Spectrum(seen.leakage, Shape(edges=(-0.5, 0.9)), tuple(values))
    truth = {"hurst": [0, 0.3, 0.7], "level": np.log([1, 1, 3]), "edges": [-0.5, 0.9], **values}
    truth = {name: np.array(own) for name, own in truth.items()}
    expected = replace(spectrum, correction=spectrum.correction_at(truth)).expected(truth)[0]
    error = np.log(expected / seen.means / seen.scale**2)
    # Chance gives one per bin, of about 700.
    assert seen.weight @ error**2 < 1


EDGES = (-1.0, 0.1, 0.9)


@pytest.mark.parametrize(
    "shape", [Shape(edges=EDGES), Shape(edges=EDGES, hurst_order=1, level_order=2), Shape(4)]
)
@pytest.mark.parametrize("tail", [0.3, -0.2])
def test_derivatives_are_those_of_the_values(shape, tail):
    seen = prediction.blank(GRID, LAYOUT)
    likelihood = Likelihood(seen, Spectrum(seen.leakage, shape, tuple(TERMS)))
    values = {"hurst": [0.4, 0.1, 0.3, -0.1], "level": [0, 1, -1, 0.3], "sharpening": [0.4]}
    values |= {"blur": [0.5, tail, 0.4], "noise": [0.1], "blurred_noise": [0.5], "rows": [0.1] * 4}
    point = likelihood.at(values).point
    # The aliases are summed in single precision, which a shorter step would show.
    for slope, step in zip(point.slopes, 5e-4 * np.eye(len(point.parameters)), strict=True):
        above, below = (Point(likelihood, point.parameters + s * step).expected for s in (1, -1))
        assert np.log(above / below) / 1e-3 == pytest.approx(slope, abs=1e-3 * max(1, *abs(slope)))

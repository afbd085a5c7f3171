"""Finding an instrument. The filters here are SciPy's, and so independent of `afbf.Instrument`."""

import io
import re

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import afbf
from afbf import AFBFError, Instrument, Whittle
from afbf.estimators.stacks import estimate_quietly

MODEL, SIDE = afbf.two_cone(0.6, 0.45, rotation=0.4), 257
STEP = float(np.sqrt(MODEL.variogram(1 / 256, 0) + MODEL.variogram(0, 1 / 256)))


def seen_through(**effects):
    return afbf.simulate(MODEL, SIDE, seed=1, instrument=Instrument(**effects))


def assert_right(fit, widest):
    assert fit.verdict in ("good", "approximate")
    assert (abs(fit.hurst - MODEL.hurst(fit.angle.values)) < 3.5 * fit.hurst_se).all()
    assert fit.hurst_se.max() < widest


@pytest.mark.parametrize(
    ("effects", "terms", "sizes", "widest"),
    [
        ({}, "", {"blur": 0, "noise": 0}, 0.025),
        ({"blur": 1, "noise": 0.3}, "noise blur", {"blur": 1, "noise": 0.3 * STEP}, 0.07),
        ({"blur": 1, "blur_shape": "lorentzian", "noise": 0.2}, "noise blur", {"blur": 1}, 0.08),
        ({"roll_off": 32}, "roll_off", {"roll_off": 32}, 0.04),
        ({"scan_lines": 1}, "rows", {"scan_lines": STEP}, 0.03),
        (
            {"scan_lines": 0.7, "scan_length": 16, "scan_axis": "columns"},
            "columns",
            {"scan_lines": 0.7 * STEP},
            0.04,
        ),
        ({"levelling": 3}, "levelled", {}, 0.03),
        ({"spikes": 0.003}, "spikes", {"spikes": 0.003}, 0.025),
        ({"hum": 1}, "hum", {"hum": STEP}, 0.025),
    ],
)
def test_each_effect_is_found_with_its_size(effects, terms, sizes, widest):
    fit = afbf.estimate(seen_through(**effects))
    assert fit.terms == terms
    assert len(fit.notes.item().splitlines()) == len(terms.split())
    assert_right(fit, widest)
    for name, size in sizes.items():
        assert abs(fit[name] - size) <= 4 * fit[f"{name}_se"] <= size


def jpeg(image):
    grey = np.round(255 * (image - image.min()) / np.ptp(image)).astype("u1")
    Image.fromarray(grey).save(file := io.BytesIO(), "JPEG", quality=90)
    return np.asarray(Image.open(file))


DISC = np.hypot(*np.mgrid[-2:3, -2:3]) <= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "term"),
    [
        (lambda image: 2 * image - ndimage.gaussian_filter(image, 1.5), "sharpening"),
        (lambda image: ndimage.gaussian_filter(image, 0.5), "sharpening"),
        (lambda image: ndimage.convolve(image, DISC / DISC.sum()), "blur"),
        (jpeg, "jpeg"),
    ],
    ids=["unsharp mask", "smoothing", "disc", "jpeg"],
)
def test_digital_processing_is_fitted_or_left_out(change, term):
    fit = afbf.estimate(change(afbf.simulate(MODEL, 396, seed=1).values)[5:-7, 5:-7])
    assert term in fit.terms.item().split()
    assert_right(fit, 0.12)


def test_noise_that_went_through_the_blur_is_fitted():
    field = afbf.simulate(MODEL, 396, seed=1).values
    first, second = np.diff(field).std() * np.random.default_rng(1).standard_normal((2, 396, 396))
    image = ndimage.gaussian_filter(field + 2 * first, 1.0) + 0.1 * second
    fit = afbf.estimate(image[6:-6, 6:-6])
    assert "blurred_noise" in fit.terms.item()
    assert_right(fit, 0.12)


def test_the_level_is_less_sure_than_the_differences_under_blur():
    fit = afbf.estimate(seen_through(blur=1, noise=0.3))
    assert fit.hurst_mean_se > 1.5 * fit.hurst_difference_se.max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effects", "off", "terms"),
    [
        ({"blur": 0.5}, {"blur": False, "sharpening": False}, {"blur", "sharpening"}),
        ({"roll_off": 32}, {"roll_off": False}, {"roll_off"}),
        ({"scan_lines": 1}, {"scan_lines": "columns"}, {"rows"}),
        ({"spikes": 0.003, "hum": 1}, {"outliers": False}, {"spikes", "hum"}),
    ],
)
def test_each_can_be_switched_off(effects, off, terms):
    image = afbf.simulate(afbf.isotropic(0.5), 193, seed=1, instrument=Instrument(**effects))
    fit = estimate_quietly(image, Whittle(1, scales=(1, 99), **off))
    assert not terms & set(fit.terms.item().split())


def test_true_fits_a_term_without_evidence():
    plain, forced = (
        afbf.estimate(seen_through(), Whittle(blur=choice)) for choice in ("auto", True)
    )
    assert "blur" in forced.terms.item()
    assert forced.blur < 0.2
    assert forced.hurst_mean_se > 1.3 * plain.hurst_mean_se
    assert Whittle(blur=True) != Whittle(blur=1.0)


def test_notes_give_heights_in_the_images_unit_with_their_intervals():
    image = seen_through(noise=1)
    plain = afbf.estimate(image)
    notes = afbf.estimate((image * 1e-7).assign_attrs(units="m")).notes.item()
    value, margin = map(float, re.search(r"of (\S+) ± (\S+) nm was fitted", notes).groups())
    assert value == pytest.approx(100 * plain.noise.item(), rel=0.05)
    assert margin == pytest.approx(196 * plain.noise_se.item(), rel=0.05)


def test_a_known_blur_or_mtf_narrows_the_errors_in_any_units():
    image = seen_through(blur=1, noise=0.3)
    image = image.assign_coords(
        {dim: (image[dim] * 256 * 50).assign_attrs(units="µm") for dim in "xy"}
    )
    frequency = np.linspace(0, 10, 11)  # Cycles per mm, up to that of the pixels' Nyquist limit.
    mtf = np.column_stack([frequency, np.exp(-2 * (np.pi * 0.05 * frequency) ** 2)])
    found = afbf.estimate(image)
    assert "µm" in found.notes.item()
    for settings in (
        Whittle(blur=1),
        Whittle(blur=50, units="image"),
        Whittle(blur=mtf, units="mm"),
    ):
        assert afbf.from_description(afbf.describe(settings)) == settings
        fit = afbf.estimate(image, settings)
        assert_right(fit, 0.04)
        assert fit.blur == pytest.approx(1, abs=0.01)
        assert fit.hurst_mean_se < found.hurst_mean_se / 2


def test_a_known_roll_off_is_kept():
    fit = afbf.estimate(seen_through(roll_off=32), Whittle(roll_off=32))
    assert (fit.roll_off.item(), fit.roll_off_se.item()) == pytest.approx((32, 0))
    assert_right(fit, 0.04)


@pytest.mark.slow
def test_physical_scales_are_the_same_wavelengths_at_any_pixel_size():
    image, settings = seen_through(), Whittle(2, scales=(0.4, 3.2), units="mm")
    for width in (50, 100):
        coords = {dim: (image[dim] * 256 * width).assign_attrs(units="µm") for dim in "xy"}
        fit = estimate_quietly(image.assign_coords(coords), settings)
        assert [fit.scale_min * width, fit.scale_max * width] == pytest.approx([400, 3200])
    with pytest.raises(AFBFError, match="no physical pixel size"):
        afbf.estimate(image, settings)

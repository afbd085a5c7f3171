"""Steadiness and error bars on stand-ins for real textures, which NumPy and SciPy make alone."""

import json

import numpy as np
import pytest
from scipy import ndimage

import afbf
from afbf import Whittle
from afbf.estimators.stacks import estimate_quietly
from afbf.estimators.whittle.fitted import left_out

BARE = {"blur": False, "roll_off": False, "sharpening": False, "noise": False, "scan_lines": False}


def coloured(power, side, chance):
    """A part of a periodic field, whose spectrum is a function of |ξ| and θ."""
    x, y = 2 * np.pi * np.fft.rfftfreq(2 * side), 2 * np.pi * np.fft.fftfreq(2 * side)[:, None]
    radius = np.maximum(np.hypot(x, y), x[1])
    white = np.fft.rfft2(chance.standard_normal((2 * side, 2 * side)))
    return np.fft.irfft2(white * np.sqrt(power(radius, np.arctan2(y, x))))[:side, :side]


def bone(seed, side=400):
    """Trabeculae of one size and direction, under blurred noise, white noise and column offsets."""
    chance = np.random.default_rng(seed)

    def power(radius, theta):
        trabeculae = 3000 * np.exp(1.6 * np.cos(2 * theta - 0.3)) / (1 + (radius / 0.35) ** 5)
        return trabeculae + 0.5 / radius**2 + 25 / (1 + radius**2) ** 2 + 0.5

    return coloured(power, side, chance) + chance.normal(0, 0.5, side)


def grains(seed, side=200):
    """Domes of about one size, which meet in creases, seen through a blunt and noisy probe."""
    chance = np.random.default_rng(seed)
    distance = ndimage.distance_transform_edt(chance.random((side, side)) > 0.005)
    surface = ndimage.gaussian_filter(-(distance**2), 1.0)
    return surface + chance.normal(0, 0.3, surface.shape)


def uneven(seed, side=200):
    """A true field with patches of contrast, a little noise and some dust."""
    chance = np.random.default_rng(seed)
    field = afbf.simulate(afbf.isotropic(0.4), side, seed=seed).values
    field = field - ndimage.gaussian_filter(field, 30)
    gain = ndimage.gaussian_filter(chance.standard_normal(field.shape), 20)
    image, step = field * np.exp(0.25 * gain / gain.std()), np.diff(field).std()
    image[50:53, 120:124] += 20 * step
    return image + chance.normal(0, 0.3 * step, field.shape)


def fitted(image, estimator=None):
    return estimate_quietly(image, estimator or Whittle())


@pytest.fixture(scope="module", params=[bone, grains, uneven])
def texture(request):
    image = request.param(seed=1)
    return image, fitted(image)


def test_a_crop_moves_h_by_a_fraction_of_its_error(texture):
    image, whole = texture
    cropped = fitted(image[4:, 4:])
    assert abs(cropped.hurst_mean - whole.hurst_mean) < 0.5 * whole.hurst_mean_se
    assert cropped.hurst_mean_se / whole.hurst_mean_se == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("turn", [np.fliplr, np.transpose])
def test_a_flip_or_a_transposition_changes_nothing(texture, turn):
    image, whole = texture
    turned = fitted(turn(image))
    # Only rounding differs.
    assert abs(turned.hurst_mean - whole.hurst_mean) < 1e-4
    assert turned.hurst_mean_se == pytest.approx(whole.hurst_mean_se.item(), rel=1e-3)
    assert turned.spikes == pytest.approx(whole.spikes.item())


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{}, {"blur": 2.0, "roll_off": 50.0, "scales": (3, 90), "units": "image"}]
)
def test_oblong_pixels_give_the_same_lengths_whichever_side_is_the_width(settings):
    camera = afbf.Instrument(blur=2, roll_off=50, noise=0.3, hum=3, hum_period=12, hum_angle=0.5)
    tall = afbf.simulate(afbf.isotropic(0.6), (600, 257), seed=1, spacing=1, instrument=camera)[::3]
    fits = [fitted(image, Whittle(**settings)) for image in (tall, tall.rename(x="y", y="x"))]
    frequencies = np.meshgrid(*[np.linspace(-0.49, 0.48, 150)] * 2)

    def in_image_units(fit, order):
        lengths = fit[["blur", "roll_off", "scale_min", "scale_max"]].to_array() * fit.pixel_width
        record = json.loads(fit.profiles.item())
        return [
            fit.hurst_mean.item(),
            *lengths.values,
            record.get("blur", [0])[0] * fit.pixel_width,
            np.exp(-record["roll_off"][0]) * fit.pixel_width,
            afbf.variogram(afbf.fitted_model(fit), [3.0], [3.0]).item(),
            *fit.scale.values[:15] * fit.pixel_width,
            left_out(fit, *frequencies[::order]).mean(),
        ]

    assert in_image_units(fits[1], -1) == pytest.approx(in_image_units(fits[0], 1), rel=1e-3)
    assert fits[1].blur * fits[1].pixel_width == pytest.approx(2, rel=0.15)


def test_the_extremes_are_those_of_the_curve_or_missing(texture):
    fit = texture[1]
    for name, curve in (("min", fit.hurst_profile.min()), ("max", fit.hurst_profile.max())):
        at = fit.isel(theta=getattr(fit.hurst_profile, f"arg{name}")("theta"))
        vague = at.hurst_profile_upper - at.hurst_profile_lower > 0.6 or not 0.025 < curve < 1.995
        assert fit[f"hurst_{name}"] == curve or (vague and fit[f"hurst_{name}"].isnull())


def test_no_fractal_dimension_comes_from_a_bound():
    def power(radius, theta):
        return radius ** (-2 * np.where(abs(theta) < 0.12, -0.3, 0.5) - 2)

    image = coloured(power, 200, np.random.default_rng(1))
    fit = fitted(image, Whittle(pixels="bandlimited", **BARE))
    assert fit.verdict == "approximate" and "lower bound" in fit.warning.item()
    assert fit.hurst_profile.min() == 0.02
    summary = afbf.summary(fit)
    assert summary[["hurst_min", "fractal_dimension", "anisotropy"]].to_array().isnull().all()
    assert summary.hurst_max == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
def test_less_of_a_bone_earns_no_better_verdict_and_no_narrower_error():
    image = bone(seed=2)
    whole, halves = fitted(image), fitted(np.stack([image[:200], image[200:]]))
    assert "good" not in {whole.verdict.item(), *halves.verdict.values}
    assert (halves.hurst_mean_se > 0.7 * whole.hurst_mean_se).all()
    assert (abs(halves.hurst_mean - whole.hurst_mean) < 2 * halves.hurst_mean_se).all()


def test_uneven_contrast_widens_the_error_gradually_and_as_a_taper_would():
    fields = afbf.simulate(afbf.isotropic(0.5), 193, samples=5, seed=1).values
    fields, ramp = fields - ndimage.gaussian_filter(fields, (0, 40, 40)), np.linspace(-1, 1, 193)
    even, slight, more, steep = (
        fitted(fields * (1 + size * ramp), Whittle(1, scales=(1, 32), **BARE))
        for size in (0, 0.1, 0.12, 0.6)
    )
    assert abs(more.hurst_mean_se / slight.hurst_mean_se - 1).max() < 0.05
    gain = 1 + 0.6 * ramp
    fewer = np.mean(gain**4) / np.mean(gain**2) ** 2
    widening = (steep.hurst_mean_se / even.hurst_mean_se).median()
    assert widening == pytest.approx(np.sqrt(fewer), rel=0.05)
    assert "varies from place to place" in steep.notes[0].item() and even.notes[0] == ""


def wavy(common, directed, seed):
    """h = 0.5, but for smooth random waves in the logarithm of the spectrum."""
    chance = np.random.default_rng(seed)

    def waves(radius):
        rates, phases = chance.normal(0, 1 / 1.4, 30), chance.uniform(0, 2 * np.pi, 30)
        return np.cos(np.log2(radius)[..., None] * rates + phases).sum(-1) / np.sqrt(15)

    def power(radius, theta):
        grid = np.geomspace(radius.min(), radius.max(), 200)
        mean, *others = (np.interp(radius, grid, waves(grid)) for _ in range(7))
        patterns = [wave(2 * k * theta) / k for k in (1, 2, 3) for wave in (np.cos, np.sin)]
        turning = sum(own * pattern for own, pattern in zip(others, patterns, strict=True))
        return radius**-3 * np.exp(common * mean + directed * turning)

    return coloured(power, 160, chance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("common", "directed", "name"),
    [
        (0.15, 0, "hurst_mean"),
        (0.7, 0, "hurst_mean"),
        pytest.param(0.3, 0.4, "hurst_difference", marks=pytest.mark.slow),
    ],
    ids=["slight", "large", "directed"],
)
def test_errors_hold_what_a_random_departure_does(common, directed, name):
    count = 24
    images = np.array([wavy(common, directed, seed) for seed in range(count)])
    fits = fitted(images, Whittle(harmonics=3 if directed else 1, pixels="bandlimited", **BARE))
    error = fits[name] - 0.5 * (name == "hurst_mean")
    # A fit that misses a slight departure is too sure, so the errors are pooled before the ratio.
    ratio = np.sqrt((error**2).mean() / (fits[f"{name}_se"] ** 2).mean())
    assert np.log(ratio) == pytest.approx(0, abs=3 / np.sqrt(2 * count))

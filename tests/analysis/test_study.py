import json
import threading

import numpy as np
import pytest
import xarray as xr
from distributed import Client
from scipy import ndimage

import afbf
from afbf import AFBFError, AFBFWarning
from afbf.analysis import Region, read_regions
from afbf.analysis.images import named_images

pytestmark = pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")

RADON = afbf.Radon()


@pytest.mark.slow
def test_a_folder_goes_from_files_to_a_difference(folder, tmp_path):
    estimator, seen = afbf.Whittle(2), []
    with pytest.warns(AFBFWarning) as caught:
        table = afbf.analyse(
            folder, estimator, groups=folder / "groups.csv", workers=2, callback=seen.append
        )
    assert "match no file: lost.png" in " ".join(str(warning.message) for warning in caught)
    assert table.file.values.tolist() == ["broken.npy", *(f"scan{k}.npy" for k in range(8, 14))]
    assert (seen[0].done, seen[-1].done, seen[-1].total) == (0, 7, 7)
    assert table.verdict[0] == "failed"
    assert "broken.npy" in table.error[0].item()

    row, fit = table.sel(image="scan9.npy"), afbf.estimate(np.load(folder / "scan9.npy"), estimator)
    for name in ("hurst_mean", "hurst_min_se", "anisotropy", "band_anisotropy", "scale_max"):
        assert row[name] == pytest.approx(fit[name].item(), rel=1e-3)
    assert (row.direction, row.group) == (
        pytest.approx(fit.band_direction.item(), abs=0.01),
        "rough",
    )

    result = afbf.compare(table).sel(measure="hurst_mean")
    assert result.difference_lower < 0.4 < result.difference_upper
    assert result.p_adjusted < 0.05
    table.to_netcdf(tmp_path / "table.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "table.nc"), table)


def test_each_region_has_a_row_and_is_recorded(folder):
    regions = [
        Region("left", box=(0, 80, 0, 48)),
        Region("left", box=(0, 40, 0, 48), file="scan9"),
        Region("outside", box=(0, 81, 0, 48)),
    ]
    table = afbf.analyse(str(folder / "scan[89].npy"), RADON, regions=regions)
    assert table.region.values.tolist() == ["left", "outside"] * 2
    assert table.pixels.values[::2].tolist() == [80 * 48, 40 * 48]
    expected = afbf.estimate(np.load(folder / "scan9.npy")[:40, :48], RADON)
    row = table.sel(image="scan9.npy [left]")
    assert (row.verdict, row.outline) == (expected.verdict, "rows 0 to 39, columns 0 to 47")
    band = afbf.anisotropy(np.load(folder / "scan9.npy")[:40, :48]).band_anisotropy
    assert row.band_anisotropy == pytest.approx(band.item(), abs=0.01)
    assert "must lie within" in table.error[1].item()
    assert set(read_regions(table.regions.encode())) == set(regions)


def test_images_with_different_pixels_are_fitted_over_the_same_wavelengths():
    fine = afbf.simulate(afbf.isotropic(0.5), 193, seed=1, spacing=0.1)
    for dim in "xy":
        fine[dim].attrs["units"] = "mm"
    coarse = fine[::2, ::2].assign_coords(
        {d: (d, fine[d].values[::2] * 1000, {"units": "µm"}) for d in "xy"}
    )
    table = afbf.analyse([fine, coarse], afbf.Whittle(1, scales=(0.8, 4), units="mm"))
    assert table.length_units.values.tolist() == ["mm", "µm"]
    assert table.pixel_size.values == pytest.approx([0.1, 200])
    assert table.scale_min.values == pytest.approx([0.8, 800], rel=0.13)
    assert table.scale_max.values == pytest.approx([4, 4000], rel=0.13)


def in_units(image, unit, factor=1):
    coords = {dim: (dim, image[dim].values * factor, {"units": unit}) for dim in "xy"}
    return image.assign_coords(coords)


def test_one_band_serves_images_whose_pixels_differ():
    """One surface with a knee, scanned at two pixel sizes and stored in different units."""
    camera = afbf.Instrument(blur=2.5)
    fine = afbf.simulate(afbf.isotropic(0.5), 321, seed=1, spacing=0.1, instrument=camera)
    fine = in_units(fine, "mm").assign_attrs(units="µm")
    coarse = (in_units(fine[::2, ::2], "µm", 1000) * 1000).assign_attrs(units="nm")
    table = afbf.analyse({"fine": fine, "coarse": coarse}, fit=False)
    assert (table.band_scale_min.units, table.rms_height.units, table.attrs["warning"]) == (
        "mm",
        "µm",
        "",
    )
    np.testing.assert_allclose([table.band_scale_min, table.band_scale_max], [[0.8] * 2, [6.4] * 2])
    for name in ("band_hurst", "variogram_hurst", "band_power", "rms_height", "correlation_length"):
        assert table[name][1] == pytest.approx(table[name][0].item(), rel=0.04), name
    assert abs(afbf.measure(fine).variogram_hurst - table.variogram_hurst[0]) > 0.05
    curves = afbf.analysis.signature(table).sel(wavelength=slice(1.5, 5))
    np.testing.assert_allclose(*curves.spectrum_isotropic, rtol=0.05)
    assert curves.signature.dims == ("image", "angle", "wavelength")
    assert len(table.to_dataframe()) == 2 and set(table.verdict.values) == {"not fitted"}
    in_pixels = afbf.analyse([fine, coarse], fit=False, scales=(4, 16))
    assert "not all measured over the same wavelengths" in in_pixels.attrs["warning"]


def test_the_smallest_region_sets_the_band_and_the_fits_stay(folder):
    regions = {"large": (0, 80, 0, 96), "small": (0, 48, 0, 48)}
    table = afbf.analyse(folder / "scan8.npy", RADON, regions=regions)
    assert table.band_scale_max.values == pytest.approx([12, 12])
    image = np.load(folder / "scan8.npy")
    assert table.band_hurst[0] == pytest.approx(afbf.measure(image, (4, 12)).band_hurst.item())
    fitted = afbf.estimate(image, RADON).hurst.values.mean()
    assert table.hurst_mean_as_fitted[0] == pytest.approx(fitted)


def test_one_tiny_image_does_not_take_the_band_from_the_rest():
    image = afbf.simulate(afbf.isotropic(0.5), 64, seed=1).values
    table = afbf.analyse([image, image.T, image[:20, :20]], fit=False)
    assert table.band_scale_max.values == pytest.approx([16, 16, 5])
    assert "not all measured over the same wavelengths" in table.attrs["warning"]


def test_an_image_that_cannot_be_fitted_keeps_its_measurements(folder):
    table = afbf.analyse(folder / "scan8.npy", afbf.Radon(dilations=(1, 64)))
    assert (table.verdict.item(), bool(table.error.item())) == ("failed", True)
    assert table.variogram_hurst.item() == pytest.approx(0.3, abs=0.05)


@pytest.mark.slow
def test_one_texture_at_two_levels_of_noise_is_warned_of():
    cameras = [afbf.Instrument(noise=noise) for noise in (0.2, 0.8) for _ in range(4)]
    model = afbf.isotropic(0.5)
    images = [afbf.simulate(model, 129, seed=k, instrument=own) for k, own in enumerate(cameras)]
    table = afbf.analyse(images, afbf.Whittle(1), groups=list("aaaabbbb"), workers=1)
    assert "The groups differ in noise" in afbf.compare(table).warning.item()


@pytest.mark.slow
def test_a_pixel_size_that_replaces_a_files_own_is_noted_and_scales_the_roll_off(tmp_path):
    camera = afbf.Instrument(roll_off=24)
    image = afbf.simulate(afbf.isotropic(0.5), 161, seed=1, spacing=40, instrument=camera)
    for dim in "xy":
        image[dim].attrs["units"] = "nm"
    afbf.write_image(image, path := tmp_path / "scan.nc")
    own, given = (
        afbf.analyse(path, afbf.Whittle(1), read=read)
        for read in (None, {"pixel_size": 2, "units": "mm"})
    )
    assert "replaces" not in own.notes.item()
    assert "replaces the file's own, 40 nm." in given.notes.item()
    assert [own.roll_off.item(), given.roll_off.item()] == pytest.approx([960, 48], rel=0.2)


def test_an_empty_folder_is_said_to_be_one(tmp_path):
    assert "holds no images" in afbf.analyse([tmp_path]).error.item()


def test_a_verdict_that_does_not_settle_h_leaves_the_measurements():
    y, x = np.mgrid[:96, :96]
    disc = np.hypot(x - 48, 2 * (y - 48)) < 40
    streaks = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=x.shape), (0.7, 4))
    row = afbf.analyse(100 * disc + streaks).isel(image=0)
    assert row.verdict in ("undetermined", "misfit")
    assert np.isnan([row.hurst_mean, row.hurst_min, row.hurst_max, row.anisotropy_se]).all()
    assert np.isfinite([row.band_hurst, row.variogram_hurst, row.correlation_length]).all()
    assert abs(row.direction) == pytest.approx(np.pi / 2, abs=0.1)


def test_cancelling_keeps_the_rows_that_are_done(folder):
    cancel = threading.Event()

    class Cancelling(afbf.Radon):
        def fit(self, raster):
            cancel.set()
            return super().fit(raster)

    files = [folder / f"scan{k}.npy" for k in (8, 9, 10)]
    table = afbf.analyse(files, Cancelling(), workers=1, cancel=cancel)
    assert "Cancelled" in table.error[-1].item()
    assert table.file.values.tolist() == [path.name for path in files]


@pytest.mark.slow
def test_a_cluster_gives_the_same_table(folder):
    files = [folder / "scan8.npy", folder / "missing.npy"]
    read = {"pixel_size": 2, "units": "nm"}
    with Client(processes=False, dashboard_address=None, set_as_default=False) as client:
        table = afbf.analyse(files, RADON, read=read, client=client)
    xr.testing.assert_identical(table, afbf.analyse(files, RADON, read=read))
    assert (table.pixel_size[0], json.loads(table.read)) == (2, read)


def test_folders_enter_names_only_to_tell_files_apart(tmp_path):
    for name in ("Doe/ill/1.png", "Doe/well/1.png", "Doe/well/.hidden.png"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert list(named_images(tmp_path)) == ["ill/1.png", "well/1.png"]
    assert list(named_images([tmp_path / "Doe/ill", tmp_path / "Doe/ill/1.png"])) == ["1.png"]
    assert list(named_images(np.zeros((2, 9, 9)))) == ["image 0", "image 1"]


@pytest.mark.parametrize(
    ("images", "options", "message"),
    [
        ("nowhere/*.png", {}, "no image file at nowhere"),
        ([], {}, "no images"),
        (["a.png"], {"read": {"pixelsize": 1}}, "Did you mean 'pixel_size'"),
        (["a.png"], {"groups": b"name,class"}, "file and group"),
        (["a.png"], {"primary": "band_hurts"}, "primary must be"),
        (["a.png"], {"estimator": "whittle"}, "must be an estimator"),
    ],
)
def test_bad_arguments_fail_before_any_work(images, options, message):
    with pytest.raises(AFBFError, match=message):
        afbf.analyse(images, **options)

"""Which files a study takes, with which masks, and what its report shows of them."""

import base64
import io
import re

import numpy as np
import pandas as pd
import pydicom
import pytest
import xarray as xr
from PIL import Image
from roifile import ROI_TYPE, ImagejRoi

import afbf
from afbf import AFBFError, AFBFWarning, cli, widgets
from afbf.analysis.images import named_images

QUICK = afbf.Radon()
PIXELS = np.random.default_rng(0).normal(size=(70, 90)).cumsum(0).cumsum(1)
pytestmark = pytest.mark.filterwarnings("ignore:.* rows ")


def roi(right):
    return ImagejRoi(roitype=ROI_TYPE.RECT, left=0, top=0, right=right, bottom=60).tobytes()


@pytest.fixture
def scans(tmp_path):
    """Three images, of which one has a mask of its own name, one a selection, and one neither."""
    (tmp_path / "masks").mkdir()
    for name in "abc":
        np.save(tmp_path / f"{name}.npy", PIXELS)
    Image.fromarray(np.pad(np.ones((50, 40), bool), [(20, 0), (50, 0)])).save(
        tmp_path / "masks" / "a.png"
    )
    (tmp_path / "b.roi").write_bytes(roi(70))
    sheet = "file,group,Mask\na.npy,x,masks\\a.png\nb,x,b.roi\nc,x,\nabsent,x,absent.png\n"
    (tmp_path / "study.csv").write_text(sheet)
    return tmp_path


def test_unread_scans_and_links_are_mentioned(scans):
    (scans / "d.sxm").write_bytes(b":NANONIS_VERSION:")
    (scans / "README.md").write_text("Notes")
    (scans / "latest").symlink_to("masks")
    (scans / "masks" / "up").symlink_to("..")
    (scans / "copy.npy").hardlink_to(scans / "c.npy")
    found = named_images(scans, besides=[scans / "study.csv"])
    assert list(found) == ["a.npy", "b.npy", "c.npy", "a.png"]
    assert found["a.png"] == str(scans / "masks" / "a.png")
    assert [line.split(": ")[1] for line in found.cautions] == ["d.sxm.", "copy.npy, a.png."]
    with pytest.warns(AFBFWarning, match="in no format that is read|count once"):
        assert "d.sxm" in afbf.analyse([scans / "a.npy", scans], QUICK, workers=1).attrs["warning"]


def test_a_mask_column_gives_each_image_its_mask(scans):
    with pytest.warns(AFBFWarning, match=r"measured whole: c\.npy|match no file: absent"):
        table = afbf.analyse(scans, QUICK, groups=scans / "study.csv")
    assert table.image.values.tolist() == ["a.npy [mask]", "b.npy [mask]", "c.npy"]
    assert table.pixels.values.tolist() == [2000, 4200, 6300]
    rows = [{"file": "b", "mask": "b.roi"}]
    cut = afbf.analyse(scans / "b.npy", QUICK, regions=(10, 70, 20, 90), groups=rows)
    assert cut.pixels.item() == 50 * 50
    with pytest.raises(AFBFError, match=r"not found: lost\.png \(for a\.npy\)"):
        afbf.analyse(scans / "a.npy", groups=b"file,mask\na,lost.png")


def test_images_and_masks_may_have_the_same_names(scans):
    (scans / "images").mkdir()
    afbf.write_image(PIXELS, scans / "images" / "a.png")
    (scans / "one.csv").write_text("file,mask\na.png,masks/a.png")
    table = afbf.analyse([scans / "images", scans / "masks"], QUICK, groups=scans / "one.csv")
    assert (table.image.item(), table.pixels.item()) == ("images/a.png [mask]", 2000)


def thumbnails(page):
    found = re.findall(r'<img src="data:image/jpeg;base64,([^"]+)"', page.read_text("utf-8"))
    return [np.array(Image.open(io.BytesIO(base64.b64decode(own))), int) for own in found]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
def test_the_command_reads_masks_and_its_report_shows_them(scans, tmp_path_factory, capsys):
    page = tmp_path_factory.mktemp("out") / "study.html"
    words = f"estimate {scans} --groups {scans}/study.csv --estimator radon --report {page}".split()
    assert cli.main(words) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert table.pixels.unique().tolist() == [2000, 4200, 6300]
    assert "thumbnail" not in table
    masked, _, whole = thumbnails(page)
    rows, columns = np.nonzero(masked[..., 0] - masked[..., 2] > 150)
    corners = np.array([rows.min(), rows.max(), columns.min(), columns.max()]) * 90 / 160
    assert corners == pytest.approx([20, 70, 50, 90], abs=1.5)
    assert np.ptp(whole, axis=-1).max() < 10
    assert cli.main([*words, "--no-thumbnails"]) == 0
    assert not thumbnails(page)
    capsys.readouterr()
    cli.main(f"estimate {scans}/a.npy --region {scans}/b.roi --mask {scans}/masks/a.png".split())
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).pixels[0] == 40 * 20


def test_thumbnails_are_stored_with_the_table_unless_switched_off(tmp_path):
    afbf.analyse([PIXELS], QUICK).to_netcdf(tmp_path / "table.nc")
    table, page = xr.load_dataset(tmp_path / "table.nc"), tmp_path / "page.html"
    for shown in (True, False):
        afbf.report(table, page, thumbnails=shown)
        assert len(thumbnails(page)) == shown
    assert afbf.analyse([PIXELS], QUICK, thumbnails=False).thumbnail.item() == ""


def test_left_and_right_views_are_warned_of_and_can_be_mirrored():
    model = afbf.AFBF(0.5, afbf.profiles.smooth(1, 0.05, rotation=0.5))
    field, views = afbf.simulate(model, 96, seed=1).values, {}
    for side, values in (("L", field), ("R", field[:, ::-1])):
        scan = pydicom.Dataset()
        scan.SOPClassUID, scan.ImageLaterality = pydicom.uid.SecondaryCaptureImageStorage, side
        scan.set_pixel_data((3000 * (values - values.min())).astype("u2"), "MONOCHROME2", 16)
        scan.save_as(file := io.BytesIO(), enforce_file_format=True)
        views[side] = file.getvalue()
    with pytest.warns(AFBFWarning, match="1 left and 1 right views are mirror images"):
        left, right = afbf.analyse(views, QUICK).direction.values
    assert (left, right) == pytest.approx((0.5, -0.5), abs=0.1)
    turned = afbf.analyse(views, QUICK, read={"mirror_to": "left"})
    assert turned.direction.values == pytest.approx([left, left])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
@pytest.mark.parametrize("step", [1, -1])
def test_the_dashboard_takes_masks_and_their_sheet_in_any_order(scans, step):
    view = widgets.AnalyseView(estimator="radon")
    view.__panel__()
    for path in sorted(path for path in scans.rglob("*.*"))[::step]:
        view._files.take(path.name, path.read_bytes())
    assert view.table.sortby("file").pixels.values.tolist() == [2000, 4200, 6300]
    view._files.take("RoiSet.roi", roi(80))
    assert view.table.pixels.sel(image="c.npy [RoiSet]") == 4800


@pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")
def test_an_uploaded_sheet_cannot_name_a_file_on_the_server(scans):
    view = widgets.AnalyseView({"a.npy": PIXELS}, estimator="radon")
    view.__panel__()
    view._files.take("study.csv", f"file,group,mask\na,x,{scans / 'b.roi'}".encode())
    assert view.table.pixels.item() == 6300
    assert "Drop these masks too" in view._files._held.object

import csv
import io
import re
from datetime import date
from html.parser import HTMLParser

import numpy as np
import pytest
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, SecondaryCaptureImageStorage, generate_uid

import afbf
from afbf import AFBFError
from afbf.analysis.table import table_rows
from afbf.io.tables import csv_text

pytestmark = pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")

MARKUP = "=<img src=x onerror=alert(1)></script>"


class Page(HTMLParser):
    """What a reader sees, and what the page would fetch."""

    def __init__(self, path):
        super().__init__()
        self.source, self.text, self.links, self.figures = path.read_text("utf-8"), "", [], 0
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.links += [v for k, v in attrs if k in ("src", "href") and not v.startswith("data:")]
        self.figures += tag == "figure"

    def handle_data(self, data):
        self.text += "" if self.cdata_elem else f"{data} ".replace("\xa0", " ")


def write_dicom(path, seed):
    field = afbf.simulate(afbf.isotropic(0.5), 97, seed=seed).values
    data = Dataset()
    data.file_meta = FileMetaDataset()
    data.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    data.SOPClassUID, data.SOPInstanceUID = SecondaryCaptureImageStorage, generate_uid()
    data.PatientName, data.PatientID, data.PixelSpacing = "Quixote^Alonso", "ID7731905", [0.2, 0.2]
    data.set_pixel_data((30_000 + 1000 * field).astype(np.uint16), "MONOCHROME2", 16)
    data.save_as(path, enforce_file_format=True)


def test_a_studys_report_is_whole_and_its_names_stay_text(tmp_path):
    (folder := tmp_path / "Quixote").mkdir()
    for seed in range(3):
        write_dicom(folder / f"{seed}.dcm", seed)
    files = {MARKUP: folder / "0.dcm", "b": folder / "1.dcm", "c": folder / "2.dcm"}
    halves = {"top": (0, 64, 0, 97), MARKUP: (33, 97, 0, 97)}
    table = afbf.analyse(files, afbf.Whittle(1), regions=halves, groups=[MARKUP] * 3)
    comparison = afbf.compare(table, by="region", measures=["hurst_mean", "direction"])
    afbf.report(table, tmp_path / "r.html", comparison=comparison)
    page = Page(tmp_path / "r.html")
    assert (page.links, page.figures) == ([], 11)
    assert page.text.count(MARKUP) > 6
    assert "<img src=x" not in page.source
    assert not re.search("Quixote|Alonso|ID7731905", page.source)
    for expected in (
        f"{table.hurst_mean[0]:.3f} ± {1.96 * table.hurst_mean_se[0]:.3f}",
        f"{comparison.p_adjusted[0]:.2g}",
        *("rows 33 to 96, columns 0 to 96", "200 µm", "Sectors: 1", f"afbf {afbf.__version__}"),
        *("paired t-tests", "Holm (1979)", "Whittle likelihood [3", date.today().isoformat()),
    ):
        assert expected in page.text
    first = next(csv.DictReader(io.StringIO(csv_text(table_rows(table)))))
    assert first["file"] == first["group"] == f"'{MARKUP}"
    assert {"outline", "estimator", "notes", "verdict"} <= first.keys()


@pytest.mark.slow
def test_a_studys_report_says_what_was_not_compared_and_whose_pixel_size_it_gives(tmp_path):
    write_dicom(tmp_path / "a.dcm", 0)
    fields = afbf.simulate(afbf.isotropic(0.5), 48, samples=4, seed=1).values
    images = {"sized.dcm": tmp_path / "a.dcm"} | {f"{k}.png": own for k, own in enumerate(fields)}
    table = afbf.analyse(images, groups=["", *"aabb"], fit=False, workers=1, primary="band_power")
    afbf.report(table, tmp_path / "r.html")
    text = Page(tmp_path / "r.html").text
    assert "1 had no place in the comparison" in text and "none was left out" not in text
    assert re.search(r"sized\.dcm.*200 µm.*0\.png", text, re.S) and "Pixel width" not in text
    assert "in the primary measure, power in the band" in text
    assert not re.search('Fitted h|Whittle|{"', text)


def test_a_measurement_has_a_report_and_plots(tmp_path):
    texture = afbf.measure(afbf.simulate(afbf.isotropic(0.5), 65, seed=1))
    afbf.report(texture, tmp_path / "r.html")
    assert f"Apparent h is {texture.band_hurst:.2f}" in Page(tmp_path / "r.html").text
    curves = afbf.plot(texture, "signature").Curve
    np.testing.assert_allclose(curves.get(1)["hurst"][:3], texture.signature[1, :3])


@pytest.mark.slow
def test_a_fits_report_states_only_what_its_verdict_supports(tmp_path):
    write_dicom(tmp_path / "knee.dcm", 1)
    image = afbf.read_image(tmp_path / "knee.dcm")
    fit = afbf.estimate(image[:80], afbf.Whittle(2))
    afbf.report(fit, tmp_path / "r.html", image=image, region=(0, 80, 0, 97))
    page = Page(tmp_path / "r.html")
    assert (page.links, page.figures) == ([], 9)
    assert f"Mean h = {fit.hurst_mean:.2f}" in page.text
    assert re.search("knee.dcm.*fractal dimension.*rows 0 to 79", page.text, re.S)
    assert not re.search("Quixote|ID7731905", page.source)

    for verdict in ("undetermined", "misfit"):
        afbf.report(fit.assign(verdict=verdict, hurst_p_value=0.0), tmp_path / "r.html")
        text = Page(tmp_path / "r.html").text
        assert not re.search("fractal dimension|depends on direction|Mean h|h by direction", text)
        assert f"and anisotropy {fit.band_anisotropy:.2f}" in text


def test_a_report_refuses_what_is_no_result_and_leaves_no_file(tmp_path):
    fits = afbf.estimate(afbf.simulate(afbf.isotropic(0.5), 33, samples=2, seed=1), afbf.Radon())
    for result, name, message in (
        (fits, "r.html", "stack of fits"),
        (fits.hurst, "r.html", "result of estimate or analyse"),
        (fits.isel(sample=0), "r.pdf", "must end in .html"),
    ):
        with pytest.raises(AFBFError, match=message):
            afbf.report(result, tmp_path / name)
    assert not list(tmp_path.iterdir())

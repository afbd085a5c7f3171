"""The Analyse view: one image, and a study from its files to its report."""

import csv
import re

import numpy as np
import pytest
from playwright.sync_api import expect

import afbf

pytestmark = pytest.mark.filterwarnings("ignore::afbf.AFBFWarning")

MARKUP = "<img src=x onerror=alert(1)>"
TICKED = """() => [...Bokeh.documents.at(-1).all_models]
    .find(model => model.type.endsWith("DataTabulator")).source.selected.indices"""
SAVED = "() => ![...Bokeh.documents[0].all_models].some(model => model.unsaved)"


def drop(user, paths):
    user.page.locator(".afbf-image-upload input[type=file]").set_input_files(paths)


def table_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_an_image_is_analysed_by_region_and_scale_and_the_layout_keeps_still(visit, tmp_path):
    image = np.full((1600, 1600), np.nan)  # Past the size at which one websocket message fails.
    image[:130, :130] = afbf.simulate(afbf.isotropic(0.3), 130, seed=5)
    np.save(large := tmp_path / "large.npy", image)
    (cut := tmp_path / "cut.npy").write_bytes(large.read_bytes()[:5000])
    afbf.write_image(image[:130, :130], path := tmp_path / f"={MARKUP}.png")
    user = visit("view=analyse&analyse.sectors=2&analyse.regions=a:+0+100+0+120")
    drop(user, cut)
    user.shows(".afbf-report .afbf-error", "cut.npy")
    expect(user.page.locator(".afbf-error:visible")).to_have_count(1)
    pages = user.page.locator(".afbf-report").bounding_box()
    user.choose("Image", "cut.npy")
    drop(user, large)
    expected = afbf.estimate(image[:100, :120], afbf.Whittle(2))
    user.choose("Image", "large.npy")
    user.press("Image")
    user.shows(".afbf-report", f"Mean h = {expected.hurst_mean:.2f}")
    assert user.page.locator(".afbf-report").bounding_box() == pages

    user.press("Remove all")
    user.shows(".afbf-warning", "Remove 2 files")
    user.press("Remove them")
    user.shows(".afbf-files", "0 of 200")
    user.unfold("Does the model look like the image?")
    drop(user, path)
    user.data("region", until=lambda values: len(values) == 130**2)
    user.idle()
    assert user.at("image", 0, 0)[1] - user.at("image", 0, 1)[1] > 340
    user.drag("image", (0.1, 0.1), (0.9, 0.8))
    user.data("simulated", until=lambda values: len(values) == pytest.approx(103 * 90, rel=0.05))
    user.press("Spectra")
    user.data("residuals", "ratio")
    user.idle()
    power = np.median(user.data("spectrum", "power"))
    user.drag("spectrum", (3, power), (20, power))
    user.page.wait_for_url(re.compile("regions=.*longest=|longest=.*regions="))
    user.data("spectrum", "x1", until=lambda ends: ends[0] < 30)
    user.idle()
    row = table_of(user.download("Download table (CSV)", tmp_path))[0]
    assert (row["file"], row["region"]) == (f"'{path.name}", "region 1")
    assert [float(row[f"scale_{end}"]) for end in ("min", "max")] == pytest.approx(
        [3, 20], rel=0.15
    )
    assert "img" not in user.page.url


@pytest.mark.slow
def test_a_dozen_files_in_two_groups_give_a_report(visit, tmp_path):
    paths = [tmp_path / f"scan{index:02}.png" for index in range(12)]
    for index, path in enumerate(paths):
        model = afbf.isotropic(0.35 + 0.25 * (index >= 6) + 0.01 * (index % 6))
        afbf.write_image(afbf.simulate(model, 81, seed=index), path)
    # The page must fit the window. The table redraws itself whenever it is scrolled into view, and
    # a click in that instant is lost.
    user = visit("view=analyse&analyse.sectors=2&analyse.page_shown=study", size=(1280, 2600))
    drop(user, paths)
    user.shows(".afbf-progress", "12 of 12 rows are done")
    rows = user.page.locator(".afbf-table .tabulator-row")

    def cell(index, column):
        row = rows.filter(has_text=paths[index].name)
        return row.locator(f".tabulator-cell[tabulator-field={column}]")

    verdicts = rows.locator("[tabulator-field=verdict]")
    expect(verdicts.filter(has_text=re.compile(r"\w"))).to_have_count(12)
    user.shows(".afbf-comparison", "To compare groups")
    user.press("Assign to group")
    expect(user.page.get_by_text("No row is ticked")).to_be_visible()
    user.page.locator(".afbf-table").get_by_role("checkbox").first.check()
    user.page.get_by_placeholder("Name of a group").fill(MARKUP)
    user.press("Assign to group")
    expect(cell(0, "group")).to_have_text(MARKUP)
    # If the ticks were cleared any later, that could wipe the next ones.
    assert user.page.evaluate(TICKED) == []
    for _ in range(2):  # Descending, so that rows on screen are not in the order of the data.
        user.page.get_by_role("columnheader", name="Fitted h").click()
    expect(rows.first).to_contain_text(re.compile("scan(0[6-9]|1[01])"))
    for index in range(6, 11):
        rows.filter(has_text=paths[index].name).get_by_role("checkbox").check()
    user.page.get_by_placeholder("Name of a group").fill("treated")
    user.press("Assign to group")
    user.unfold("Every measure")
    user.shows(".table", "(5)")
    cell(11, "group").click()
    cell(11, "group").locator("input").fill("treated")
    user.page.keyboard.press("Enter")
    expect(user.page.locator(".table:visible")).not_to_contain_text("(5)")
    user.shows(".afbf-comparison", "The groups differ in h from the spectrum")

    table = table_of(user.download("Download study table (CSV)", tmp_path))
    groups = {row["file"]: row["group"] for row in table}
    assert [groups[path.name] for path in paths] == [MARKUP] * 6 + ["treated"] * 6
    report = visit(user.download("Download study report (HTML)", tmp_path).as_uri())
    report.shows(".finding", "The groups differ in h from the spectrum")
    report.shows("th", f"treated − {MARKUP}")
    expect(report.page.locator("figure svg").filter(has_text="treated").first).to_be_visible()

    expected = afbf.estimate(afbf.read_image(paths[7]), afbf.Whittle(2))
    cell(7, "file").click()
    user.shows(".afbf-report", f"Mean h = {expected.hurst_mean:.2f}")
    user.data("image")
    assert paths[7].name in user.model("image", "title.text")


@pytest.mark.slow
def test_a_study_is_not_left_without_a_warning_and_reopens_from_its_file(visit, tmp_path):
    paths = [tmp_path / f"scan{index}.png" for index in range(2)]
    for index, path in enumerate(paths):
        afbf.write_image(afbf.simulate(afbf.isotropic(0.4), 65, seed=index), path)
    (sheet := tmp_path / "groups.csv").write_text("file,group\nscan0,old\nscan1,young")
    user = visit("view=analyse&analyse.estimator=radon&analyse.page_shown=study")
    drop(user, [*paths, sheet])
    user.shows(".afbf-progress", "Finished: 2 of 2")
    user.shows(".tabulator-cell", "young")
    asked = []
    user.page.on("dialog", lambda dialog: (asked.append(dialog.type), dialog.dismiss()))
    user.press("Remove all")
    user.shows(".afbf-warning", "They are not saved")
    user.press("Keep them")
    with user.page.expect_event("dialog"):
        user.page.evaluate("setTimeout(() => location.reload())")
    assert asked == ["beforeunload"]
    saved = user.download("Save study", tmp_path)
    user.page.wait_for_function(SAVED)
    user.page.goto(user.page.url.split("?")[0] + "?view=analyse&analyse.estimator=radon")
    assert asked == ["beforeunload"]
    drop(user, saved)
    user.shows(".afbf-progress", "Finished: 2 of 2")
    user.shows(".tabulator-cell", "young")


@pytest.mark.slow
def test_a_study_is_not_called_finished_while_its_files_are_still_coming(visit, tmp_path):
    paths = [tmp_path / f"scan{index}.png" for index in range(10)]
    for index, path in enumerate(paths):
        afbf.write_image(afbf.simulate(afbf.isotropic(0.4), 65, seed=index), path)
    user = visit("view=analyse&analyse.estimator=radon&analyse.page_shown=study")
    user.shows(".afbf-files", "0 of 200")
    # A slow disk or line: each file takes a second and a half to read.
    user.page.evaluate("""() => {
        const read = Blob.prototype.arrayBuffer
        Blob.prototype.arrayBuffer = function () {
            return new Promise((go) => setTimeout(go, 1500)).then(() => read.call(this))
        }
    }""")
    drop(user, paths)
    said, progress = set(), user.page.locator(".afbf-progress div")
    while not any("10 of 10 rows" in text for text in said):
        said.add(progress.first.text_content())
        user.page.wait_for_timeout(50)
        assert not any("Finished" in text and "of 10" not in text for text in said), said
    assert any("Receiving files" in text for text in said)

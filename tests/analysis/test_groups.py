import pandas as pd
import pytest

from afbf import AFBFError
from afbf.analysis.groups import membership

FILES = ["Zoë.png", "b.dcm", "c.nii.gz"]
EXPECTED = {"Zoë.png": "témoin", "b.dcm": "2", "c.nii.gz": "2"}


@pytest.mark.parametrize(
    "groups",
    [
        "file,group\nZoë.png,témoin\nb.dcm,2\nc.nii.gz,2\n".encode(),
        "Study;\r\n Group ;File\r\ntémoin;ZOË.PNG\r\n2;C:\\scans\\b.dcm\r\n2;c\r\n".encode(
            "cp1252"
        ),
        {"scans/Zoe\u0308.png": "témoin", "b": 2, "./c.nii.gz": 2.0},
        ["témoin", 2, 2],
        pd.DataFrame({"File": FILES, "Group": EXPECTED.values()}),
    ],
    ids=["plain", "from a spreadsheet", "dict", "list", "DataFrame"],
)
def test_groups_find_their_files_however_they_are_written(groups):
    found = membership(groups, FILES)
    assert (found.group, found.cautions) == (EXPECTED, [])


def test_names_that_match_nothing_and_files_without_a_group_are_reported():
    found = membership({"b.dcm": "A", "c.nii.gz": "a", "b.png": "A"}, FILES)
    assert found.cautions == [
        "These names in the groups match no file: b.png.",
        "These files have no group, and are not compared: Zoë.png.",
        "'A' and 'a' count as different groups. Spell them alike if they are one.",
    ]


def test_folders_tell_files_of_one_name_apart():
    files = ["ill/1.png", "well/1.png"]
    found = membership({"data/well/1.png": "w", "ill\\1": "i", "other/1.png": "o"}, files)
    assert found.group == {"ill/1.png": "i", "well/1.png": "w"}
    assert "other/1.png" in found.cautions[0]
    with pytest.raises(AFBFError, match="could be any of"):
        membership({"1.png": "w"}, files)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (b"file,group\nb.dcm,x\nb,y\n", "List each file once"),
        (b"name,class\nb.dcm,x\n", "file and group"),
        (["x", "y"], "2 groups for 3 images"),
        ({"ill": ["b.dcm"]}, "one group"),
    ],
)
def test_groups_that_could_mislead_are_refused(groups, message):
    with pytest.raises(AFBFError, match=message):
        membership(groups, FILES)


def test_other_columns_are_kept_unless_they_give_a_file_two_values():
    sheet = b"file,group,Age,side,empty\nb.dcm,x,61,left,\nb.dcm,x,61,right,\nc,y,,left,\n"
    assert membership(sheet, FILES).covariates == {
        "age": {"Zoë.png": "", "b.dcm": "61", "c.nii.gz": ""}
    }


@pytest.mark.parametrize("file", ["gel_0.5.png", "gel_0.5", "gel_0.25.nii.gz", "gel_0.old.png"])
def test_a_row_gives_no_group_to_a_file_whose_name_only_starts_so(file):
    found = membership({"gel_0": "control", "gel_1": "dosed"}, [file, "gel_1.ome.tif"])
    assert list(found.group.values()) == ["", "dosed"]
    assert "match no file: gel_0" in found.cautions[0]

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from afbf import AFBFError, AFBFWarning
from afbf.io import ProfileError, read_image, read_profile


@pytest.fixture
def heights(grey):
    return (grey - 100.0) / 16


def text(values, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in np.asarray(values).tolist())


def points(values, dy=0.2, dx=0.5):
    rows, columns = np.indices(values.shape).reshape(2, -1)
    return np.column_stack([3 + dx * columns, dy * (len(values) - 1 - rows), values.ravel()])


@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(2, 12), st.integers(4, 12)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Höhe über 3 µm\n\n", "# 1 2 3 4\n", "Scan 12, 2024-01-02\n"]),
    labels=st.booleans(),
)
@example(
    seed=0,
    shape=(2, 5),
    marks=" .",
    encoding="utf-8",
    newline="\n",
    title="A title of words\n",
    labels=False,
)
def test_any_spelling_gives_the_same_matrix(seed, shape, marks, encoding, newline, title, labels):
    values = np.random.default_rng(seed).normal(size=shape)
    values[1, 2] = np.nan
    # A column that runs in order by chance cannot be told from positions.
    assume(
        len(values) < 5 or (abs(np.sign(np.diff(values, axis=0)).sum(0)) != len(values) - 1).all()
    )
    frame = pd.DataFrame(values).rename(index="r{}".format, columns="c{}".format)
    missing = "NaN" if marks[0] == " " else ""
    body = frame.to_csv(sep=marks[0], decimal=marks[1], header=labels, index=labels, na_rep=missing)
    data = (title + body).replace("\n", newline).encode(encoding)
    assert_array_equal(read_image(data), values)


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("separator", [",", " "])
def test_numbered_rows_and_columns(heights, steps, index, header, separator):
    data = pd.DataFrame(heights).to_csv(index=index, header=header, sep=separator).encode()
    image = read_image(data)
    assert_array_equal(image, heights)
    assert steps(image) == (1 / 13, 1 / 13, "1")


def test_coordinates_as_labels(heights, steps):
    frame = pd.DataFrame(heights, 0.2 * np.arange(9)[::-1], 0.5 * np.arange(14))
    for table, corner in [(frame, "y (mm)"), (frame[::-1], "y (mm)"), (frame.T, "x (mm)")]:
        image = read_image(table.to_csv(index_label=corner).encode())
        assert_array_equal(image, heights)
        assert steps(image) == (0.2, 0.5, "mm")
    lone = frame.to_csv(header=False).encode()
    with pytest.raises(AFBFError, match='labels="rows" or labels="none"'):
        read_image(lone)
    assert_array_equal(read_image(lone, labels="rows"), heights)
    assert read_image(lone, labels="none").shape == (9, 15)


def test_a_ramp_is_no_label():
    ramp = np.add.outer(np.arange(7), np.arange(9))
    assert_array_equal(read_image(text(ramp).encode()), ramp)


def test_margins_titles_and_footers(heights):
    body = text(heights, ";")
    for variant in [
        body.replace("\n", ";\n"),
        body.replace("\n", "\n\n"),
        body.replace("\n", ";checked\n"),
        body.replace(".", ",").replace("\n", ";row checked\n"),
        "9;14\n" + body + "End of data\n",
        "Title" + ";" * 13 + "\n" + ";" * 13 + "\n" + body + ";" * 13 + "\n",
        body.replace("-", "−").replace("1.", "１．"),
        "unit"
        + ";-" * 14
        + "\n"
        + "".join(f"r;{line}\n" for line in body.split())
        + "Total"
        + ";1" * 14,
    ]:
        assert_array_equal(read_image(variant.encode()), heights)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("# Width: 7.00 µm\n# Height: 1800 nm\n", (0.2, 0.5, "µm")),
        ("h=9 w=14\npixel size=3.5e-007 m\n", (3.5e-7, 3.5e-7, "m")),
        ("Pixel size (mm): 0,25\n", (0.25, 0.25, "mm")),
        ("Pixel size: 0.5 x 0.2 um\n", (0.2, 0.5, "µm")),
        ("dx = 2 mm, dy = 3 mm\n", (3, 2, "mm")),
        ("Width: 14\nHeight: 9\n", (1 / 13, 1 / 13, "1")),
    ],
)
def test_pixel_size_in_the_header(heights, steps, header, expected):
    image = read_image((header + text(heights, " ")).encode("latin-1"))
    assert_array_equal(image, heights)
    assert steps(image) == expected


def test_declared_missing_value(heights):
    header = "ncols 14\nnrows 9\ncellsize 2\nNODATA_value -9999\n"
    image = read_image((header + text(np.where(heights > 3, -9999, heights), " ")).encode())
    assert_array_equal(image, np.where(heights > 3, np.nan, heights))


@given(seed=st.integers(0, 999), shape=st.tuples(st.integers(3, 9), st.integers(3, 9)))
def test_points_in_any_order(seed, shape):
    generator = np.random.default_rng(seed)
    values = generator.normal(size=shape)
    rows = points(values, dy=1 / 3, dx=1 / 7)
    rows[:, :2] = rows[:, :2].round(3)
    image = read_image(text(generator.permutation(rows[1:]), " ").encode())
    values[0, 0] = np.nan
    assert_array_equal(image, values)
    assert_allclose(image.x, 3 + np.arange(shape[1]) / 7, atol=1e-3)
    assert_allclose(image.y, np.arange(shape[0])[::-1] / 3, atol=1e-3)


def test_named_columns(heights, steps):
    frame = pd.DataFrame(points(heights), columns=["X (mm)", "Y (mm)", "Z (nm)"])
    for data in (
        frame.to_csv(),
        "Y,X,Z\nmm,mm,nm\n" + text(frame.iloc[:, [1, 0, 2]]),
        frame.iloc[:, ::-1].to_csv(index=False, sep=";", decimal=","),
        "# X (mm) Y (mm) Z (nm)\n" + text(frame, "\t"),
        "# X (mm) Y (mm) Z (nm)\n" + text(frame, " "),
    ):
        image = read_image(data.encode())
        assert_array_equal(image, heights)
        assert steps(image) == (0.2, 0.5, "mm")
        assert image.units == "nm"
    two = frame.assign(phase=-heights.ravel()).to_csv(index=False).encode()
    with pytest.raises(AFBFError, match=r"variable=: 'Z \(nm\)'.*'phase'"):
        read_image(two)
    assert_array_equal(read_image(two, variable="phase"), -heights)
    rows = np.column_stack([*np.indices(heights.shape).reshape(2, -1), heights.ravel()])
    assert_array_equal(read_image(("row,col,value\n" + text(rows)).encode()), heights)


def test_faults_are_named(heights):
    body, rows = text(heights), points(heights)
    lines = body.splitlines(keepends=True)
    for data, cause in [
        (body[:-30], "line 9 has"),
        (body + "1.5", "line 10 has 1 cells"),
        ("".join([*lines[:3], "1,2\n", *lines[3:]]), "line 4 has 2 cells"),
        (body.replace(f",{heights[0, 2]},", ",Roe,", 1), "line 1, column 3 is not a number"),
        ("Roe," + body.split(",", 1)[1], "line 1, column 1 is not a number"),
        ("h=10 w=14\n" + body, "announces 10 × 14"),
        (body + "\n" + body, "2 pages"),
        ("Dear Jane Roe,\nthank you.\n", "no rows of numbers"),
        ("1,05,2,5\n3,25,4,75\n", "both cells and decimals"),
        (text(rows[:-3]), "truncated"),
        ("about " + text(rows), "line 1, column 1"),
        ("x,y,z\n" + text(rows).replace("3.0,", ",", 1), "line 2 has no x or no y"),
        ("x,y,z,w\n" + "".join(f"{x},{y},{z} nm,1\n" for x, y, z in rows), "without units"),
        (text(rows[:, :2]), "fewer than three columns"),
        (text(rows[[*range(126), 4]]), "lines 5 and 127"),
        (text(heights[:, :3]), 'layout="matrix"'),
    ]:
        with pytest.raises(AFBFError, match=cause) as caught:
            read_image(data.encode())
        assert "Roe" not in str(caught.value)
    assert_array_equal(read_image(text(heights[:, :3]).encode(), layout="matrix"), heights[:, :3])
    assert read_image(text(rows[:-3]).encode(), layout="xyz").isnull().sum() == 3


def test_thousands_are_not_guessed():
    data = b"1,234;987\n2,500;1,001\n"
    with pytest.raises(AFBFError, match=r"1,234.*decimal="):
        read_image(data)
    assert_array_equal(read_image(data, decimal="."), [[1234, 987], [2500, 1001]])
    assert_array_equal(read_image(data, decimal=","), [[1.234, 987], [2.5, 1.001]])
    assert_array_equal(read_image(b"1.234,5;7,25\n2.500;1\n"), [[1234.5, 7.25], [2500, 1]])


GWYDDION_WORDS = [
    ("Channel", "Width", "Height", "Value units"),
    ("Kanál", "Šířka", "Výška", "Jednotky hodnot"),
    ("Kanal", "Breite", "Höhe", "Einheiten"),
    ("Canal", "Largeur", "Hauteur", "Unités"),
    ("Canal", "Anchura", "Altura", "Unidades de valor"),
    ("Canal", "Largura", "Altura", "Unidades de valor"),
    ("Canale", "Larghezza", "Altezza", "unità valore"),
    ("Канал", "Ширина", "Высота", "Единицы измерения"),
    ("チャネル", "幅", "高さ", "値の単位"),
    ("채널", "폭", "높이", "값 단위"),
]


def gwyddion(values, words=GWYDDION_WORDS[0], colon=":", channel="Z", unit="m"):
    entries = zip(words, (channel, "2,00 µm", "1.8 µm", unit), strict=True)
    return "".join(f"# {word}{colon} {entry}\n" for word, entry in entries) + text(values, "\t")


@pytest.mark.parametrize("words", GWYDDION_WORDS, ids=range(len(GWYDDION_WORDS)))
@pytest.mark.parametrize("colon", [":", " :", "："])
def test_gwyddions_header_in_any_language_is_over_a_plain_matrix(steps, words, colon):
    ramp = np.arange(1, 37).reshape(9, 4)
    image = read_image(gwyddion(ramp, words, colon).encode())
    assert_array_equal(image, ramp)
    assert (steps(image), image.units) == ((0.2, 0.5, "µm"), "m")


def test_gwyddions_channels_have_their_own_headers(heights):
    data = (gwyddion(-heights, channel="Phase", unit="deg") + "\n" + gwyddion(heights)).encode()
    image = read_image(data)
    assert_array_equal(image, heights)
    assert (image.units, image.other_channels) == ("m", '["Phase"]')
    for phase in (read_image(data, variable="Phase"), read_image(data, page=0)):
        assert_array_equal(phase, -heights)
        assert phase.units == "deg"


@pytest.mark.parametrize(
    "header",
    [
        "pixel size = 3 furlongs\n",
        "pixel size = 0 mm\n",
        "# Szerokość: 7 µm\n# Wysokość: 3 µm\n",
        "Scan Size: 500 nm\n",
        "Width: 10 µm\n",
    ],
)
def test_a_pixel_size_that_is_not_understood(heights, header):
    with pytest.warns(AFBFWarning, match="pixel size is not understood"):
        assert_array_equal(read_image((header + text(heights)).encode()), heights)


@pytest.mark.parametrize("marks", [",.", ";,", "\t.", " ."])
def test_words_beside_points_are_ignored(heights, marks):
    frame = pd.DataFrame(points(heights), columns=["x", "y", "z"])
    frame.insert(1, "date", "2024-01-02")
    frame["note"] = ['tip; "worn", replaced', "ok", "7"] * 42
    frame.loc[4, "note"] = "two\nlines"
    data = frame.to_csv(index=False, sep=marks[0], decimal=marks[1]).encode()
    assert_array_equal(read_image(data), heights)


def test_profiles_in_any_layout(heights):
    z, x = heights.ravel(), 0.156 * np.arange(126)
    stylus = "Scan Parameters\nID,0\nLength,20.0 um\n\nLateral um,Raw Micrometer,\n"
    for data, step in [
        ("height\n" + text(z[:, None]), None),
        (text(z[:, None]).replace(".", ","), None),
        (text(z[None]), None),
        ("# Width: 19.656 µm\n" + text(z[None], " "), 0.156),
        ("z,\n" + text(z[:, None]).replace("\n", ",\n"), None),
        ("z,remark\n" + text(z[:, None]).replace("\n", ",ok\n"), None),
        ("z,x\nnm,µm\n" + text(np.c_[z, x]), 0.156),
        ("x,z,remark\nµm,nm,\n" + text(np.c_[x, z]).replace("\n", ",ok\n"), 0.156),
        (pd.Series(z).to_csv(), None),
        ("x (µm);z (nm)\n" + text(np.c_[x, z][::-1], ";"), 0.156),
        (stylus + text(np.c_[x.round(1), z]).replace("\n", ",,\n"), 0.156),
        ("x_um y_um z\n" + text(np.c_[x, 0 * x + 3, z], " "), 0.156),
        ("x_um y_um z\n" + text(np.c_[0 * x, x, z], " "), 0.156),
        (pd.DataFrame({"x (µm)": x, "z": z}).to_csv(), 0.156),
    ]:
        with pytest.raises(ProfileError, match=r"1-D profile of 126 points.*QuadraticVariations"):
            read_image(data.encode())
        profile = read_profile(data.encode())
        assert_array_equal(profile, z)
        assert_allclose(profile.x.diff("x"), step or 1 / 125, rtol=1e-2)
        assert profile.x.units == ("µm" if step else "1")
    with pytest.raises(AFBFError, match="not evenly spaced"):
        read_profile(text(np.delete(np.c_[x, z], 60, axis=0)).encode())
    with pytest.raises(AFBFError, match="not a 1-D profile"):
        read_profile(text(heights).encode())

"""The tables in which stylus scans and time series come."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from afbf import AFBFError
from afbf.io import ProfileError, read_image, read_profile

Z = np.random.default_rng(0).normal(size=400).cumsum().round(4)
X = 0.15625 * np.arange(400)


def table(**columns):
    return pd.DataFrame(columns).to_csv(index=False).encode()


@pytest.mark.parametrize("step", [0.15625, 0.11, 0.04])
def test_positions_may_be_rounded_to_as_much_as_a_step_and_more(step):
    profile = read_profile(table(x=(3.03 + step * np.arange(400)).round(1), z=Z))
    assert_allclose(profile, Z)
    assert_allclose(profile.x.diff("x"), step, rtol=0.01)


@pytest.mark.parametrize("left_out", [[200], [5, 6, 90, 130, 170, 171, 250, 300, 333, 390]])
def test_points_left_out_are_not_taken_for_rounding(left_out):
    data = table(x=np.delete(np.arange(400), left_out), z=np.delete(Z, left_out))
    with pytest.raises(AFBFError, match=r"not evenly spaced.*pixel_size="):
        read_profile(data)
    assert_allclose(read_profile(data, pixel_size=1), np.delete(Z, left_out))


@pytest.mark.parametrize("flag", [1, np.arange(400) % 2, Z.mean() < Z, "ok", np.nan])
def test_a_column_of_flags_is_passed_over(flag):
    for data in (table(X=X, Y=Z, valid=flag), table(time=X, valid=flag, level=Z)):
        assert_allclose(profile := read_profile(data), Z)
        assert_allclose(profile.x, X)
    with pytest.raises(ProfileError):
        read_image(table(time=X, level=Z, valid=flag))


@pytest.mark.parametrize("positions", [{"x": X}, {}])
def test_one_of_several_columns_is_chosen_by_name(positions):
    data = table(**positions, raw=Z, filtered=Z / 2, waviness=-Z)
    assert_allclose(read_profile(data, variable="filtered"), Z / 2)
    with pytest.raises(AFBFError, match=r"3 columns. Choose with variable=: 'raw', 'filtered'"):
        read_profile(data)


@pytest.mark.parametrize(
    ("every", "form", "step", "unit"),
    [
        ("D", "%Y-%m-%d", 1, "d"),
        ("D", "%d/%m/%Y", 1, "d"),
        ("D", "%m/%d/%y", 1, "d"),
        ("W", "%d.%m.%Y", 7, "d"),
        ("D", "%d-%b-%Y", 1, "d"),
        ("MS", "%Y-%m", 30.44, "d"),
        ("B", "%Y-%m-%d", 1, "weekdays"),
        ("h", "%Y-%m-%dT%H:%M:%SZ", 3600, "s"),
        ("h", "%d/%m/%Y %H:%M", 3600, "s"),
        ("250ms", "%H:%M:%S.%f", 0.25, "s"),
    ],
)
def test_dates_are_positions(every, form, step, unit):
    dates = pd.date_range("2001-01-01", periods=400, freq=every).strftime(form)
    profile = read_profile(table(date=dates[::-1], level=Z[::-1]))
    assert_allclose(profile, Z)
    assert profile.equals(read_profile(table(level=Z, date=dates)))
    assert (profile.x[1], profile.x.units) == (pytest.approx(step, rel=1e-3), unit)


@pytest.mark.parametrize("empty", ["", "NaN", "-"])
@pytest.mark.parametrize("heading", ["x,z\n", ""])
def test_positions_without_values_are_refused(empty, heading):
    with pytest.raises(AFBFError, match="column of values is empty"):
        read_profile((heading + "".join(f"{x},{empty}\n" for x in X)).encode())


@pytest.mark.parametrize("shape", [(20, 20), (100, 4), (4, 100)])
@pytest.mark.parametrize("header", [True, False])
def test_the_points_of_a_grid_are_no_profile(shape, header):
    y, x = np.indices(shape).reshape(2, -1) * 0.5
    data = pd.DataFrame({"x": x, "y": y, "z": Z}).to_csv(index=False, header=header).encode()
    assert read_image(data).shape == shape
    with pytest.raises(AFBFError, match="not a 1-D profile"):
        read_profile(data)


def test_neither_flags_nor_positions_stand_in_for_values():
    with pytest.raises(AFBFError, match="column of values is empty"):
        read_profile(table(x=X, z=np.nan, valid=1))
    with pytest.raises(AFBFError, match="column of values is empty"):
        read_profile(table(x=X, z=np.nan).replace(b",", b" "))


def test_dates_may_label_the_rows_of_an_image():
    days = pd.date_range("2001-01-01", periods=40)
    assert read_image(pd.DataFrame(Z.reshape(40, 10), days).to_csv().encode()).shape == (40, 10)
    with pytest.raises(ProfileError):
        read_image(table(date=days, level=Z[:40]))

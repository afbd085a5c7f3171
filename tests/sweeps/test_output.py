import errno
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import xarray as xr

import afbf
from afbf.sweeps import Study, open_result, result_bytes, sweep
from afbf.sweeps.results.ledger import Ledger

DATA = Path(__file__).parent / "data"
# The command, with a checkpoint after every field. It stalls at the third, to await its signal.
STALLING_COMMAND = """
import signal, sys, time
from afbf.cli import main
from afbf.sweeps.execution import output, schedule

signal.signal(signal.SIGINT, signal.default_int_handler)
schedule.LONG_SWEEP_SECONDS, schedule._MOST_STEPS = 0, 1
checkpoint, count = output.Output.checkpoint, iter(range(1000))

def stalling(self, **options):
    checkpoint(self, **options)
    if next(count) == 2:
        print("stalled", flush=True)
        for _ in range(6000):
            time.sleep(0.1)

output.Output.checkpoint, output.Output.is_due = stalling, True
sys.exit(main())
"""


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.nc"


def test_the_file_opens_anywhere(small, out):
    result = sweep(small | {"title": "θ"}, out=out)
    with xr.open_dataset(out) as stored:
        xr.testing.assert_identical(stored, result)
    assert (result.seed, result.format, result.afbf_version) == ("3", "1", afbf.__version__)
    assert Study.load(out) == Study.load(result_bytes(result)) == Study(small | {"title": "θ"})
    for engine in ("scipy", "h5netcdf"):
        xr.testing.assert_identical(open_result(bytes(result.to_netcdf(engine=engine))), result)


def test_stored_files_of_format_1_still_give_their_numbers(drawn):
    stored = open_result(DATA / "format-1.nc")
    assert Study.of_result(stored) == Study.load(DATA / "format-1.toml")
    fresh = sweep(DATA / "format-1.toml")
    numbers = [name for name in stored if name != "warned_fits"]  # Radon warns more than in 0.1.0.
    xr.testing.assert_allclose(fresh[numbers], stored[numbers], rtol=1e-7, atol=1e-10)
    more = Study.of_result(stored).replace(samples=8)
    drawn.clear()
    extended = sweep(more, reuse=stored)
    assert {sample for _, sample in drawn} == {5, 6, 7}
    xr.testing.assert_allclose(extended[numbers], sweep(more)[numbers], rtol=1e-7, atol=1e-10)


@pytest.mark.slow
def test_a_checkpoint_of_the_release_resumes_and_its_whittle_cells_start_again(out, monkeypatch):
    """afbf 0.1.0 wrote this file after six fields of the first model and two of the second."""
    checkpoint = Path(shutil.copy(DATA / "format-1.partial.nc", out.with_name("out.partial.nc")))
    study, fits, fit = Study.load(checkpoint), [], afbf.Radon.fit
    monkeypatch.setattr(afbf.Radon, "fit", lambda *a: fits.append(a) or fit(*a))
    with pytest.warns(afbf.AFBFWarning, match="0.1.0 made the Whittle cells.*start again"):
        resumed = sweep(study, out=out)
    assert len(fits) == 4 and not checkpoint.exists()
    compared = ["bias", "variance", "coverage", "fits"]
    xr.testing.assert_allclose(resumed[compared], sweep(study)[compared], rtol=1e-6, atol=1e-9)


def test_the_releases_whittle_cells_are_computed_again_and_the_old_file_is_kept(out):
    shutil.copy(DATA / "format-1.partial.nc", out)
    (taken := out.with_name("out-0.1.0.nc")).write_text("something else")
    with pytest.warns(afbf.AFBFWarning, match=r"made the Whittle cells.*out-0\.1\.0-copy\.nc"):
        result = sweep(out, out=out)
    assert (result.status == "done").all() and open_result(out).afbf_version == afbf.__version__
    kept = out.with_name("out-0.1.0-copy.nc")
    assert kept.read_bytes() == (DATA / "format-1.partial.nc").read_bytes()
    assert taken.read_text() == "something else"


def test_other_files_are_refused(zeroed_heaps):
    stored = open_result(DATA / "format-1.nc")
    for data, words in [
        (b"format = 1", "not the result of a sweep"),
        (stored.drop_attrs().to_netcdf(), "not the result of a sweep"),
        (stored.assign_attrs(format="2").to_netcdf(), "format is 2"),
        (result_bytes(stored)[:-500], "damaged"),
        *((each, "damaged") for each in zeroed_heaps(bytes(stored.to_netcdf(engine="h5netcdf")))),
    ]:
        with pytest.raises(afbf.AFBFError, match=words):
            open_result(bytes(data))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"seed": 4}, "its seed is 3"),
        ({"samples": 4}, "samples = 8"),
        ({"samples": 0}, "sampled study"),
        ({"shape": 33}, "another shape"),
        ({"axes": {"model.h_h": [0.3], "estimator.subsample": [0, 1]}}, "another model"),
    ],
)
def test_another_study_is_overwritten_only_when_asked(small, out, changes, words):
    sweep(small, out=out)
    before = out.read_bytes()
    with pytest.raises(afbf.AFBFError, match=f"{words}.*--overwrite"):
        sweep(small | changes, out=out)
    assert out.read_bytes() == before
    sweep(small | changes, out=out, overwrite=True)
    xr.testing.assert_identical(open_result(out), sweep(small | changes))


def test_foreign_files_and_other_versions_are_kept(small, out):
    older = result_bytes(sweep(small).assign_attrs(afbf_version="0.0.1"))
    for content, words in [(b"my thesis", "cannot be continued"), (older, "afbf 0.0.1")]:
        out.write_bytes(content)
        with pytest.raises(afbf.AFBFError, match=words):
            sweep(small, out=out)
        assert out.read_bytes() == content


@pytest.mark.parametrize("name", ["absent/out.nc", ".", "study.toml"])
def test_a_bad_output_is_refused_before_any_work(small, tmp_path, drawn, name):
    with pytest.raises(afbf.AFBFError):
        sweep(small, out=tmp_path / name, overwrite=True)
    assert not drawn


def test_an_unfinished_extension_leaves_the_result_whole(small, out, cancelled):
    first = sweep(small, out=out)
    cancelled(small | {"samples": 20}, 19, out=out)
    xr.testing.assert_identical(open_result(out), first)
    assert open_result(out.with_name("out.partial.nc")).state == "partial"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_the_command_resumes_after_a_signal(small, out, python, drawn, wait_until, name):
    (spec := out.with_name("study.toml")).write_text(Study(small).to_toml())
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = python("-c", STALLING_COMMAND, "sweep", spec, "-o", out, "--workers", 1, **pipes)
    assert process.stdout.readline() == "stalled\n"
    with pytest.raises(afbf.AFBFError, match="Another sweep is writing"):
        sweep(spec, out=out, overwrite=True)
    children = psutil.Process(process.pid).children()
    assert children
    # A terminal sends Ctrl-C to them all, and here the worker's process is still starting.
    for each in [*children, process] if name == "SIGINT" else [process]:
        each.send_signal(getattr(signal, name))
    errors = process.communicate()[1]
    if name == "SIGINT":
        assert process.returncode == 130
        assert "resumes" in errors and "Traceback" not in errors
    wait_until(lambda: all(map(has_ended, children)))
    out.with_name(".out.partial-0123abcd.nc").write_bytes(b"half a checkpoint")
    resumed = sweep(spec, out=out)
    assert 0 < len(drawn) <= 13
    xr.testing.assert_identical(resumed, sweep(small))
    assert [path.name for path in out.parent.iterdir() if path.suffix == ".nc"] == ["out.nc"]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_waits_for_the_books_to_balance(small, out, stepwise):
    record = Ledger.record_fits

    def interrupted(*arguments):
        record(*arguments)
        signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Ledger, "record_fits", interrupted)
        sweep(small, out=out, workers=1)
    signal.signal(signal.SIGINT, before)
    assert open_result(out.with_name("out.partial.nc")).fits.values.tolist() == [[1, 1], [0, 0]]


def test_a_full_disk_keeps_the_last_checkpoint(small, out, stepwise, drawn):
    write, count = Path.write_bytes, iter(range(1000))

    def filling(path, data):
        if next(count) < 3:
            return write(path, data)
        write(path, data[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.MonkeyPatch.context() as patch, pytest.raises(afbf.AFBFError, match="disk is full"):
        patch.setattr("afbf.sweeps.execution.output.Output.is_due", True)
        patch.setattr(Path, "write_bytes", filling)
        sweep(small, out=out, workers=1)
    assert [path.name for path in out.parent.iterdir() if path.suffix == ".nc"] == [
        "out.partial.nc"
    ]
    seen = []
    xr.testing.assert_identical(sweep(small, out=out, callback=seen.append), sweep(small))
    assert seen[0].done >= 3


@pytest.fixture
def deny_renames(monkeypatch, stepwise):
    """As Windows does while another program has the target open."""
    replace = Path.replace
    monkeypatch.setattr("afbf.sweeps.execution.output.Output.is_due", True)
    monkeypatch.setattr("afbf.core.files.RENAME_SECONDS", 0.15)

    def deny(name, times):
        attempts = iter(range(10**6))

        def denying(source, target):
            if target.name == name and next(attempts) < times:
                raise PermissionError(errno.EACCES, "Access is denied")
            return replace(source, target)

        monkeypatch.setattr(Path, "replace", denying)

    return deny


@pytest.mark.filterwarnings("error::afbf.AFBFWarning")
@pytest.mark.parametrize("name", ["out.partial.nc", "out.nc"])
def test_one_denied_rename_goes_unnoticed(small, out, deny_renames, name):
    deny_renames(name, 1)
    xr.testing.assert_identical(sweep(small, out=out), open_result(out))


def test_a_checkpoint_that_stays_open_elsewhere_warns_and_stops_nothing(small, out, deny_renames):
    deny_renames("out.partial.nc", 10**6)
    with pytest.warns(afbf.AFBFWarning, match="checkpoint is out of date.*close it") as caught:
        assert sweep(small, out=out).state == "complete"
    assert len(caught) == 1


def test_a_result_that_cannot_be_put_in_place_loses_no_work(small, out, deny_renames, drawn):
    deny_renames("out.nc", 10**6)
    with pytest.raises(afbf.AFBFError, match="another program has it open"):
        sweep(small, out=out)
    deny_renames("out.nc", 0)
    assert sweep(small, out=out).state == "complete" and len(drawn) == 16

"""What the benchmarks share. Peak memory needs Linux or macOS."""

import atexit
import functools
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RELEASES = {"0.1.0": "5b62a0d", "0.2.0": "9a77793"}
# An installed package is compiled once, and not by every process that is timed here.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def seconds(work, *arguments, **options):
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


@functools.cache
def release_tree(version="0.1.0"):
    """A folder that holds the release, unpacked from this clone's history, for PYTHONPATH.

    Numba compiles its kernels there on first use, so run the work once before timing it.
    """
    folder = Path(tempfile.mkdtemp(prefix="afbf-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    command = ["git", "archive", RELEASES[version]]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def in_fresh_process(function, *arguments, release=False):
    """The dict that `function` returns, with its process's time and peak memory in GB.

    With `release`, a version or True for the first, the process imports that afbf instead.
    """
    environment = dict(os.environ)
    if release:
        environment["PYTHONPATH"] = str(release_tree("0.1.0" if release is True else release))
    script = Path(function.__code__.co_filename).stem
    call = json.dumps([script, function.__name__, arguments])
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, __file__, call], env=environment)
    return {"process": time.perf_counter() - start, **json.loads(printed)}


def run_parts(*parts):
    """Run the functions named on the command line, or all of them."""
    named = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(named):
        sys.exit(f"Unknown part {unknown.pop()!r}. Choose from: {', '.join(named)}.")
    for name in sys.argv[1:] or named:
        named[name]()


def _peak_gigabytes():
    # On Linux, ru_maxrss starts from the parent's size, and VmHWM does not.
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


if __name__ == "__main__":
    module, name, given = json.loads(sys.argv[1])
    figures = getattr(__import__(module), name)(*given)
    print(json.dumps({**(figures or {}), "peak": _peak_gigabytes()}))

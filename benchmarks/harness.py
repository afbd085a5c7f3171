"""What the benchmarks share. Peak memory needs Linux or macOS."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path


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


def in_fresh_process(function, *arguments):
    """The dict that `function` returns, with its process's time and peak memory in GB."""
    script = Path(function.__code__.co_filename).stem
    call = json.dumps([script, function.__name__, arguments])
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, __file__, call])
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

"""The `afbf` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from afbf import commands
from afbf.core.errors import AFBFError
from afbf.core.version import __version__

BAD_INPUT = 2
INTERRUPTED = 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="afbf", description="Simulate and measure anisotropic fractional Brownian fields."
    )
    parser.add_argument("--version", action="version", version=f"afbf {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in (m.name for m in iter_modules(commands.__path__) if not m.name.startswith("_")):
        module = import_module(f"{commands.__name__}.{name}")
        text = (module.__doc__ or "").strip()
        subparser = subparsers.add_parser(
            name,
            help=text.splitlines()[0],
            description=text,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(subparser)
        subparser.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"afbf: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # Not every console can show θ.
    args = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(args.run(args))
    except AFBFError as error:
        print(f"afbf: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print("afbf: error: Out of memory. Ask for a smaller size.", file=sys.stderr)
        return BAD_INPUT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        print("afbf: interrupted", file=sys.stderr)
        return INTERRUPTED

"""The `afbf` command."""

import argparse
import codecs
import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from afbf import commands
from afbf.core.errors import AFBFError
from afbf.core.version import __version__

BAD_INPUT = 2
INTERRUPTED = 130
_NEGATIVE_WITH_EXPONENT = re.compile(r"-[\d.]+[eE][-+]?\d+")
_SPELT_OUT = "afbf.spelt_out"
_IN_ASCII = {"−": "-", "–": "-", "—": "-", "±": "+/-", "×": "x", "°": " deg", "µ": "u", "μ": "u"}
_IN_ASCII |= {"≤": "<=", "≥": ">=", "≈": "~", "→": "->", "“": '"', "”": '"', "’": "'", "…": "..."}
_IN_ASCII |= {"²": "^2", "³": "^3", "⁻": "^-", "½": "1/2", "¼": "1/4", "∞": "inf", "√": "sqrt"}


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """What a console or a pipe gets for characters that it lacks. A "?" would hide a minus."""
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    greek = re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(letter, ""))
    escaped = letter.encode("ascii", "backslashreplace").decode()
    return _IN_ASCII.get(letter, greek[1].lower() if greek else escaped), error.start + 1


codecs.register_error(_SPELT_OUT, _spelt_out)


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="afbf", description="Simulate and measure anisotropic fractional Brownian fields."
    )
    parser.add_argument("--version", action="version", version=f"afbf {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    chosen = next((word for word in argv if not word.startswith("-")), None)
    for name, summary in commands.SUMMARIES.items():
        subparser = subparsers.add_parser(
            name,
            help=summary,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        if name == chosen:
            module = import_module(f"{commands.__name__}.{name}")
            subparser.description = (module.__doc__ or "").strip()
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"afbf: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_SPELT_OUT)
    # argparse takes a number such as -3.4e+38 for a flag, unless it holds a space.
    words = sys.argv[1:] if argv is None else argv
    argv = [" " * bool(_NEGATIVE_WITH_EXPONENT.fullmatch(word)) + word for word in words]
    try:
        args = _parser(argv).parse_args(argv)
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

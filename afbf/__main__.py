"""`python -m afbf` is the `afbf` command."""

from afbf.cli import main

if __name__ == "__main__":
    raise SystemExit(main())

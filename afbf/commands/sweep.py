"""Run the study in a sweep file, or resume it, and save the result as netCDF.

The same command resumes an interrupted run, and reuses a result to which it adds samples or axis
values. The exit code is 1 if some cells failed.
"""

import argparse
import os
import sys
from pathlib import Path

from afbf.analysis.explaining import explain
from afbf.commands._workers import add_worker_arguments, worker_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a sweep file, a result, or a preset's name")
    parser.add_argument(
        "-o", "--out", metavar="OUT.nc", help="the result (default: SPEC's name with .nc, here)"
    )
    add_worker_arguments(parser)
    parser.add_argument("--samples", type=int, metavar="N", help="instead of SPEC's; 0 predicts")
    parser.add_argument("--overwrite", action="store_true", help="replace another study's result")
    parser.add_argument("--check", action="store_true", help="check and count, without running")


def run(args: argparse.Namespace) -> int:
    """0 if every cell has its numbers, 1 if some failed."""
    from afbf.core.descriptions import suggestion
    from afbf.core.errors import AFBFError
    from afbf.sweeps import Study, presets, sweep
    from afbf.sweeps.execution.output import checkpoint_path
    from afbf.sweeps.study.plan import Plan

    if Path(args.spec).suffix or os.path.exists(args.spec):
        study = Study.load(args.spec)
    elif args.spec in (named := presets()):
        study = named[args.spec]
    else:
        raise AFBFError(f"{args.spec} is no file and no preset. {suggestion(args.spec, named)}")
    if args.samples is not None:
        keep = study.keep_estimates and args.samples > 0
        study = study.replace(samples=args.samples, keep_estimates=keep)
    size = f"{study.cell_count:,} cells, {study.field_count:,} fields"
    if args.check:
        plan = Plan(study)
        print(f"{args.spec}: {study.mode.replace('_', ' ')} study, {size}")
        for reason in dict.fromkeys(plan.refused.values()):
            print(f"Some cells cannot be run: {reason}", file=sys.stderr)
        return int(bool(plan.refused))
    out = args.out or f"{Path(args.spec).stem.removesuffix('.partial')}.nc"
    try:
        result = sweep(study, out=out, overwrite=args.overwrite, **worker_options(args))
    except KeyboardInterrupt:
        if (checkpoint := checkpoint_path(out)).exists():
            print(f"Saved {checkpoint.name}. The same command resumes from it.", file=sys.stderr)
        raise
    failed = int((result["status"] == "failed").sum())
    failed_fits = int(result["failed_fits"].sum()) if study.samples else 0
    counts = {"cells failed": failed, "fits failed": failed_fits}
    print(f"{out}: {size}" + "".join(f", {n:,} {what}" for what, n in counts.items() if n))
    if not args.quiet:
        print(*explain(result).sentences, sep="\n", file=sys.stderr)
    return int(failed > 0)

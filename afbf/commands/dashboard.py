"""Start the dashboard and open it in a browser."""

import argparse
import errno
import logging
import os
import socket

from afbf.core import checks
from afbf.core.errors import AFBFError

_LOOPBACK = "127.0.0.1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--port",
        type=int,
        default=5006,
        metavar="N",
        help="default %(default)s; 0 picks a free one",
    )
    add(
        "--address",
        default=_LOOPBACK,
        help="where to listen; default %(default)s, this machine only",
    )
    add(
        "--allow-origin",
        action="append",
        default=[],
        metavar="HOST[:PORT]",
        help="a further name by which visitors reach the server",
    )
    add("--scheduler", metavar="ADDRESS", help="run Monte Carlo sweeps on this Dask cluster")
    add("--no-browser", action="store_true", help="do not open a browser")


def _free_port(address: str) -> int:
    """The allowed origins must name the port, so it is chosen before the server starts."""
    with socket.create_server((address, 0)) as probe:
        return probe.getsockname()[1]


def run(args: argparse.Namespace) -> int:
    port = checks.integer("--port", args.port, most=65535)
    import panel as pn

    from afbf.widgets.app import TITLE, page, warm_up
    from afbf.widgets.sweeping import SCHEDULER_VARIABLE

    if args.scheduler:
        os.environ[SCHEDULER_VARIABLE] = args.scheduler
    logging.basicConfig(level=logging.WARNING)
    names = ["localhost", _LOOPBACK, args.address]
    try:
        port = port or _free_port(args.address)
        server = pn.io.server.get_server(
            {"/": page, "/dashboard": page},
            port=port,
            address=args.address,
            title=TITLE,
            websocket_origin=[*(f"{name}:{port}" for name in names), *args.allow_origin],
        )
    except (OSError, ValueError, SystemExit) as error:
        in_use = getattr(error, "errno", None) == errno.EADDRINUSE
        cause = "the port is in use. Choose another with --port" if in_use else error
        raise AFBFError(f"Cannot listen on {args.address}:{port}: {cause}.") from None
    warm_up()
    url = f"http://{args.address}:{server.port}/"
    print(f"The dashboard is at {url} (Ctrl-C stops it).", flush=True)
    server.start()
    if not args.no_browser:
        server.io_loop.add_callback(server.show, "/")
    server.io_loop.start()
    return 0

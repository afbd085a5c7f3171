"""What `panel serve` runs once, before the first visitor."""

from afbf.widgets.app import warm_up


def on_server_loaded(_server: object) -> None:
    warm_up()

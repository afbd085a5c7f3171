"""`panel serve dashboard --address 127.0.0.1` serves this."""

from afbf.widgets.app import TITLE, page

page().servable(title=TITLE)

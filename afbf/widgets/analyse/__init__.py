"""The Analyse view: from users' images to a verdict, a comparison of groups and a report.

`view` shows one region of one image, on pages that `settings.page_shown` turns. `files` fills the
`library` of the visit's images, masks and groups, none of which goes into a link. `regions` edits
the regions, which do. `fits` and `study` are sections of their own, which fit every image and
compare the groups, so that looking at one image stops neither. `saved` puts it all in one file.
"""

from afbf.widgets.analyse.view import AnalyseView

__all__ = ["AnalyseView"]

"""A fit or a study as one web page.

`page` gathers plain text, table cells and figures, and `study` those of a study. `methods` writes
the methods paragraph, and the template page.html lays them out and escapes every piece of text. Of
an image only its pixels enter the page, and none of its file's tags.
"""

from afbf.analysis.reports.page import report, report_html

__all__ = ["report", "report_html"]

"""report.html: one file that opens offline. Its script only adds sorting, filtering and the choice of a region."""

from ocp.report.page.render import report_html

__all__ = ["report_html"]

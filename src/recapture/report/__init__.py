"""Tables, figures and HTML pages. Nothing is estimated here."""

from recapture.report.write import make_report, write_report

__all__ = ["make_report", "write_report"]

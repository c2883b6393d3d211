"""A fit's report: one HTML file that makes no outside request, and its tables in LaTeX."""

from bayes_fertility.output.report.writing import refresh_report, report, write_report, write_views

__all__ = ["refresh_report", "report", "write_report", "write_views"]

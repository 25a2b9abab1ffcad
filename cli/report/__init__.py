"""One HTML file that shows a run beside the timetable's, and needs nothing else to open."""

from metrompc.cli.report.page import write_report

__all__ = ["write_report"]

"""A static page about an output folder."""

from tvpipe.report.page import write_report

__all__ = ["write_report"]

"""Self-contained HTML reports: text, tables and plots, with no script and nothing to fetch."""

from controller.report.blocks import Bars, Block, Caption, Line, Plot, Table
from controller.report.html import render

__all__ = ["Bars", "Block", "Caption", "Line", "Plot", "Table", "render"]

"""Time series, and reading them from users' files."""

from controller.series.assemble import read_site_data
from controller.series.data import SiteData
from controller.series.read import Finding, read_series
from controller.series.series import Series

__all__ = ["Finding", "Series", "SiteData", "read_series", "read_site_data"]

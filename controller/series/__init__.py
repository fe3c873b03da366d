"""Time series, and reading them from users' files."""

from controller.series.data import SiteData
from controller.series.plain import read_site_data
from controller.series.series import Series

__all__ = ["Series", "SiteData", "read_site_data"]

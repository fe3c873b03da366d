"""Time series, and reading them from users' files."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from controller.series.data import SiteData
from controller.series.series import Series

if TYPE_CHECKING:
    from controller.series.assemble import read_site_data
    from controller.series.read import Finding, read_series

__all__ = ["Finding", "Series", "SiteData", "read_series", "read_site_data"]

_READERS = {"Finding": "read", "read_series": "read", "read_site_data": "assemble"}


def __getattr__(name: str) -> Any:
    """The readers are loaded on first use, as a controller without feeds never needs their memory."""
    if name not in _READERS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_READERS[name]}"), name)

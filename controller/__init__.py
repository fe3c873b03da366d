"""Windkeep's controller: everything that runs beside the plant."""

__version__ = "0.1.0"
__all__ = ["__version__"]

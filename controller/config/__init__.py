"""The site file: its models, its loading and its errors."""

from controller.config.errors import InputError
from controller.config.load import load_site, parse_site
from controller.config.site import Site

__all__ = ["InputError", "Site", "load_site", "parse_site"]

"""The site file: its models, its loading and its errors."""

from controller.config.load import load_site, parse_site
from controller.config.site import Site
from controller.files.errors import InputError

__all__ = ["InputError", "Site", "load_site", "parse_site"]

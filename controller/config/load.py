"""Loading a site from TOML."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from controller.config.base import BUNDLED, bundled_names, locate, merged, read_toml, validate
from controller.config.data import Data
from controller.config.profiles import with_profile
from controller.config.site import Site
from controller.files.errors import InputError

# Tables in which a quantity's key, such as `wind`, names a file.
_SOURCE_TABLES = ("data", "adequacy")


def load_site(name: str | Path) -> Site:
    """Load the site file at `name`, or the bundled site so named. Raises `InputError`."""
    path = locate(name, "sites")
    site = parse_site(site_tables(path), origin=str(name), folder=path.absolute().parent)
    if path.parent == BUNDLED / "sites":
        # The installed package is no place for state.
        return site.changed(control={"state_dir": Path("state", path.stem).absolute()})
    return site


def site_tables(path: Path, seen: tuple[Path, ...] = (), also_bundled: str = "sites") -> dict[str, Any]:
    """The file's tables, laid over those of the site that it `extends`."""
    tables = read_toml(path)
    if (base := tables.pop("extends", None)) is None:
        return tables
    if not isinstance(base, str):
        raise InputError(f"{path}: extends: should be the name of a site file or a bundled site")
    base_path = locate(base, also_bundled if base in bundled_names(also_bundled) else "sites", path.parent).resolve()
    if base_path in seen:
        raise InputError(f"{path}: extends: {base} leads back to itself")
    return merged(anchored(site_tables(base_path, (*seen, base_path), also_bundled), base_path.parent), tables)


def anchored(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """With its file names made absolute, so that they still hold when read from elsewhere."""

    def anchor(key: str, value: Any, in_sources: bool) -> Any:
        if isinstance(value, dict):
            return {name: anchor(name, each, in_sources or key in _SOURCE_TABLES) for name, each in value.items()}
        if isinstance(value, list):
            return [anchor(key, each, in_sources) for each in value]
        names_a_file = key.endswith("file") or (in_sources and key in Data.model_fields)
        if isinstance(value, str) and names_a_file and value not in bundled_names("profiles"):
            return str(folder / Path(value).expanduser())
        return value

    return {key: anchor(key, value, False) for key, value in tables.items()}


def _own_points(device: Any) -> list[str]:
    points = device.get("points") if isinstance(device, dict) else None
    named = [name for name, point in points.items() if point is not False] if isinstance(points, dict) else []
    return [*named, f"{device['measures']}_kw"] if isinstance(device, dict) and "measures" in device else named


def parse_site(data: Mapping[str, Any], origin: str = "site", folder: Path = Path()) -> Site:
    """Build a site from the tables of a site file. Paths in it are relative to `folder`."""
    if isinstance(devices := data.get("devices"), dict):
        own = {point for table in devices.values() for point in _own_points(table)}
        if "solar" not in data:
            # Any panels on a hybrid inverter then show as less load.
            own |= {"solar_kw", "solar_limit_kw"}
        devices = {
            name: with_profile(table, f"{origin}: devices.{name}", folder, own)
            if isinstance(table, dict) and "profile" in table
            else table
            for name, table in devices.items()
        }
        data = {**data, "devices": devices}
    site = validate(Site, data, origin, folder)
    if site.turbine.table_file:
        from controller.config.curve import read_curve  # the file readers take memory that most sites can spare

        site = site.changed(turbine={"table": read_curve(site.turbine.table_file)})
    return site

"""Whether a site's loads and its devices fit each other. Plans and backtests need no device."""

from collections.abc import Mapping

from controller.config.devices import Device
from controller.config.load_points import LOAD_LEVELS
from controller.config.loads import Load
from controller.files.errors import InputError, suggest


def require_load_devices(loads: Mapping[str, Load], devices: Mapping[str, Device], origin: str) -> None:
    for name, device in devices.items():
        if device.load is not None and device.load not in loads:
            cure = suggest(device.load, loads) if loads else f"add [loads.{device.load}]"
            raise InputError(f"{origin}: devices.{name}.load: there is no load {device.load!r}; {cure}")
    for name, load in loads.items():
        drivers = [key for key, device in devices.items() if device.load == name and device.written_to]
        if not drivers:
            cure = f'add one with load = "{name}" and the point on, or one of {", ".join(LOAD_LEVELS)}'
            raise InputError(f"{origin}: loads.{name}: no device switches it; {cure}")
        if load.kind == "variable" and not any(set(LOAD_LEVELS) & set(devices[key].own_points) for key in drivers):
            cure = f'give it one of {", ".join(LOAD_LEVELS)}, or say kind = "switch"'
            raise InputError(f"{origin}: loads.{name}: is variable, but {drivers[0]} can only switch it; {cure}")

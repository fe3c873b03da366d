"""The points of a device that serves a flexible load."""

from controller.config.loads import ready_point, taken_point

LOAD_READINGS = ("taken_kw", "ready")
LOAD_LEVELS = ("set_kw", "set_percent", "set_a")
LOAD_POINTS = ("on", "on_for_s", *LOAD_LEVELS, *LOAD_READINGS)


def load_point(load: str, key: str) -> str:
    """The site-wide name of the point that a load's device calls `key`."""
    return taken_point(load) if key == "taken_kw" else ready_point(load) if key == "ready" else f"loads.{load}.{key}"

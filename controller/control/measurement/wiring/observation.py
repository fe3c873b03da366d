"""What the wiring checks see of one cycle."""

from typing import NamedTuple


class Observation(NamedTuple):
    """Readings as they came, beside the power that was commanded while they were taken."""

    seconds: float
    told_kw: float
    battery_kw: float
    supply_kw: float
    grid_kw: float | None  # only where it is measured beside the battery's power
    soc: float


def answers_rightly(battery_step_kw: float, grid_step_kw: float, supply_step_kw: float) -> bool:
    """Whether the meter fell by about what the battery added, with or without the change in supply.

    Either will do, since the supply's own reading may be the one that is late or wrong.
    """
    return any(0.6 <= -step_kw / battery_step_kw <= 1.6 for step_kw in (grid_step_kw, grid_step_kw + supply_step_kw))

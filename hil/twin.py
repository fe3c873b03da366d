"""The far end of one device in a site file: it shows the plant's values and obeys its setpoints."""

from controller.config.devices import Device, Point
from controller.control import Clock
from controller.devices.link import from_raw, to_raw
from sim.plant import Plant


def _shares(points: tuple[Point, ...], value: float) -> list[float]:
    """Split a value over the points that sum to it: phases alike, an import and export pair by sign."""
    opposed = len({point.scale > 0 for point in points}) == 2
    takers = [not opposed or (point.scale > 0) == (value > 0) for point in points]
    return [value / sum(takers) * takes for takes in takers]


class Twin:
    def __init__(self, config: Device, plant: Plant, clock: Clock) -> None:
        self.config, self._plant, self._clock = config, plant, clock

    def raw_readings(self) -> dict[Point, float]:
        self._plant.advance(self._clock.now())
        values, raws = self._plant.sensors(), {}
        for name, points in self.config.readings.items():
            for point, share in zip(points, _shares(points, values[name]), strict=True):
                if point.false_when is None:
                    raws[point] = to_raw(point, share)
                else:
                    raws[point] = next(
                        raw for raw in (*point.false_when, 1, 2, 3, 4) if from_raw(point, raw) == values[name]
                    )
        return raws

    def written(self, point: Point, raw: float) -> None:
        plant = self._plant
        plant.advance(self._clock.now())
        for name, points in self.config.setpoints.items():
            if point in points and name == "wind_limit_kw":
                plant.wind_limit_kw = from_raw(point, raw)
            elif point in points:
                plant.command(from_raw(point, raw), grid_target=name == "grid_setpoint_kw")

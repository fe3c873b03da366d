"""One device of the site file, over any link."""

from collections.abc import Mapping

from controller.config.devices import Device
from controller.control.guard import Setpoint
from controller.control.readings import Reading
from controller.devices.link import Link


class FieldDevice:
    def __init__(self, config: Device, link: Link, wind_peak_kw: float) -> None:
        self._config, self._link, self._wind_peak_kw = config, link, wind_peak_kw

    async def poll(self) -> Mapping[str, Reading]:
        return await self._link.read(self._config.readings)

    async def write(self, setpoint: Setpoint) -> None:
        values = {
            "battery_setpoint_kw": setpoint.battery_kw,
            "grid_setpoint_kw": setpoint.grid_kw,
            "wind_limit_kw": setpoint.wind_limit_kw,
        }
        for name, points in self._config.setpoints.items():
            for point in points:
                await self._link.write(point, values[name] or 0.0)

    async def release(self) -> None:
        await self.write(Setpoint(wind_limit_kw=self._wind_peak_kw))

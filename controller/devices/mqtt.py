"""Points on MQTT topics."""

import json
from collections.abc import Mapping
from functools import partial

from controller.config.devices import Device
from controller.config.points import Point
from controller.control.measurement.readings import Reading
from controller.control.ports import DeviceError
from controller.devices import payload
from controller.devices.link import from_raw, summed, to_raw
from controller.devices.mqtt_client import MqttClient
from controller.devices.web_values import age_of, raw_of, text_of
from controller.runtime.clock import Clock


class MqttLink:
    def __init__(self, device: Device, client: MqttClient, clock: Clock) -> None:
        self._client, self._clock = client, clock
        self._latest: dict[Point, Reading] = {}
        by_topic: dict[str, list[Point]] = {}
        for point in (*(point for group in device.readings.values() for point in group), *device.expect):
            by_topic.setdefault(point.topic or "", []).append(point)
        for topic, points in by_topic.items():
            client.subscribe(topic, partial(self._receive, points))

    @property
    def session(self) -> int:
        return self._client.connections

    def _receive(self, points: list[Point], message: bytes, retained: bool) -> None:
        if retained:
            return
        document, at_s = payload.parse(message), self._clock.monotonic()
        for point in points:
            try:
                raw = raw_of(point, payload.find(document, point.path))
                age_s = age_of(point, document, self._clock.now())
            except KeyError:
                # Some devices send only the fields that changed.
                continue
            if raw is not None and age_s is not None:
                self._latest[point] = Reading(from_raw(point, raw), at_s - age_s)

    async def read(self, points: Mapping[str, tuple[Point, ...]]) -> dict[str, Reading]:
        if self._client.problem:
            raise DeviceError(self._client.problem)
        return summed(points, self._latest)

    async def resolve(self, point: Point, value: float) -> str | None:
        if self._client.problem:
            raise DeviceError(self._client.problem)
        return f"a broker does not tell whether anything listens on {point.topic}"

    async def write(self, point: Point, value: float) -> None:
        raw = round(to_raw(point, value), 6)
        text: str | None = text_of(point, raw) if point.texts else getattr(point, "text", None)
        number = int(raw) if raw.is_integer() else raw
        document = payload.placed(None, point.path, number if text is None else text)
        message = document if isinstance(document, str) else json.dumps(document)
        if not self._client.publish(point.topic or "", message):
            raise DeviceError(self._client.problem or "the message could not be sent")

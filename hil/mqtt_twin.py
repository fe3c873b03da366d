"""Serves a device twin over MQTT."""

import json
from functools import partial
from typing import Any

from controller.config.points import Point
from controller.devices import payload
from controller.devices.mqtt_client import MqttClient
from controller.devices.web_values import raw_of
from hil.twin import Twin


class MqttTwin:
    def __init__(self, twin: Twin, client: MqttClient) -> None:
        self._twin, self._client, self._ticks = twin, client, 0
        readings = {point for points in twin.config.readings.values() for point in points}
        for point in {p.where: p for p in reversed(twin.concrete) if p not in readings}.values():
            client.subscribe(point.topic or "", partial(self._receive, point))

    def _receive(self, point: Point, message: bytes, retained: bool) -> None:
        try:
            raw = raw_of(point, payload.find(payload.parse(message), point.path))
        except KeyError:
            return
        if raw is not None and not retained and self._twin.fault != "silent":
            self._twin.written(point, raw)

    def publish(self) -> None:
        documents: dict[str, Any] = {}
        twin, self._ticks = self._twin, self._ticks + 1
        if twin.fault == "silent" or (twin.fault == "slow" and self._ticks % 10):
            return
        for point, raw in twin.raw_values().items():
            if point not in twin.config.enable:
                topic = point.topic or ""
                shown = point.texts[int(raw)] if point.texts and raw in range(len(point.texts)) else round(raw, 5)
                documents[topic] = payload.placed(documents.get(topic), point.path, shown)
                if point.time_path:
                    payload.placed(documents[topic], point.time_path, twin.plant.time_s)
        for topic, document in documents.items():
            self._client.publish(topic, document if isinstance(document, str) else json.dumps(document))

"""Conditions that the owner should know of, logged once when they come and once when they go."""

import logging
from collections.abc import Mapping

log = logging.getLogger("windkeep")


class Alarms:
    def __init__(self) -> None:
        self.active: dict[str, str] = {}
        self._followed: Mapping[str, str] = {}

    def follow(self, alarms: Mapping[str, str]) -> None:
        """Raise the control step's alarms, and clear those that it no longer has."""
        for key in {**self._followed, **alarms}:
            self.set(key, alarms.get(key))
        self._followed = alarms

    def set(self, key: str, message: str | None) -> None:
        """Raise the alarm `key`, or clear it with None."""
        if message is not None:
            if key not in self.active:
                log.warning("Alarm %s: %s", key, message)
            self.active[key] = message
        elif self.active.pop(key, None) is not None:
            log.info("Alarm %s has cleared", key)

"""Conditions that the owner should know of, logged once when they come and once when they go."""

import logging

log = logging.getLogger("windkeep")


class Alarms:
    def __init__(self, quiet: bool = False) -> None:
        self.active: dict[str, str] = {}
        self._quiet = quiet

    def set(self, key: str, message: str | None) -> None:
        """Raise the alarm `key`, or clear it with None."""
        if message is not None:
            if key not in self.active and not self._quiet:
                log.warning("Alarm %s: %s", key, message)
            self.active[key] = message
        elif self.active.pop(key, None) is not None and not self._quiet:
            log.info("Alarm %s has cleared", key)

"""Device settings that must be put back, and the count of writes to flash.

They have a small file of their own, so that a release works even when the database does not.
"""

import asyncio
import json
from pathlib import Path

from controller.model.calendar import DAY_S
from controller.runtime.alarms import Alarms
from controller.runtime.clock import Clock
from controller.store.folder import set_aside, write_atomically

VERSION = 1
FLASH_WRITES_PER_DAY = 10


class SettingsFile:
    def __init__(self, folder: Path, clock: Clock, alarms: Alarms, tidy: bool = False) -> None:
        """A damaged file is set aside at once with `tidy`, or else only if a setting has to be saved."""
        self._path, self._clock, self._alarms = folder / "device-settings.json", clock, alarms
        self._originals: dict[str, float] = {}
        self._writes: dict[str, list[float]] = {}
        self._saving = asyncio.Lock()
        self._damaged = False
        try:
            try:
                saved = json.loads(self._path.read_bytes())
                self._originals = {key: float(value) for key, value in saved["originals"].items()}
                self._writes = {key: [float(at_s) for at_s in times] for key, times in saved["writes"].items()}
            except (ValueError, KeyError, TypeError, AttributeError):
                self._damaged = True
                if tidy:
                    self._set_aside()
                else:
                    alarms.set("settings", f"{self._path} is damaged")
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            alarms.set("settings", f"{self._path} cannot be read: {error.strerror}")

    def _set_aside(self) -> None:
        self._alarms.set("settings", f"{self._path} was damaged and is kept as {set_aside(self._path).name}")
        self._damaged = False

    def original(self, key: str) -> float | None:
        return self._originals.get(key)

    async def keep_original(self, key: str, value: float) -> None:
        # After a crash the device holds our value, so the one saved first stands.
        if key not in self._originals:
            self._originals[key] = value
            await self._save()

    async def forget(self, key: str) -> None:
        del self._originals[key]
        await self._save()

    async def may_write(self, key: str) -> bool:
        if self.spent(key) >= FLASH_WRITES_PER_DAY:
            return False
        await self.spend(key)
        return True

    def spent(self, key: str) -> int:
        """The writes to flash in the last 24 hours."""
        return len(self._recent(key))

    async def spend(self, key: str) -> None:
        self._writes[key] = [*self._recent(key), self._clock.now()]
        await self._save()

    async def refund(self, key: str) -> None:
        """Take back the last write, which the device refused."""
        self._writes[key] = self._recent(key)[:-1]
        await self._save()

    def _recent(self, key: str) -> list[float]:
        now_s = self._clock.now()
        return [at_s for at_s in self._writes.get(key, []) if abs(now_s - at_s) < DAY_S]

    async def _save(self) -> None:
        async with self._saving:
            data = json.dumps({"version": VERSION, "originals": self._originals, "writes": self._writes}).encode()
            try:
                if self._damaged:
                    self._set_aside()
                await asyncio.get_running_loop().run_in_executor(None, write_atomically, self._path, data)
            except OSError as error:
                self._alarms.set("settings", f"{self._path} cannot be written: {error.strerror}")

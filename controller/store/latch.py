"""The latch on disk. It has a file of its own, so that it holds even when the database does not."""

import asyncio
import contextlib
import json
from collections.abc import AsyncIterator
from pathlib import Path

from controller.control.alarms import Alarms
from controller.control.measurement.latch import Latch
from controller.runtime.clock import Clock
from controller.store.folder import write_atomically

FILE_NAME = "latch.json"
VERSION = 1
_LOOK_EVERY_S = 2.0


def stored_cause(folder: Path) -> str | None:
    """A file that is there but cannot be read still holds the latch."""
    path = folder / FILE_NAME
    try:
        return str(json.loads(path.read_bytes())["cause"])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return f"an earlier run found a wiring fault, but {path} cannot be read"


class _LatchFile:
    def __init__(self, latch: Latch, folder: Path, alarms: Alarms) -> None:
        self._latch, self._path, self._alarms = latch, folder / FILE_NAME, alarms
        self.saved = latch.cause

    def reconcile(self) -> None:
        """Write a trip, erase a reset, and take a file that has gone as the owner's reset."""
        cause = self._latch.cause
        try:
            if cause == self.saved:
                if cause and not self._path.exists():
                    self._latch.reset()
                    cause = None
            elif cause:
                write_atomically(self._path, json.dumps({"version": VERSION, "cause": cause}).encode())
            else:
                self._path.unlink(missing_ok=True)
        except OSError as error:
            self._alarms.set("latch", f"{self._path} cannot be changed ({error.strerror}), so a restart would undo it")
        else:
            self.saved = cause
            self._alarms.set("latch", None)


@contextlib.asynccontextmanager
async def keeping_latch(latch: Latch, folder: Path, clock: Clock, alarms: Alarms, persist: bool) -> AsyncIterator[None]:
    """Restore the latch, and keep it and its file in step."""
    latch.cause = stored_cause(folder)
    if not persist:
        yield
        return
    file, woken, stopping = _LatchFile(latch, folder, alarms), asyncio.Event(), False
    latch.on_trip = woken.set

    async def keep() -> None:
        while True:
            await (clock.wait(woken, _LOOK_EVERY_S) if latch.cause or file.saved else woken.wait())
            woken.clear()
            last = stopping
            await asyncio.get_running_loop().run_in_executor(None, file.reconcile)
            if last:
                return

    task = asyncio.create_task(keep())
    try:
        yield
    finally:
        stopping = True
        woken.set()
        await task

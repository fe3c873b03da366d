"""The latch on disk. It has a file of its own, so that it holds even when the database does not."""

import asyncio
import contextlib
import json
from collections.abc import AsyncIterator
from pathlib import Path

from controller.control.inputs import ResetLatch
from controller.runtime.loop import Controller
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
    def __init__(self, controller: Controller, path: Path) -> None:
        self._controller, self._path = controller, path
        self.saved = controller.state.validator.latched

    async def reconcile(self) -> None:
        """Write a trip, erase a reset, and take a file that has gone as the owner's reset."""
        controller, cause, problem = self._controller, self._controller.state.validator.latched, None
        try:
            if cause == self.saved:
                if cause and not await asyncio.to_thread(self._path.exists):
                    controller.orders.queue(ResetLatch(), "the reset command")
            elif cause:
                document = json.dumps({"version": VERSION, "cause": cause})
                await asyncio.to_thread(write_atomically, self._path, document.encode())
            else:
                await asyncio.to_thread(self._path.unlink, missing_ok=True)
            self.saved = cause
        except OSError as error:
            problem = f"{self._path} cannot be changed ({error.strerror}), so a restart would undo it"
        controller.alarms.set("latch", problem)


@contextlib.asynccontextmanager
async def keeping_latch(controller: Controller, persist: bool) -> AsyncIterator[None]:
    """Restore the latch, and keep it and its file in step."""
    folder = controller.site.control.state_dir
    controller.state.validator.latched = stored_cause(folder)
    if not persist:
        yield
        return
    file, woken, stopping = _LatchFile(controller, folder / FILE_NAME), asyncio.Event(), False
    controller.observers.append(lambda status: woken.set() if status.latched != file.saved else None)

    async def keep() -> None:
        while True:
            await (controller.clock.wait(woken, _LOOK_EVERY_S) if file.saved else woken.wait())
            woken.clear()
            last = stopping
            await file.reconcile()
            if last:
                return

    task = asyncio.create_task(keep())
    try:
        yield
    finally:
        stopping = True
        woken.set()
        await task

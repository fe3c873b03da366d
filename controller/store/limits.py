"""The grid operator's limits on disk. They have a file of their own, so that they hold when the database does not."""

import asyncio
import contextlib
import json
import math
import threading
import time
from collections.abc import AsyncIterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from pydantic import TypeAdapter

from controller.config.base import NonNegative
from controller.model.limits import TemporaryLimit
from controller.runtime.loop import Controller
from controller.runtime.status import Status
from controller.store.folder import set_aside, write_atomically

FILE_NAME = "limits.json"
VERSION = 1
# Orders are saved at once, up to a burst. A flood shares one write every few seconds, to spare the card.
_BURST, _SAVE_S = 10, 3.0
_TRY_AGAIN_S = 10.0
_CLOSE_WAIT_S = 15.0


def stored_limits(path: Path) -> tuple[TemporaryLimit, ...]:
    """Raises `OSError` or `ValueError` if the file is there but cannot be read."""
    try:
        document = json.loads(path.read_bytes())
        rows = [[row[key] for key in TemporaryLimit._fields] for row in document["limits"]]
    except (FileNotFoundError, NotADirectoryError):
        return ()
    except (KeyError, TypeError, RecursionError):
        raise ValueError("not a list of limits") from None
    shape = TypeAdapter(list[tuple[NonNegative, NonNegative, NonNegative | None, NonNegative | None]])
    return tuple(TemporaryLimit(*row) for row in shape.validate_python(rows))


class _LimitsFile:
    """One thread writes, and takes the limits as it starts, so an older set never lands on a newer."""

    def __init__(self, controller: Controller, path: Path) -> None:
        self._controller, self._limits, self._path = controller, controller.cycle.limits, path
        self._saved, self._problem = self._limits.ordered, ""
        self._thread, self._lock = ThreadPoolExecutor(1, "limits"), threading.Lock()
        self._waiting: Future[bool] | None = None
        self._closing = threading.Event()
        self._due_s = self._tried_s = -math.inf

    def save(self) -> Future[bool]:
        with self._lock:
            if self._waiting is None:
                self._waiting = self._thread.submit(self._write)
            return self._waiting

    def _write(self) -> bool:
        # A token bucket, kept as the time at which it is full again.
        now_s = time.monotonic()
        self._due_s = max(self._due_s, now_s) + _SAVE_S
        self._closing.wait(max(self._due_s - now_s - _BURST * _SAVE_S, 0.0))
        with self._lock:
            self._waiting = None
        ordered = self._limits.ordered
        try:
            if ordered != self._saved:
                document = {"version": VERSION, "limits": [limit._asdict() for limit in ordered]}
                write_atomically(self._path, json.dumps(document).encode())
        except OSError as error:
            self._problem = f"{self._path} cannot be written ({error.strerror}), so a restart would undo the last order"
            return False
        self._saved, self._problem = ordered, ""
        return True

    def __call__(self, status: Status) -> None:
        self._controller.alarms.set("limit_store", self._problem or None)
        if self._problem and status.monotonic_s - self._tried_s >= _TRY_AGAIN_S:
            self._tried_s = status.monotonic_s
            self.save()

    async def close(self) -> None:
        self._closing.set()
        if self._limits.ordered != self._saved:
            await asyncio.to_thread(self._finish)
        self._thread.shutdown(wait=False)

    def _finish(self) -> None:
        with contextlib.suppress(TimeoutError):
            self.save().result(_CLOSE_WAIT_S)


@contextlib.asynccontextmanager
async def keeping_limits(controller: Controller, persist: bool) -> AsyncIterator[None]:
    """Restore the limits that were ordered, and store each new order."""
    limits, path = controller.cycle.limits, controller.site.control.state_dir / FILE_NAME
    try:
        limits.ordered = stored_limits(path)
    except (OSError, ValueError):
        controller.alarms.set("limit_file", f"{path} could not be read; send any limit that still applies again")
        if persist:
            with contextlib.suppress(OSError):
                set_aside(path)
    if not persist:
        yield
        return
    file = _LimitsFile(controller, path)
    limits.store = file.save
    controller.observers.append(file)
    try:
        yield
    finally:
        limits.store = None
        await file.close()

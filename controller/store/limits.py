"""The grid operator's limits on disk. They have a file of their own, so that they hold when the database does not."""

import asyncio
import contextlib
import json
import math
from collections.abc import AsyncIterator
from pathlib import Path

from pydantic import TypeAdapter

from controller.config.base import NonNegative
from controller.control.constraints.operator_limits import LimitOrder
from controller.model.limits import TemporaryLimit
from controller.runtime.loop import Controller
from controller.runtime.status import Status
from controller.store.batching import BatchedSave
from controller.store.folder import set_aside, write_atomically

FILE_NAME = "limits.json"
VERSION = 1
_TRY_AGAIN_S = 10.0
_CLOSE_WAIT_S = 15.0


def stored_limits(path: Path) -> tuple[tuple[TemporaryLimit, ...], float]:
    """The limits, and the time at which they were saved. Raises `OSError` or `ValueError` for a damaged file."""
    try:
        document = json.loads(path.read_bytes())
        # Files from before `dated` was kept hold only dates.
        rows = [[({"dated": True} | row)[key] for key in TemporaryLimit._fields] for row in document["limits"]]
    except (FileNotFoundError, NotADirectoryError):
        return (), 0.0
    except (KeyError, TypeError, RecursionError):
        raise ValueError("not a list of limits") from None
    shape = TypeAdapter(list[tuple[NonNegative, NonNegative, NonNegative | None, NonNegative | None, bool]])
    saved_s = TypeAdapter(NonNegative).validate_python(document.get("time_s", 0.0))
    return tuple(TemporaryLimit(*row) for row in shape.validate_python(rows)), saved_s


class _LimitsFile:
    """One write at a time, which takes the limits as it starts, so an older set never lands on a newer."""

    def __init__(self, controller: Controller, path: Path) -> None:
        self._controller, self._path = controller, path
        self._saved, self._writing = controller.state.operator_limits.ordered, asyncio.Lock()
        self._task: asyncio.Task[bool] | None = None
        self._tried_s = -math.inf
        self.save_order = BatchedSave(self.save)

    async def save(self) -> bool:
        async with self._writing:
            ordered, problem = self._controller.state.operator_limits.ordered, None
            self._tried_s = self._controller.clock.monotonic()
            try:
                if ordered != self._saved:
                    time_s = self._controller.state.clock.time_s
                    document = {"version": VERSION, "time_s": time_s, "limits": [limit._asdict() for limit in ordered]}
                    await asyncio.to_thread(write_atomically, self._path, json.dumps(document).encode())
                self._saved = ordered
            except OSError as error:
                problem = f"{self._path} cannot be written ({error.strerror}), so a restart would undo the last order"
            self._controller.alarms.set("limit_store", problem)
            return problem is None

    def __call__(self, status: Status) -> None:
        """Tries again after a failure, and saves what has changed without an order."""
        unsaved = self._controller.state.operator_limits.ordered != self._saved
        if unsaved and status.monotonic_s - self._tried_s >= _TRY_AGAIN_S and not self._writing.locked():
            self._task = asyncio.create_task(self.save())


@contextlib.asynccontextmanager
async def keeping_limits(controller: Controller, persist: bool) -> AsyncIterator[None]:
    """Restore the limits that were ordered, and store each new order."""
    path = controller.site.control.state_dir / FILE_NAME
    try:
        controller.state.operator_limits.ordered, saved_s = stored_limits(path)
        # The database's time may be older than a limit's start, which a start with no clock would then wait for.
        controller.state.clock.recall(saved_s)
    except (OSError, ValueError):
        controller.alarms.set("limit_file", f"{path} could not be read; send any limit that still applies again")
        if persist:
            with contextlib.suppress(OSError):
                set_aside(path)
    if not persist:
        yield
        return
    file = _LimitsFile(controller, path)
    controller.orders.stores[LimitOrder] = file.save_order
    controller.observers.append(file)
    try:
        yield
    finally:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(file.save(), _CLOSE_WAIT_S)
        file.save_order.cancel()

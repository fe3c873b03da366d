"""Orders are saved at once, up to a burst. A flood shares one write every few seconds, to spare the card."""

import asyncio
import math
from collections.abc import Awaitable, Callable

_BURST = 10
SAVE_EVERY_S = 3.0


class BatchedSave:
    def __init__(self, save: Callable[[], Awaitable[bool]]) -> None:
        self._save = save
        self._waiting: asyncio.Task[bool] | None = None
        self._full_s = -math.inf  # a token bucket, kept as the time at which it is full again

    async def __call__(self) -> bool:
        """Whether everything up to this call was saved."""
        if self._waiting is None:
            self._waiting = asyncio.create_task(self._save_in_turn())
        return await asyncio.shield(self._waiting)

    def cancel(self) -> None:
        if self._waiting:
            self._waiting.cancel()

    async def _save_in_turn(self) -> bool:
        now_s = asyncio.get_running_loop().time()
        self._full_s = max(self._full_s, now_s) + SAVE_EVERY_S
        await asyncio.sleep(self._full_s - now_s - _BURST * SAVE_EVERY_S)
        self._waiting = None
        return await self._save()

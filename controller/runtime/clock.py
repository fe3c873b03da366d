"""The one source of time for everything that runs."""

import asyncio
import contextlib
import time


class Clock:
    """The system's time, or a simulated time that begins at `start_s` and runs `speed` times as fast.

    Ages and periods use `monotonic`, which never jumps. Build it inside a running event loop.
    """

    def __init__(self, start_s: float | None = None, speed: float = 1.0) -> None:
        self._loop, self._start_s, self.speed = asyncio.get_running_loop(), start_s, speed
        self._began_s = self._loop.time()

    def monotonic(self) -> float:
        return (self._loop.time() - self._began_s) * self.speed

    def now(self) -> float:
        """Seconds since 1970."""
        return time.time() if self._start_s is None else self._start_s + self.monotonic()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds / self.speed)

    async def wait(self, event: asyncio.Event, seconds: float) -> None:
        """Sleep, but no longer than until `event` is set."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds / self.speed):
                await event.wait()

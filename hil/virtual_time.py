"""An event loop whose clock skips ahead whenever everything is waiting.

The real controller, servers and sockets run on it unchanged, with their real time-outs, but a
simulated day takes seconds and a busy machine cannot make a device look slow.
"""

import asyncio
import math
import selectors
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


class _SkippingSelector(selectors.SelectSelector):
    def __init__(self, speed: float, grace_s: float) -> None:
        super().__init__()
        self.now_s, self.busy_threads = 0.0, 0
        self._speed, self._grace_s, self._began_s = speed, grace_s, time.monotonic()

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is not None and timeout <= 0:
            return super().select(0)
        if timeout is None or self.busy_threads:
            return super().select(None)
        ahead_s = self._began_s + (self.now_s + timeout) / self._speed - time.monotonic()
        ready = super().select(max(ahead_s, self._grace_s))
        if not ready:
            self.now_s += max(timeout, 1e-6)
        return ready


class VirtualLoop(asyncio.SelectorEventLoop):
    """Time runs at most `speed` times as fast as real time, and stands still while a thread works.

    `grace_s` is the real time that bytes already sent are given to arrive before the clock skips.
    """

    def __init__(self, speed: float = math.inf, grace_s: float = 1e-4) -> None:
        self._skipper = _SkippingSelector(speed, grace_s)
        super().__init__(self._skipper)

    def time(self) -> float:
        return self._skipper.now_s

    def run_in_executor(self, executor: Any, func: Callable[..., T], *args: Any) -> asyncio.Future[T]:  # type: ignore[override]
        future = super().run_in_executor(executor, func, *args)
        self._skipper.busy_threads += 1
        future.add_done_callback(self._thread_done)
        return future

    def _thread_done(self, _future: object) -> None:
        self._skipper.busy_threads -= 1


class _SingleThreadLoop(VirtualLoop):
    """Does a thread's work on the spot, so that the order of everything is the same in every run."""

    def run_in_executor(self, executor: Any, func: Callable[..., T], *args: Any) -> asyncio.Future[T]:  # type: ignore[override]
        future = self.create_future()
        try:
            future.set_result(func(*args))
        except Exception as error:
            future.set_exception(error)
        return future


def run_repeatably(work: Coroutine[Any, Any, T]) -> T:
    """In virtual time, for work that opens no socket and so has no bytes to wait for."""
    with asyncio.Runner(loop_factory=lambda: _SingleThreadLoop(grace_s=0.0)) as runner:
        return runner.run(work)


def run_virtual(work: Coroutine[Any, Any, T], speed: float = math.inf, grace_s: float = 1e-4) -> T:
    with asyncio.Runner(loop_factory=lambda: VirtualLoop(speed, grace_s)) as runner:
        return runner.run(work)

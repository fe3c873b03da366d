"""Keeps the inverter released, once the readings have contradicted physics, until the owner resets it."""

from collections.abc import Callable


class Latch:
    def __init__(self) -> None:
        self.cause: str | None = None
        self.on_trip: Callable[[], None] = lambda: None

    def trip(self, cause: str) -> None:
        self.cause = cause
        self.on_trip()

    def reset(self) -> None:
        """Safe from any thread."""
        self.cause = None

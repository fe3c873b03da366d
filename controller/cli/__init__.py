"""The `windkeep` command, and the wiring of the running controller."""

__all__: list[str] = []

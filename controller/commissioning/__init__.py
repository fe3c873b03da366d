"""What `windkeep check` makes of readings, and its test move."""

__all__: list[str] = []

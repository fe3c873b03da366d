"""The plant's physics, made-up weather, backtests, reports and planning studies."""

__all__: list[str] = []

"""The loads that can wait."""

__all__: list[str] = []

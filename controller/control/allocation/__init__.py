"""The flexible loads' powers and the sources' limits."""

__all__: list[str] = []

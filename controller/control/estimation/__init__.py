"""What the battery's own records say of it."""

__all__: list[str] = []

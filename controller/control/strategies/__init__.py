"""What the battery is asked to do. The first strategy that answers makes the request."""

__all__: list[str] = []

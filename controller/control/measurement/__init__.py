"""From readings to a snapshot that can be trusted, or the reason to stop."""

__all__: list[str] = []

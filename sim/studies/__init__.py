"""Planning studies: what to buy, and what it is worth."""

__all__: list[str] = []

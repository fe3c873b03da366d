"""What the battery may do, in one order of precedence."""

__all__: list[str] = []

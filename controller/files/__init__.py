"""Users' files as tables of text, whatever saved them, and the errors that bad input gives."""

__all__: list[str] = []

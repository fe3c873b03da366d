"""SQLite: the state, the history and the ledger."""

__all__: list[str] = []

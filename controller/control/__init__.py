"""The cycle: snapshot, dispatch, guard, write, publish."""

__all__: list[str] = []

"""The control step, which does no I/O and reads no clock. Start with `step.py`."""

__all__: list[str] = []

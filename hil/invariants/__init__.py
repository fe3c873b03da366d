"""What must hold in every run, checked against the simulated plant's truth. `table.py` lists the checks."""

__all__: list[str] = []

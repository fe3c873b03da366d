"""Simulation testing: a seed draws a site and a timeline, and the run is held to the invariants."""

__all__: list[str] = []

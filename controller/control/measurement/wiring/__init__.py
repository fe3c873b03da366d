"""Finds a wrong sign, scale or unit from how the plant answers its commands.

`signs` raises a suspicion, a `step_test` settles it, and `charge` holds the SOC to the power. `watch` runs them.
"""

__all__: list[str] = []

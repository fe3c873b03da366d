"""What runs the control step live: time, devices, the planner's thread and the owner's orders."""

__all__: list[str] = []

"""When each flexible load runs, planned together with the battery. `timetable` has the steps."""

__all__: list[str] = []

"""Energy and money, booked as time passes."""

__all__: list[str] = []

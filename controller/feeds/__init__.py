"""Live prices and forecasts: from services, URLs, watched files and MQTT topics."""

__all__: list[str] = []

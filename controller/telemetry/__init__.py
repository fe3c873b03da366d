"""What the controller tells the world: MQTT, Home Assistant, Prometheus and the web page."""

__all__: list[str] = []

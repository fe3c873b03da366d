"""Modbus, SunSpec and MQTT devices behind the cycle's one small protocol."""

__all__: list[str] = []

"""The simulated plant on real wires: Modbus and MQTT servers, faults, scenarios and the demo."""

__all__: list[str] = []

"""Serves device twins as Modbus units, over TCP."""

from functools import partial

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from controller.config import InputError
from controller.devices import registers
from controller.devices.modbus import span_of
from hil.twin import Twin

_READ_INPUT = 4


class RegisterBank:
    """The registers of the twins on one bus."""

    def __init__(self, twins: list[Twin]) -> None:
        self._twins = twins
        self._points = [
            (twin, point, span_of(twin.config, point))
            for twin in twins
            for points in twin.config.points.values()
            for point in points
        ]

    def units(self) -> list[SimDevice]:
        devices = []
        for unit in sorted({span.unit for _, _, span in self._points}):
            spans = registers.blocks((span for _, _, span in self._points if span.unit == unit), 65536, 16)
            holding, inputs = (
                [SimData(s.address, count=s.length, datatype=DataType.REGISTERS) for s in spans if s.table == table]
                or [SimData(0, datatype=DataType.INVALID)]
                for table in ("holding", "input")
            )
            bits = [SimData(0, values=False, datatype=DataType.BITS)]
            devices.append(SimDevice(unit, (bits, list(bits), holding, inputs), action=partial(self._serve, unit)))
        return devices

    async def _serve(
        self,
        unit: int,
        function: int,
        first: int,
        address: int,
        count: int,
        memory: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        table = "input" if function == _READ_INPUT else "holding"
        touched = [
            (twin, point, slice(span.address - first, span.address - first + span.length))
            for twin, point, span in self._points
            if span[:2] == (unit, table) and span.address < address + count and address < span.address + span.length
        ]
        if values:
            memory[address - first : address - first + count] = values
            for twin, point, place in touched:
                if (raw := registers.decode(point, memory[place])) is not None:
                    twin.written(point, raw)
            return None
        raws = {twin: twin.raw_readings() for twin in {twin for twin, _, _ in touched}}
        for twin, point, place in touched:
            if point in raws[twin]:
                memory[place] = registers.encode(point, raws[twin][point])
        return None


async def serve_tcp(twins: list[Twin], host: str, port: int) -> tuple[ModbusTcpServer, int]:
    """The running server, and its port."""
    server = ModbusTcpServer(RegisterBank(twins).units(), address=(host, port))
    try:
        await server.serve_forever(background=True)
    except (RuntimeError, OSError):
        raise InputError(f"cannot listen on {host}:{port}; is the port in use, or below 1024?") from None
    return server, server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]

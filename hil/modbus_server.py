"""Serves device twins as Modbus units, over TCP or a serial line."""

import asyncio
import os
import tty
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from functools import partial

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from controller.config import InputError
from controller.devices import registers
from controller.devices.modbus import span_of
from controller.devices.registers import Span
from hil.twin import Twin

_READ_INPUT = 4
SLOW = 1.5  # times the device's time-out


def spans_of(twin: Twin) -> list[Span]:
    spans = [span_of(twin.config, point) for point in twin.concrete.values()]
    if twin.image:
        words = twin.image.words()
        spans.append(Span(twin.config.unit, "holding", min(words), len(words)))
    # A real device refuses its undeclared registers; a made-up map is easier to explore without holes.
    return registers.blocks(spans, 65536, 0 if twin.config.profile else 16)


class Unit:
    def __init__(self, unit: int, twins: list[Twin]) -> None:
        self._unit, self._twins, self._drawn = unit, twins, dict[Twin, int]()

    def device(self) -> SimDevice:
        spans = registers.blocks(
            (span for twin in self._twins for span in spans_of(twin) if span.unit == self._unit), 65536, 0
        )
        holding, inputs = (
            [
                SimData(span.address, count=span.length, datatype=DataType.REGISTERS)
                for span in spans
                if span.table == table
            ]
            or [SimData(0, datatype=DataType.INVALID)]
            for table in ("holding", "input")
        )
        bits = [SimData(0, values=False, datatype=DataType.BITS)]
        return SimDevice(self._unit, (bits, list(bits), holding, inputs), action=self.serve)

    async def serve(
        self,
        function: int,
        first: int,
        address: int,
        count: int,
        memory: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        asked = Span(self._unit, "input" if function == _READ_INPUT else "holding", address, count)
        for twin in self._twins:
            if twin.fault == "silent":
                raise NoSuchIdException("silent")
            if twin.fault == "slow":
                await asyncio.sleep(SLOW * twin.config.timeout_s)
            if twin.image and asked.table == "holding" and self._drawn.get(twin) != twin.image.watt_exponent:
                self._drawn[twin] = twin.image.watt_exponent
                for register, word in twin.image.words().items():
                    memory[register - first] = word
        if values:
            memory[address - first : address - first + count] = values
        for twin in self._twins:
            raws = {} if values else twin.raw_values()
            # One point for each place: an enable step and a release step may share a register.
            places = {span_of(twin.config, point): point for point in (*reversed(twin.concrete.values()), *raws)}
            for span, point in places.items():
                if span[:2] == asked[:2] and address - span.length < span.address < address + count:
                    place = slice(span.address - first, span.address - first + span.length)
                    if point in raws:
                        memory[place] = registers.encode(point, raws[point])
                    elif values and (raw := registers.decode(point, memory[place])) is not None:
                        twin.written(point, raw)
        return None


def _units(twins: list[Twin]) -> list[SimDevice]:
    units = sorted({span.unit for twin in twins for span in spans_of(twin)})
    return [Unit(unit, [t for t in twins if any(span.unit == unit for span in spans_of(t))]).device() for unit in units]


@asynccontextmanager
async def _serving(server: ModbusTcpServer | ModbusSerialServer, failure: str) -> AsyncIterator[None]:
    try:
        await server.serve_forever(background=True)
    except (RuntimeError, OSError):
        raise InputError(failure) from None
    try:
        yield
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]


@asynccontextmanager
async def serve_tcp(twins: list[Twin], host: str, port: int) -> AsyncIterator[int]:
    """Gives the port that is served."""
    server = ModbusTcpServer(_units(twins), address=(host, port), ignore_missing_devices=True)
    async with _serving(server, f"cannot listen on {host}:{port}; is the port in use, or below 1024?"):
        yield server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]


@asynccontextmanager
async def serve_rtu(twins: list[Twin]) -> AsyncIterator[str]:
    """Gives the path of a pseudo-terminal that is the other end of the line. It has no parity."""
    with _null_modem() as (ours, theirs):
        server = ModbusSerialServer(
            _units(twins), port=ours, baudrate=twins[0].config.baudrate, ignore_missing_devices=True
        )
        async with _serving(server, f"cannot open {ours}"):
            yield theirs


@contextmanager
def _null_modem() -> Iterator[tuple[str, str]]:
    loop, ends = asyncio.get_running_loop(), (os.openpty(), os.openpty())

    def carry(source: int, sink: int) -> None:
        os.write(sink, os.read(source, 4096))

    for (master, terminal), (other, _) in (ends, ends[::-1]):
        tty.setraw(terminal)
        loop.add_reader(master, partial(carry, master, other))
    try:
        yield os.ttyname(ends[0][1]), os.ttyname(ends[1][1])
    finally:
        for master, terminal in ends:
            loop.remove_reader(master)
            os.close(master)
            os.close(terminal)

"""Serves a line's devices as Modbus TCP, or as RTU frames: on a serial line, in TCP, in UDP or in Solarman V5."""

import asyncio
import contextlib
import os
import struct
import tty
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from typing import Any

from controller.config import InputError
from hil.line import Line
from hil.vendors.base import WRITE_MANY, Session

_GOODWE_HEADER = b"\xaa\x55"
_V5_HEADER, _V5_REQUEST, _V5_REPLY, _V5_PREAMBLE = struct.Struct("<BHHHI"), 0x4510, 0x1510, 15


def _with_crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return frame + crc.to_bytes(2, "little")


async def _rtu_reply(line: Line, session: Session, frame: bytes) -> bytes:
    """Empty where there is none, as for a damaged frame."""
    if len(frame) < 4 or _with_crc(frame[:-2]) != frame:
        return b""
    reply = await line.answer(session, frame[0], frame[1:-2])
    return _with_crc(frame[:1] + reply) if reply else b""


async def _modbus_tcp(line: Line, session: Session, reader: asyncio.StreamReader) -> bytes:
    transaction, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
    if length < 2:
        raise ConnectionError("not Modbus")
    reply = await line.answer(session, unit, await reader.readexactly(length - 1))
    return struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply if reply else b""


async def _rtu(line: Line, session: Session, reader: asyncio.StreamReader) -> bytes:
    frame = await reader.readexactly(8)
    if frame[1] == WRITE_MANY:
        frame += await reader.readexactly(frame[6] + 1)
    return await _rtu_reply(line, session, frame)


async def _solarman(line: Line, session: Session, reader: asyncio.StreamReader) -> bytes:
    _, length, code, sequence, serial = _V5_HEADER.unpack(await reader.readexactly(_V5_HEADER.size))
    body = await reader.readexactly(length + 2)
    if (code, serial) != (_V5_REQUEST, line.config.logger_serial):
        return b""
    if not (reply := await _rtu_reply(line, session, body[_V5_PREAMBLE:-2])):
        return b""
    payload = b"\x02\x01" + bytes(12) + reply
    frame = _V5_HEADER.pack(0xA5, len(payload), _V5_REPLY, sequence, serial) + payload
    return frame + bytes([sum(frame[1:]) & 0xFF, 0x15])


_STREAMS = {"modbus-tcp": _modbus_tcp, "rtu-over-tcp": _rtu, "solarman": _solarman}


class _Tasks:
    def __init__(self) -> None:
        self.running: set[asyncio.Task[None]] = set()

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self.running.add(task)
        task.add_done_callback(self.running.discard)

    async def aclose(self) -> None:
        for task in self.running:
            task.cancel()
        await asyncio.gather(*self.running, return_exceptions=True)


class _Dongle(asyncio.DatagramProtocol):
    def __init__(self, line: Line, tasks: _Tasks) -> None:
        self._line, self._tasks, self._session = line, tasks, line.session()

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def datagram_received(self, data: bytes, addr: Any) -> None:
        async def reply() -> None:
            if frame := await _rtu_reply(self._line, self._session, data):
                self._transport.sendto(_GOODWE_HEADER * (self._line.config.profile == "goodwe-et") + frame, addr)

        self._tasks.start(reply())


@asynccontextmanager
async def serve_network(line: Line, host: str, port: int) -> AsyncIterator[int]:
    """Gives the port that is served."""
    tasks, clients = _Tasks(), set[asyncio.StreamReader]()

    async def talk(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(asyncio.IncompleteReadError, ConnectionError):
            if line.one_client and not all(client.at_eof() for client in clients):
                return line.turned_away()
            session = line.session()
            clients.add(reader)
            try:
                while True:
                    writer.write(await _STREAMS[line.config.protocol](line, session, reader))
                    await writer.drain()
            finally:
                clients.discard(reader)

    server: asyncio.Server | asyncio.DatagramTransport
    try:
        if line.config.protocol in _STREAMS:
            server = await asyncio.start_server(lambda *ends: tasks.start(talk(*ends)), host, port)
            port = server.sockets[0].getsockname()[1]
        else:
            loop = asyncio.get_running_loop()
            server, _ = await loop.create_datagram_endpoint(lambda: _Dongle(line, tasks), (host, port))
            port = server.get_extra_info("sockname")[1]
    except OSError:
        raise InputError(f"cannot listen on {host}:{port}; is the port in use, or below 1024?") from None
    async with contextlib.aclosing(tasks):
        with contextlib.closing(server):
            yield port


@asynccontextmanager
async def serve_serial(line: Line) -> AsyncIterator[str]:
    """Gives the path of a pseudo-terminal that is the other end of the line."""
    loop, tasks, session, (ours, theirs) = asyncio.get_running_loop(), _Tasks(), line.session(), os.openpty()

    async def reply(frame: bytes) -> None:
        os.write(ours, await _rtu_reply(line, session, frame))

    tty.setraw(theirs)
    # A client writes a frame at once, and then waits for its reply.
    loop.add_reader(ours, lambda: tasks.start(reply(os.read(ours, 4096))))
    try:
        yield os.ttyname(theirs)
    finally:
        loop.remove_reader(ours)
        await tasks.aclose()
        os.close(ours)
        os.close(theirs)

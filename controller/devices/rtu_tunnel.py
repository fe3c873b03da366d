"""Modbus RTU frames carried over a network: bare in TCP or UDP, or wrapped in Solarman V5."""

import asyncio
import struct
from typing import Any, NamedTuple

from pymodbus.framer import FramerRTU
from pymodbus.pdu import ModbusPDU

from controller.config.transport import Transport
from controller.control.ports import DeviceError

_GOODWE_HEADER = b"\xaa\x55"
_EXCEPTION_BIT, _READS, _WRITE_ONE = 0x80, (3, 4), 6
_MOST_BYTES = 4096  # kept of what a peer sends unasked

# Start, payload length, control code, our sequence number, the stick's own, and its serial number.
_V5_HEADER = struct.Struct("<BHHBBI")
_V5_START, _V5_END, _V5_REQUEST, _V5_REPLY = 0xA5, 0x15, 0x4510, 0x1510
_V5_TO_INVERTER = b"\x02" + bytes(14)  # frame type 2; the sensor type and three times are left at 0
_V5_REPLY_PREAMBLE = 14


def _with_crc(body: bytes) -> bytes:
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


class Reply(NamedTuple):
    registers: list[int]
    exception_code: int | None = None


def _frame(request: ModbusPDU) -> bytes:
    words = request.registers
    body = struct.pack(">BBH", request.dev_id, request.function_code, request.address)
    if request.function_code in _READS:
        return _with_crc(body + request.count.to_bytes(2))
    if request.function_code != _WRITE_ONE:
        body += struct.pack(">HB", len(words), 2 * len(words))
    return _with_crc(body + struct.pack(f">{len(words)}H", *words))


def _reply_in(data: bytes, request: bytes) -> bytes | None:
    """The function code and data of the reply that `data` begins with. None until it is whole."""
    if len(data) < 5:
        return None
    length = 5 if data[1] & _EXCEPTION_BIT else 5 + data[2] if data[1] in _READS else 8
    if (data[0], data[1] & ~_EXCEPTION_BIT) != (request[0], request[1]):
        raise DeviceError(f"the reply to unit {request[0]} belongs to another request; check the protocol and the unit")
    if len(data) < length:
        return None
    # Some sticks add bytes after the CRC.
    if _with_crc(data[: length - 2]) != data[:length]:
        raise DeviceError(f"the reply from unit {request[0]} is damaged")
    if data[1] == request[1] and data[1] not in _READS and data[2:4] != request[2:4]:
        raise DeviceError(f"unit {request[0]} confirmed a write to another register")
    return data[1 : length - 2]


class Tunnel(asyncio.Protocol, asyncio.DatagramProtocol):
    """One connection, with one request in flight. After any error it must be closed."""

    def __init__(self, device: Transport) -> None:
        self._device = device
        self._transport: Any = None
        self._received, self._arrived = b"", asyncio.Event()
        self._sequence = 0
        self.connected = False

    async def connect(self) -> bool:
        loop, host, port = asyncio.get_running_loop(), self._device.host, self._device.port
        try:
            if self._device.protocol == "rtu-over-udp":
                await loop.create_datagram_endpoint(lambda: self, remote_addr=(host, port))
            else:
                await loop.create_connection(lambda: self, host, port)
        except OSError:
            return False
        return True

    def close(self) -> None:
        self.connected = False
        if self._transport:
            self._transport.abort()

    async def exchange(self, request: ModbusPDU) -> Reply:
        frame = _frame(request)
        data = await (self._through_stick(frame) if self._device.protocol == "solarman" else self._bare(frame))
        if data[0] & _EXCEPTION_BIT:
            return Reply([], data[1])
        return Reply(list(struct.unpack_from(f">{data[1] // 2}H", data, 2)) if data[0] in _READS else [])

    async def _bare(self, frame: bytes) -> bytes:
        self._received = b""
        (self._transport.sendto if self._device.protocol == "rtu-over-udp" else self._transport.write)(frame)
        while (reply := _reply_in(self._received.removeprefix(_GOODWE_HEADER), frame)) is None:
            await self._more()
        return reply

    async def _through_stick(self, frame: bytes) -> bytes:
        self._sequence = self._sequence % 255 + 1
        payload, serial = _V5_TO_INVERTER + frame, self._device.logger_serial
        packet = _V5_HEADER.pack(_V5_START, len(payload), _V5_REQUEST, self._sequence, 0, serial) + payload
        self._transport.write(packet + bytes([sum(packet[1:]) % 256, _V5_END]))
        # Keepalives and the stick's reports to its cloud share the stream.
        while True:
            code, sequence, its_serial, payload = await self._packet()
            if (code, sequence) == (_V5_REPLY, self._sequence):
                break
        if its_serial != serial:
            raise DeviceError(f"the stick at {self._device.place} is number {its_serial}; correct logger_serial")
        if (reply := _reply_in(payload[_V5_REPLY_PREAMBLE:], frame)) is None:
            raise DeviceError(f"the stick at {self._device.place} got no answer from unit {frame[0]}")
        return reply

    async def _packet(self) -> tuple[int, int, int, bytes]:
        """The next Solarman packet's control code, sequence number, serial number and payload."""
        while len(self._received) < _V5_HEADER.size:
            await self._more()
        start, length, code, sequence, _, serial = _V5_HEADER.unpack_from(self._received)
        end = _V5_HEADER.size + length
        while start == _V5_START and len(self._received) < end + 2:
            await self._more()
        packet, trailer, self._received = self._received[:end], self._received[end : end + 2], self._received[end + 2 :]
        if start != _V5_START or trailer != bytes([sum(packet[1:]) % 256, _V5_END]):
            raise DeviceError(f"{self._device.place} sent something that is not Solarman V5")
        return code, sequence, serial, packet[_V5_HEADER.size :]

    async def _more(self) -> None:
        if not self.connected:
            raise ConnectionResetError
        self._arrived.clear()
        await self._arrived.wait()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport, self.connected = transport, True

    def data_received(self, data: bytes) -> None:
        self._received += data
        if len(self._received) > _MOST_BYTES:
            self.close()
        self._arrived.set()

    def datagram_received(self, data: bytes, addr: object) -> None:
        self.data_received(data)

    def error_received(self, exc: Exception) -> None:
        self.close()

    def connection_lost(self, exc: Exception | None) -> None:
        self.connected = False
        self._arrived.set()

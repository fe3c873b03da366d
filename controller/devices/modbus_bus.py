"""One Modbus connection, TCP or serial, shared by the units on it. The only user of pymodbus's client."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from controller.config.devices import Device
from controller.control.ports import DeviceError
from controller.devices.registers import Span

# Its failures reach the log as alarms, once, rather than as a line for every request.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

Client = AsyncModbusTcpClient | AsyncModbusSerialClient
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "no path through the gateway",
    11: "no such unit",
}


class Refused(DeviceError):
    """The device answered, with a Modbus exception."""

    def __init__(self, span: Span, code: int) -> None:
        reason = _EXCEPTIONS.get(code, f"exception {code}")
        super().__init__(f"unit {span.unit} refused {span.table} register {span.address}: {reason}")
        self.code = code


class Bus:
    def __init__(self, device: Device) -> None:
        self._device, self._serial = device, device.protocol == "modbus-rtu"
        self._client: Client | None = None
        self._lock = asyncio.Lock()
        self._quiet_until = 0.0
        self.connections = 0

    async def read(self, span: Span, timeout_s: float) -> list[int]:
        def ask(client: Client) -> Awaitable[ModbusPDU]:
            method = client.read_input_registers if span.table == "input" else client.read_holding_registers
            return method(span.address, count=span.length, device_id=span.unit)

        words = (await self._request(span, ask, timeout_s)).registers
        if len(words) != span.length:
            raise DeviceError(f"unit {span.unit} sent {len(words)} registers from {span.address}, not {span.length}")
        return list(words)

    async def write(self, span: Span, words: list[int], timeout_s: float, single: bool = False) -> None:
        def ask(client: Client) -> Awaitable[ModbusPDU]:
            if single:
                return client.write_register(span.address, words[0], device_id=span.unit)
            return client.write_registers(span.address, words, device_id=span.unit)

        await self._request(span, ask, timeout_s)

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    async def _request(self, span: Span, ask: Callable[[Client], Awaitable[ModbusPDU]], timeout_s: float) -> ModbusPDU:
        loop = asyncio.get_running_loop()
        async with self._lock:
            if self._quiet_until > loop.time():
                await asyncio.sleep(self._quiet_until - loop.time())
            client = await self._connected(timeout_s)
            # Units on one bus may each have their own time-out.
            client.ctx.comm_params.timeout_connect = timeout_s
            try:
                reply = await ask(client)
            except BaseException as error:
                # A late reply must never be taken for the next one. TCP starts afresh; a serial
                # line stays open for its other units, and quiet until the reply would have passed.
                if self._serial:
                    self._quiet_until = loop.time() + timeout_s
                else:
                    self.close()
                if isinstance(error, TimeoutError | ModbusException | OSError):
                    raise DeviceError(f"no answer from unit {span.unit} at {self._device.place}") from None
                raise
        if reply.isError():
            raise Refused(span, reply.exception_code)
        return reply

    async def _connected(self, timeout_s: float) -> Client:
        if self._client and self._client.connected:
            return self._client
        self.close()
        device = self._device
        # No retries, which would repeat old writes, and no reconnection behind our back.
        client: Client
        if self._serial:
            client = AsyncModbusSerialClient(
                str(device.serial_port),
                baudrate=device.baudrate,
                parity=device.parity,
                stopbits=device.stopbits,
                retries=0,
                reconnect_delay=0,
            )
        else:
            client = AsyncModbusTcpClient(device.host, port=device.port, retries=0, reconnect_delay=0)
        cause = ""
        try:
            async with asyncio.timeout(timeout_s + 1):
                if await client.connect():
                    self._client, self.connections = client, self.connections + 1
                    return client
        except Exception as error:  # pyserial lets termios errors through
            cause = f": {error}" if str(error) else ""
        finally:
            if self._client is not client:
                client.close()
        raise DeviceError(f"cannot connect to {device.place}{cause}")

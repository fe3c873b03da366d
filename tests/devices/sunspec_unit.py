"""A bare Modbus TCP server whose SunSpec registers are laid out by pysunspec2, sharing no code with Windkeep."""

import asyncio
import struct
from contextlib import asynccontextmanager, closing, suppress

from sunspec2.device import Model, get_model_def


def _blank(group, given):
    """pysunspec2 packs only points that have a value."""
    return {**{point["name"]: "" for point in group["points"] if point["type"] == "string"}, **given}


class Unit:
    """`models` maps each ID to its raw values. The rest is "not implemented"."""

    def __init__(self, models, refuses=lambda unit: False):
        self.words, self.names, self.writes, self.refuses = {40000: 0x5375, 40001: 0x6E53}, {}, [], refuses
        self.unreadable, self.offline, address = set(), False, 40002
        for number, values in models.items():
            model = Model(number, address, data=_blank(get_model_def(number)["group"], values))
            data = model.get_mb()
            self.words |= enumerate(struct.unpack(f">{len(data) // 2}H", data), address)
            self.words |= {address: number, address + 1: len(data) // 2 - 2}
            self.names |= {f"{number}.{name}": address + point.offset for name, point in model.points.items()}
            address += len(data) // 2
        self.words |= {address: 0xFFFF, address + 1: 0}

    def __getitem__(self, name):
        return (self.words[self.names[name]] ^ 0x8000) - 0x8000

    def __setitem__(self, name, raw):
        self.words[self.names[name]] = raw & 0xFFFF

    def answer(self, request):
        code, first, count = struct.unpack_from(">BHH", request)
        if self.offline:
            return bytes([code | 0x80, 11])
        if code == 3:
            if any(at not in self.words or at in self.unreadable for at in range(first, first + count)):
                return bytes([0x83, 2])
            return struct.pack(f">BB{count}H", 3, 2 * count, *(self.words[first + n] for n in range(count)))
        before = dict(self.words)
        self.words |= enumerate(struct.unpack_from(f">{count}H", request, 6), first)
        if self.refuses(self):
            self.words = before
            return bytes([0x90, 3])
        self.writes.append(next((name for name, at in self.names.items() if at == first), first))
        return request[:5]


@asynccontextmanager
async def serving(units):
    """Gives the port."""

    async def talk(reader, writer):
        with closing(writer), suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while True:
                transaction, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                reply = units[unit].answer(await reader.readexactly(length - 1))
                writer.write(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)

    with closing(await asyncio.start_server(talk, "127.0.0.1", 0)) as server:
        yield server.sockets[0].getsockname()[1]

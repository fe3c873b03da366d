"""The simulated plant, served on every wire that a site's devices name."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field

from controller.config import Site
from controller.control import Clock
from controller.devices.connections import Connections
from hil import modbus_server
from hil.broker import EmbeddedBroker
from hil.mqtt_twin import MqttTwin
from hil.twin import Twin
from sim.plant import Plant

LOOPBACK = "127.0.0.1"


@dataclass
class Rig:
    plant: Plant
    site: Site  # with the addresses that are really served
    twins: dict[str, Twin] = field(default_factory=dict)
    broker: EmbeddedBroker | None = None

    def move(self, names: list[str], **keys: object) -> None:
        moved = {name: self.site.devices[name].model_copy(update=keys) for name in names}
        self.site = self.site.model_copy(update={"devices": self.site.devices | moved})


@asynccontextmanager
async def serve_plant(plant: Plant, clock: Clock, private: bool, bind: str = LOOPBACK) -> AsyncIterator[Rig]:
    """Serve on the site's own ports and brokers or, if `private`, on free ports with an embedded broker."""
    site = plant.site
    rig = Rig(plant, site, {name: Twin(config, plant, clock) for name, config in site.devices.items()})
    on_mqtt = [name for name, config in site.devices.items() if config.protocol == "mqtt"]
    async with AsyncExitStack() as stack:
        if private and (on_mqtt or site.mqtt):
            rig.broker = EmbeddedBroker()
            await rig.broker.start()
            stack.push_async_callback(rig.broker.stop)
            secrets = dict.fromkeys(("username", "password_env", "password_file", "ca_file", "cert_file", "key_file"))
            address = {"host": LOOPBACK, "port": rig.broker.port, "tls": False, **secrets}
            rig.move(on_mqtt, **address)
            rig.site = rig.site.changed(mqtt=address) if site.mqtt else rig.site
        buses: dict[str, list[str]] = {}
        for name, config in site.devices.items():
            if config.protocol != "mqtt":
                buses.setdefault(config.place, []).append(name)
        for names in buses.values():
            wanted = 0 if private else site.devices[names[0]].port
            server, port = await modbus_server.serve_tcp([rig.twins[name] for name in names], bind, wanted)
            stack.push_async_callback(server.shutdown)
            rig.move(names, host=bind, port=port)
        connections = Connections(rig.site, clock)
        speakers = [
            MqttTwin(rig.twins[n], connections.client(rig.site.broker_of(rig.site.devices[n]))) for n in on_mqtt
        ]
        await stack.enter_async_context(connections)
        ticker = asyncio.create_task(_tick(plant, clock, speakers))
        stack.callback(ticker.cancel)
        yield rig


async def _tick(plant: Plant, clock: Clock, speakers: list[MqttTwin]) -> None:
    await clock.sleep(0.01)
    while True:
        plant.advance(clock.now())
        for speaker in speakers:
            speaker.publish()
        await clock.sleep(plant.site.control.period_s)

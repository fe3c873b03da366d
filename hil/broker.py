"""An embedded MQTT broker on loopback, for the demo and the scenarios."""

import logging
import socket
import warnings

from amqtt.broker import Broker
from amqtt.errors import BrokerError

from controller.config import InputError

# It logs every client that leaves abruptly, which scenarios do on purpose.
logging.getLogger("amqtt").setLevel(logging.CRITICAL)
logging.getLogger("transitions").setLevel(logging.CRITICAL)


class _Broker(Broker):  # type: ignore[misc]
    async def _session_monitor(self) -> None:
        """It wakes every second to expire sessions: needless here, and slow in virtual time."""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port: int = probe.getsockname()[1]
        return port


class EmbeddedBroker:
    def __init__(self, port: int = 0) -> None:
        self.port = port
        self._broker: Broker | None = None

    async def start(self) -> None:
        if self._broker:
            return
        self.port = self.port or free_port()
        config = {
            "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{self.port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            broker = _Broker(config)
        try:
            await broker.start()
        except BrokerError:
            raise InputError(f"cannot start a broker on 127.0.0.1:{self.port}; is the port in use?") from None
        self._broker = broker

    async def stop(self) -> None:
        broker, self._broker = self._broker, None
        if broker:
            await broker.shutdown()

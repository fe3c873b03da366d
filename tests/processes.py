"""Helpers for tests that use other processes."""

import asyncio
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

from hil.broker import free_port

WINDKEEP = [sys.executable, "-m", "controller"]
PATIENCE_S = 60


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


async def until(condition, step_s=0.01, patience_s=PATIENCE_S):
    async with asyncio.timeout(patience_s):
        while not (result := condition()):  # noqa: ASYNC110
            await asyncio.sleep(step_s)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(*command, **options):
    with subprocess.Popen([str(part) for part in command], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Mosquitto:
    def __init__(self, program, folder):
        self.program, self.config, self.port, self.process = program, folder / "mosquitto.conf", free_port(), None

    def start(self, settings="allow_anonymous true"):
        # As root it would otherwise drop to a user who cannot read the test's folder.
        self.config.write_text(f"user root\nlistener {self.port} 127.0.0.1\n{settings}\n")
        self.process = subprocess.Popen([self.program, "-c", self.config], stderr=subprocess.DEVNULL)
        wait_for(lambda: listening(self.port))

    def stop(self):
        self.process.kill()
        self.process.wait()

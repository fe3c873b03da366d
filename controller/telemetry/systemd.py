"""Tells systemd that the controller is ready, and that its cycle is still turning."""

import contextlib
import os
import socket

from controller.runtime.status import Status


def notify(*lines: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.sendto("\n".join(lines).encode(), "\0" + address[1:] if address.startswith("@") else address)


def heartbeat(status: Status) -> None:
    """Sent from the cycle itself, so that a stuck cycle gets the process restarted."""
    notify("READY=1", "WATCHDOG=1", "STATUS=" + " ".join(status.reason.split()))

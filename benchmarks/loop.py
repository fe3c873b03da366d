"""`windkeep run` as a process, with MQTT and the page, against `windkeep plant` and mosquitto."""

import collections
import contextlib
import json
import os
import shutil
import socket
import subprocess
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

import numpy as np

from benchmarks.tools import WINDKEEP, Unavailable
from controller.cli.output import fixed, print_table
from hil.broker import free_port
from tests.processes import Mosquitto, running

SECONDS = 60
SITE = """
extends = "{base}"
control = {{ period_s = {period_s} }}
planner = {{ {planner} }}
mqtt.port = {mqtt}
mqtt.topic = "windkeep/loop"
web.port = {web}
"""
ON_MODBUS = {"demo": ("inverter",), "hybrid": ("inverter", "panels", "charger")}
OFTEN = "step_minutes = 5, horizon_hours = 48, replan_minutes = 0.05"
CASES = {
    "A battery alone, 1 Hz": ("demo", 1.0, "", False),
    "With loads, 1 Hz": ("hybrid", 1.0, "", False),
    "With loads, 10 Hz, 576 slots replanned every 3 s": ("hybrid", 0.1, OFTEN, False),
    "With loads, 10 Hz, the page flooded": ("hybrid", 0.1, "", True),
}
PAGE_ROUTES = ("api/status", "", "api/plan", "api/history", "metrics")


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mb(pid):
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def flood(port, until_s):
    """Requests as fast as they are answered, among connections that never finish theirs."""
    hanging = collections.deque(maxlen=50)
    while time.monotonic() < until_s:
        with contextlib.suppress(OSError):
            hanging.append(socket.create_connection(("127.0.0.1", port), timeout=2))
            with socket.create_connection(("127.0.0.1", port), timeout=2) as sock:
                sock.sendall(b"GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n" * 50)
                sock.recv(65536)


def observe(folder, broker, base, period_s, planner, flooded):
    site, web, quiet = folder / "site.toml", free_port(), {"stderr": subprocess.DEVNULL}
    text, modbus = SITE.format(base=base, period_s=period_s, planner=planner, mqtt=broker.port, web=web), free_port()
    site.write_text(text + "".join(f"devices.{name}.port = {modbus}\n" for name in ON_MODBUS[base]))
    listen = ("mosquitto_sub", "-h", "127.0.0.1", "-p", broker.port, "-t", "windkeep/loop/telemetry")
    with (
        running(*WINDKEEP, "plant", site, stdout=subprocess.PIPE, **quiet) as plant,
        running(*listen, stdout=subprocess.PIPE) as heard,
    ):
        plant.stdout.readline()
        with (folder / "log").open("w") as log, running(*WINDKEEP, "run", site, stderr=log) as controller:
            cycles = [json.loads(heard.stdout.readline())]
            began_s, began_cpu_s = time.monotonic(), cpu_s(controller.pid)
            for _ in range(4 * flooded):
                threading.Thread(target=flood, args=(web, began_s + SECONDS)).start()
            while time.monotonic() - began_s < SECONDS:
                cycles.append(json.loads(heard.stdout.readline()))
                if len(cycles) % round(1 / period_s) == 0 and not flooded:
                    for route in PAGE_ROUTES[: None if len(cycles) % round(30 / period_s) == 0 else 1]:
                        urllib.request.urlopen(f"http://127.0.0.1:{web}/{route}").read()
            cpu = (cpu_s(controller.pid) - began_cpu_s) / (time.monotonic() - began_s)
            late_ms = 1000 * np.percentile([cycle["late_s"] for cycle in cycles], 99)
            return (
                peak_mb(controller.pid),
                100 * cpu,
                late_ms,
                cycles[-1]["missed_cycles"],
                (folder / "log").read_text().count("Planned"),
            )


def run(_options):
    if not (program := shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")):
        raise Unavailable("mosquitto is not installed")
    with tempfile.TemporaryDirectory() as name:
        broker = Mosquitto(program, Path(name))
        broker.start()
        try:
            results = [observe(Path(tempfile.mkdtemp(dir=name)), broker, *case) for case in CASES.values()]
        finally:
            broker.stop()
    rows = [
        [label, *(fixed(x, 1) for x in result[:3]), *map(str, result[3:])]
        for label, result in zip(CASES, results, strict=True)
    ]
    print_table(["Case", "Peak MB", "% of a core", "p99 late ms", "Missed", "Plans"], rows)
    alone, slow, fast, flooded = results
    return {
        "75 MB with a battery alone": alone[0] <= 75,
        "110 MB with loads": max(slow[0], fast[0], flooded[0]) <= 110,
        "2 % of a core at 1 Hz": slow[1] <= 2,
        "10 Hz with p99 under 20 ms and none missed": fast[2] < 20 and fast[3] == 0 and fast[4] > 1,
        "a flood delays no cycle": flooded[2] < 20 and flooded[3] == 0,
    }

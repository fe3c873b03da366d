"""`windkeep run` against `windkeep plant` in another process, watched by independent tools."""

import json
import re
import signal
import subprocess

import pytest

from hil.broker import free_port
from tests.processes import WINDKEEP, running, wait_for

SITE = """
extends = "demo"
[control]
period_s = 0.1
stale_after_s = 30
[tariff]
periods = []
[devices.inverter]
port = {modbus}
timeout_s = 10
[mqtt]
port = {mqtt}
[web]
port = 0
[simulation]
soc = 0.8
"""
STEADY = "time,wind_kw,load_kw\n" + "".join(f"2025-01-06T{hour:02}:00Z,0.5,1.75\n" for hour in range(24))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_run_controls_plant_and_leaves_it_safe(tmp_path, mosquitto, tool, number):
    port, site = free_port(), tmp_path / "site.toml"
    site.write_text(SITE.format(modbus=port, mqtt=mosquitto.port))
    (tmp_path / "steady.csv").write_text(STEADY)

    def setpoint_w():
        command = [tool("mbpoll"), "-1", "-0", "-p", str(port), "-t", "4:int", "-B", "-r", "100", "127.0.0.1"]
        found = re.search(r"\[100\]:\s*(-?\d+)", subprocess.run(command, capture_output=True, text=True).stdout)
        return int(found[1]) if found else -1

    def message(topic):
        command = [
            tool("mosquitto_sub"),
            "-h",
            "127.0.0.1",
            "-p",
            str(mosquitto.port),
            "-t",
            topic,
            "-C",
            "1",
            "-W",
            "60",
        ]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    with running(*WINDKEEP, "plant", site, "--data", tmp_path / "steady.csv", stdout=subprocess.PIPE) as plant:
        arguments = plant.stdout.readline().split()[1:]
        with running(*WINDKEEP, *arguments, stderr=subprocess.PIPE) as controller:
            wait_for(lambda: json.loads(message("windkeep/demo/telemetry"))["mode"] == "auto")
            wait_for(lambda: abs(setpoint_w() - 1250) < 40)
            wait_for(lambda: abs(json.loads(message("windkeep/demo/telemetry"))["grid_kw"]) < 0.05)
            assert json.loads(message("windkeep/demo/setpoint"))["setpoint_kw"] == pytest.approx(1.25, abs=0.08)
            assert len(json.loads(message("windkeep/demo/schedule"))["slots"]) == 96
            assert message("farm/turbine/limit_w") == "2400"
            assert message("windkeep/demo/status") == "online"
            controller.send_signal(number)
            assert controller.wait(60) == 0
            assert "Covering the load" in controller.stderr.read()
        assert setpoint_w() == 0
        assert message("windkeep/demo/status") == "offline"

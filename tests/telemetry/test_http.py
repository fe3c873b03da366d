import asyncio
import contextlib
import csv
import json
import os
import socket
import stat
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor, wait
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.config import load_site
from controller.series import read_site_data
from hil.broker import free_port
from tests.bench import bench_site, controlling, plant_on_wires, virtual
from tests.processes import WINDKEEP, running, wait_for

NAME = 'A "farm"\\ <b>\nx 1'
KEYS = {"time", "mode", "soc", "soh", "wind_kw", "load_kw", "grid_kw", "battery_kw", "setpoint_kw"}


def fetch(url, body=None, **headers):
    """It blocks the controller's loop while the server's thread answers."""
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    try:
        with urllib.request.urlopen(urllib.request.Request(url, data, headers), timeout=60) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


async def post(url, body, **headers):
    """From a thread, while time goes on, since the controller must run a cycle to take an order."""
    with ThreadPoolExecutor(1) as pool:
        reply = pool.submit(fetch, url, body, **headers)
        while not wait([reply], timeout=0.02).done:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        return reply.result()


@contextlib.asynccontextmanager
async def served(tmp_path, **changes):
    async with (
        plant_on_wires(bench_site(tmp_path, web={}, site={"name": NAME}, **changes)) as rig,
        controlling(rig) as run,
    ):
        await asyncio.sleep(10.5)
        yield (
            rig,
            run,
            run.controller.page_url,
            {"Authorization": "Bearer " + (tmp_path / "state/web-token").read_text().strip()},
        )


@virtual
async def test_writes_need_the_token_and_the_right_origin(tmp_path, caplog):
    caplog.set_level("DEBUG")
    async with served(tmp_path) as (_, run, url, auth):
        hold, api = {"mode": "hold"}, url + "api/override"
        assert fetch(api, hold)[0] == 401
        assert fetch(api, hold, Authorization="Bearer é")[0] == 401
        assert fetch(api, hold, Origin="http://other.example")[0] == 401
        assert fetch(api, hold, Origin="http://other.example", **auth)[0] == 403
        for bad, message in (
            (b"{", "not valid JSON"),
            ([], "JSON object"),
            ({"mode": "boost"}, "mode: should be"),
            ({**hold, "minutes": 1e9}, "minutes"),
            ({"mode": "charge", "power_kw": -1}, "power_kw"),
        ):
            status, text = fetch(api, bad, **auth)
            assert (status, message in text) == (400, True)
        await asyncio.sleep(2)
        assert run.status.mode == "auto"
        assert (await post(api, hold, Origin=url[:-1], **auth))[0] == 200
        await asyncio.sleep(2)
        assert run.status.mode == "hold"
        public = caplog.text + "".join(fetch(url + route)[1] for route in ("", "api/status", "api/site", "metrics"))
    assert "Override from HTTP: hold" in public
    assert auth["Authorization"][7:] not in public
    assert stat.S_IMODE((tmp_path / "state/web-token").stat().st_mode) == 0o600
    assert url.startswith("http://127.0.0.1:")


@pytest.mark.parametrize(
    ("command", "soc", "battery_kw"),
    [
        ({"mode": "hold"}, 0.6, 0),
        ({"mode": "charge"}, 0.6, -1.0),
        ({"mode": "charge", "power_kw": 50}, 0.6, -1.0),
        ({"mode": "charge", "soc": 0.5}, 0.6, 0),
        ({"mode": "charge", "soc": 1}, 0.9, 0),
        ({"mode": "discharge", "power_kw": 2}, 0.6, 2),
        ({"mode": "discharge", "soc": 0}, 0.1, 0),
        ({"mode": "discharge", "soc": 0.7}, 0.6, 0),
        ({"mode": "self-consume"}, 0.6, 1.5),
        ({"mode": "reserve", "soc": 0.8}, 0.6, -1.0),
    ],
)
@virtual
async def test_each_override_passes_through_the_guard(tmp_path, command, soc, battery_kw):
    async with served(tmp_path, grid={"import_limit_kw": 2.5}) as (rig, run, url, auth):
        rig.force("set_soc", soc)
        await post(url + "api/override", command, **auth)
        await asyncio.sleep(20)
        assert (run.status.mode, (await rig.truth())["battery_kw"]) == (
            command["mode"],
            pytest.approx(battery_kw, abs=0.05),
        )
        rig.twins["turbine"].set_fault("silent")
        await asyncio.sleep(5)
        assert (run.status.mode, run.status.setpoint.battery_kw) == ("safe", 0)


@virtual
async def test_an_override_is_saved_at_once_survives_a_restart_and_expires(tmp_path):
    async with served(tmp_path) as (rig, _, url, auth):
        await post(url + "api/override", {"mode": "hold", "minutes": 1}, **auth)
        as_after_a_crash = (tmp_path / "state/windkeep.sqlite").read_bytes()
    (tmp_path / "state/windkeep.sqlite").write_bytes(as_after_a_crash)
    async with plant_on_wires(rig.plant.site) as again, controlling(again, clock=rig.clock) as run:
        await asyncio.sleep(50)
        assert run.status.mode == "hold"
        await asyncio.sleep(14)
        assert (run.status.mode, run.status.override) == ("auto", None)


@virtual
async def test_status_metrics_and_health(tmp_path):
    async with served(tmp_path) as (rig, run, url, _):

        def metrics():
            families = list(text_string_to_metric_families(fetch(url + "metrics")[1]))
            assert len({family.name for family in families}) == len(families)
            return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}

        status = json.loads(fetch(url + "api/status")[1])
        assert status.keys() >= KEYS
        assert metrics()["windkeep_battery_kw",] == status["battery_kw"] == pytest.approx(1.5, abs=0.05)
        assert metrics()["windkeep_load_kwh_total",] == pytest.approx(1.5 * 10.5 / 3600, rel=0.15)
        assert any(NAME in key for key in metrics())
        assert fetch(url + "healthz")[0] == 200
        rig.twins["inverter"].set_fault("silent")
        await asyncio.sleep(6)
        assert fetch(url + "healthz")[0] == 503
        assert ("windkeep_soc",) not in metrics()
        assert metrics()["windkeep_device_up", "inverter"] == 0
        rig.twins["inverter"].set_fault("none")
        await asyncio.sleep(15)
        assert fetch(url + "healthz")[0] == 200
        run.controller._pool.poll = lambda wait_s: asyncio.sleep(8)
        await asyncio.sleep(6)
        assert "stalled" in fetch(url + "healthz")[1]


@virtual
async def test_clients_that_hang_cannot_use_up_the_controllers_files(tmp_path):
    async with served(tmp_path) as (_, run, url, _):
        before = len(os.listdir("/dev/fd"))
        with contextlib.ExitStack() as stack:
            for _ in range(100):
                stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(url).port))).sendall(b"GET / HT")
            assert fetch(url + "healthz")[0] == 200
            assert len(os.listdir("/dev/fd")) - before <= 100 + 35
            await asyncio.sleep(5)
    assert (run.status.missed_cycles, run.status.mode) == (0, "auto")


def test_status_asks_the_running_controller_and_else_the_store(windkeep, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(
        f'extends = "bhubaneswar-summer-flat"\nweb.port = {free_port()}\ndevices.plant.port = {free_port()}\n'
    )
    assert "nothing has been saved" in windkeep("status", site).stdout
    with running(*WINDKEEP, "run", site) as controller:
        wait_for(lambda: json.loads(windkeep("status", site, "--json").stdout)["live"])
        result = windkeep("status", site)
        assert (result.returncode, "Safe state" in result.stdout, "plant FAILED" in result.stdout) == (0, True, True)
        controller.terminate()
        controller.wait()
    result = windkeep("status", site)
    assert (result.returncode, "the last minute saved" in result.stdout) == (1, True)


def test_exported_history_is_a_series_file(windkeep, tmp_path):
    @virtual
    async def five_minutes():
        async with plant_on_wires(bench_site(tmp_path, control={"period_s": 5})) as rig, controlling(rig):
            await asyncio.sleep(299)

    site, out = tmp_path / "site.toml", tmp_path / "out.csv"
    site.write_text('extends = "bench"')
    assert "no history yet" in windkeep("export", site).stderr
    five_minutes()
    windkeep("export", site, "--since", "2025-01-06T00:01", "--until", "2025-01-06T00:04", "--out", out)
    assert read_site_data(load_site(site), out).load_kw == pytest.approx([1.5] * 3, abs=0.02)
    (day,) = csv.DictReader(windkeep("export", site, "--daily").stdout.splitlines())
    assert (day["day"], float(day["load_kwh"])) == ("2025-01-06", pytest.approx(0.125, rel=0.03))
    assert len(json.loads(windkeep("export", site, "--json").stdout)["rows"]) == 5
    assert "not a date" in windkeep("export", site, "--since", "Monday").stderr

"""Probes of a running controller, seen from outside: over MQTT, HTTP, Modbus and the command line."""

import asyncio
import collections
import contextlib
import json
import re
import shutil
import sqlite3
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor, wait
from types import SimpleNamespace
from urllib.parse import urlsplit

from pymodbus.client import AsyncModbusTcpClient

from controller.config import load_site
from controller.devices.connections import Connections
from controller.runtime.clock import Clock
from hil.virtual_time import run_virtual
from tests.bench import controlling, plant_on_wires
from tests.release.offline import START_S, columns
from tests.release.pinning import FIXTURES, leaves, shape, windkeep, windkeep_json

TOPIC, DISCOVERY = "farm/keep", "homeassistant/device/farm_keep_114da5/config"
TOPICS = (DISCOVERY, *(f"{TOPIC}/{name}" for name in ("status", "telemetry", "setpoint", "schedule")))
FILES = ("", "style.css", "app.js", "chart.js", "icon.svg")
WRITTEN_FOR_S = 3900
RESUMED_S = START_S + WRITTEN_FOR_S + 120
SETTING, ORIGINAL, OURS = 110, 7, 2  # a register, and its values before and under control
MODES = ("hold", "charge", "discharge", "self-consume", "reserve", "auto")


def fetch(url, body=None, token=None):
    """The status, type and text. It blocks the controller's loop while the server's thread answers."""
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    request = urllib.request.Request(url, body and json.dumps(body).encode(), headers)
    try:
        reply = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60)
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        return reply.status, reply.headers.get_content_type(), reply.read().decode()


async def post(url, body, token):
    """The controller runs on meanwhile, since it may have to store an override before it answers."""
    with ThreadPoolExecutor(1) as pool:
        reply = pool.submit(fetch, url + "api/override", body, token)
        while not wait([reply], timeout=0.002).done:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        return reply.result()


def farm(folder, stored=True):
    folder.mkdir(exist_ok=True)
    if stored:
        shutil.copytree(FIXTURES / "state", folder / "state")
    shutil.copy(FIXTURES / "farm.toml", folder)
    return folder / "farm.toml"


async def setting(rig, value=None):
    client = AsyncModbusTcpClient("127.0.0.1", port=rig.site.devices["inverter"].port)
    await client.connect()
    with contextlib.closing(client):
        if value is not None:
            await client.write_register(SETTING, value)
        return (await client.read_holding_registers(SETTING)).registers[0]


@contextlib.asynccontextmanager
async def plant(path, held=OURS):
    """The plant, by default as a crash left it, and a listener on its broker."""
    async with plant_on_wires(load_site(path)) as rig:
        await setting(rig, held)
        connections, heard = Connections(rig.site, rig.clock), collections.defaultdict(list)
        client = connections.client(rig.site.mqtt)
        for topic in TOPICS:
            client.subscribe(topic, lambda message, _, topic=topic: heard[topic].append(message.decode()))
        async with connections:
            await asyncio.sleep(1)
            yield SimpleNamespace(rig=rig, client=client, heard=heard)


def status(url):
    return json.loads(fetch(url + "api/status")[2])


def token_of(folder):
    return (folder / "state" / "web-token").read_text().strip()


async def write_state(folder):
    """Runs for an hour, and keeps the folder as a power cut would leave it."""
    async with plant(farm(folder, stored=False), ORIGINAL) as bench, controlling(bench.rig) as run:
        bench.rig.force("set_load_kw", 2.5)
        bench.rig.force("set_wind_speed_ms", 4.5)
        await asyncio.sleep(2)
        rows = (f"2025-01-{6 + h // 24:02} {h % 24:02}:00,{30 if h == 1 else 500 + h}" for h in range(48))
        bench.client.publish("farm/prices", "\n".join(["time,price", *rows]))
        await asyncio.sleep(WRITTEN_FOR_S - 10)
        assert (await post(run.controller.page_url, {"mode": "reserve", "soc": 0.25}, token_of(folder)))[0] == 200
        await asyncio.sleep(20)
        shutil.rmtree(FIXTURES / "state", ignore_errors=True)
        shutil.copytree(folder / "state", FIXTURES / "state", ignore=shutil.ignore_patterns("*lock*"))
    (FIXTURES / "state" / "web-token").write_text("a-token-for-tests-only\n")


async def _web(url, token):
    facts = {f"GET /{name}": fetch(url + name)[:2] for name in FILES}
    for route in ("api/status", "api/site", "api/plan", "api/history", "healthz"):
        code, kind, text = fetch(url + route)
        facts |= {f"GET /{route} gives": [code, kind], **shape(f"GET /{route}", json.loads(text))}
    metrics = fetch(url + "metrics")[2]
    facts |= {f"metric {name} type": kind for name, kind in re.findall(r"^# TYPE (\w+) (\w+)", metrics, re.M)}
    for name, labels in re.findall(r"^(\w+)(.*)", metrics, re.M):
        facts |= {f"metric {name}": True} | {
            f"metric {name} label {key}": True for key in re.findall(r'(\w+)="', labels)
        }
    posts = {mode: ({"mode": mode, "minutes": 5, "power_kw": 1, "soc": 0.5}, token) for mode in MODES}
    for name, request in (posts | {"bad": ({"mode": "faster"}, token), "no token": ({"mode": "hold"}, None)}).items():
        code, _, text = await post(url, *request)
        facts |= {f"POST {name} gives": code, **shape(f"POST {name}", json.loads(text))}
    return facts


def _discovery(message):
    facts = shape(DISCOVERY, message) | {key: message[key] for key in ("state_topic", "availability_topic")}
    facts["Home Assistant's device"] = message["device"]["identifiers"][0]
    # A change in any of these loses the entity, or its statistics.
    kept = ("unique_id", "platform", "unit_of_measurement", "state_class", "device_class", "command_topic")
    for name, component in message["components"].items():
        facts |= {f"entity {name} {key}": component[key] for key in kept if key in component}
        facts |= {f"entity {name} offers {option}": True for option in component.get("options", ())}
    return facts


async def _printed(name, *arguments):
    return shape(name, await asyncio.to_thread(windkeep_json, *arguments, status=(0, 1)))


def _wired(folder, rig, web_port):
    """A site file with the ports that are really served."""
    ports = f"devices.inverter.port = {rig.site.devices['inverter'].port}\nmqtt.port = {rig.site.mqtt.port}"
    (folder / "wired.toml").write_text(f"extends = 'farm.toml'\n{ports}\nweb.port = {web_port}\n")
    return folder / "wired.toml"


async def _doors(folder):
    async with plant(farm(folder)) as bench:
        async with controlling(bench.rig, clock=Clock(RESUMED_S)) as run:
            await asyncio.sleep(21)
            url = run.controller.page_url
            wired = _wired(folder, bench.rig, urlsplit(url).port)
            facts = await _printed("status", "status", wired) | await _web(url, token_of(folder))
            await asyncio.sleep(10)
            for name, message in (("override", "hold"), ("reserve", "75"), ("override", '{"mode": "charge"}')):
                bench.client.publish(f"{TOPIC}/{name}/set", message)
                await asyncio.sleep(10)
                facts[f"{name}/set {message}"] = [status(url)["override"][key] for key in ("mode", "soc", "source")]
        await asyncio.sleep(1)
        heard = dict(bench.heard)
        facts["availability"] = [heard[f"{TOPIC}/status"][place] for place in (0, -1)]
        facts |= _discovery(json.loads(heard[DISCOVERY][0]))
        for topic in TOPICS[2:]:
            facts |= shape(topic, json.loads(heard[topic][-1]))
        (folder / "load.csv").write_text("time,load_kw\n2025-01-06T00:00Z,1\n2025-01-06T01:00Z,1\n")
        wired.write_text(wired.read_text() + "feeds.load = { file = 'load.csv', gives = 'load' }\n")
        return facts | await _printed("check", "check", wired) | await _printed("release", "release", wired)


def doors(folder):
    return run_virtual(_doors(folder))


def exported(path):
    """Read with no [web] table, so that `status` gives what is saved."""
    path.write_text(path.read_text().replace("web = {}\n", ""))
    facts = {}
    for name, flags in (("export", ()), ("export --daily", ("--daily",))):
        table = windkeep_json("export", path, *flags)
        facts |= columns(name, windkeep("export", path, *flags))
        facts |= {f"{name} {title}": [row[at] for row in table["rows"]] for at, title in enumerate(table["columns"])}
        facts |= {f"{name} --json column {at}": title for at, title in enumerate(table["columns"], 1)}
    facts |= shape("export --out", windkeep_json("export", path, "--out", path.with_name("out.csv")))
    saved = windkeep_json("status", path, status=(1,))
    return facts | shape("saved", saved) | leaves("status", {key: saved[key] for key in saved if key != "reason"})


def exports(folder):
    return exported(farm(folder))


async def resume(path, seconds=11):
    """What a controller shows at its first cycle and a little later, and what it leaves in the inverter."""
    async with plant(path) as bench:
        async with controlling(bench.rig, clock=Clock(RESUMED_S)) as run:
            await asyncio.sleep(seconds)
            url = run.controller.page_url
            seen = SimpleNamespace(first=run.statuses[0].as_dict(), later=status(url))
            seen.plan, seen.history = (json.loads(fetch(f"{url}api/{name}")[2]) for name in ("plan", "history"))
            seen.token_gives = (await post(url, {"mode": "hold"}, token_of(FIXTURES)))[0]
        seen.setting = await setting(bench.rig)
    return seen


def without(path, table):
    """Empties a table of the released schema, before anything has opened the copy."""
    with contextlib.closing(sqlite3.connect(path.parent / "state" / "windkeep.sqlite")) as database, database:
        database.execute(f"DELETE FROM {table}")
    return path


def resumed(folder):
    seen = run_virtual(resume(farm(folder)))
    books = [key for key in seen.first if key.endswith("_kwh") or key.startswith("saving_")]
    return {
        **{key: seen.first[key] for key in (*books, "soh", "peak_kw", "reserve_soc", "buy_price")},
        **leaves("override", seen.later["override"]),
        **leaves("history", seen.history["samples"][:6]),
        "the stored token gives": seen.token_gives,
        "the restored setting": seen.setting,
    }

"""`windkeep init`, by flags and by dialogue."""

import contextlib
import os
import pty
import subprocess
import tomllib

import pytest

from controller.config import InputError, load_site, parse_site
from controller.config.base import bundled_names
from controller.config.plausibility import plausibility_warnings
from controller.config.starter import METERS, Answers, profiles_for, site_text
from hil.broker import free_port
from tests.processes import WINDKEEP, running

BASICS = {"battery_kwh": 10, "battery_kw": 3, "buy": 0.3}
FLAGS = ["--battery-kwh", "10", "--battery-kw", "3", "--buy", "0.3"]


def site_of(answers):
    site = parse_site(tomllib.loads(site_text(answers)))
    site.require_controllable("site")
    assert plausibility_warnings(site) == []
    return site


def test_every_profile_is_offered():
    for_loads = {"shelly-relay", "tasmota-relay", "home-assistant-switch", "home-assistant-number"}
    offered = {name for role in ("inverter", *METERS) for name in profiles_for(role)}
    assert offered == set(bundled_names("profiles")) - for_loads


@pytest.mark.parametrize("inverter", profiles_for("inverter"))
@pytest.mark.parametrize("sources", [{}, {"turbine_kw": 2, "solar_kw": 4, "hybrid_kw": 5, "location": "53,-7"}])
def test_every_inverter_gives_a_site_that_can_be_run(inverter, sources):
    answers = Answers("Europe/Dublin", {"inverter": f"{inverter},127.0.0.1"}, **BASICS, **sources)
    for unit, role in enumerate(answers.unmetered[:-1], 1):
        answers.devices[role] = f"eastron-sdm120,/dev/ttyUSB0,unit={unit}"
    site = site_of(answers)
    assert (site.devices["inverter"].profile, site.turbine.peak_kw) == (inverter, sources.get("turbine_kw", 0))


@pytest.mark.parametrize(("role", "meter"), [(role, name) for role in METERS[:3] for name in profiles_for(role)])
def test_a_meter_takes_the_place_of_the_inverters_reading(role, meter):
    devices = {"inverter": "victron-gx,127.0.0.1", "load": "sunspec-meter,127.0.0.1:503"}
    devices["solar" if role == "wind" else "wind"] = "eastron-sdm120,/dev/ttyUSB0"
    devices[role] = f"{meter},[::1]:504" + ",prefix=007" * profiles_for(role)[meter].needs_prefix
    device = site_of(Answers("UTC", devices, turbine_kw=2, solar_kw=4, **BASICS)).points[f"{role}_kw"]
    assert (device.profile, device.host, device.port, device.serial_port) == (meter, "::1", 504, None)


@pytest.mark.parametrize(
    ("inverter", "changes", "message"),
    [
        ("victron,127.0.0.1", {}, "victron-gx"),
        ("victron-gx", {}, "needs an address"),
        ('victron-gx,a"\n[mqtt]', {}, "needs an address"),
        ("victron-gx,127.0.0.1,unti=3", {}, "unit"),
        ("victron-gx,127.0.0.1", {"battery_kw": 3000}, "write 3 "),
        ("victron-gx,127.0.0.1", {"buy": 30}, "cents"),
        ("victron-gx,127.0.0.1", {"cheap": "at night"}, "23:00-07:00"),
        ("victron-gx,127.0.0.1", {"hybrid_kw": 5}, "--solar-kw"),
        ("sunspec-storage,127.0.0.1", {}, "all but one of --grid-meter, --load-meter"),
    ],
)
def test_bad_answers_are_named(inverter, changes, message):
    with pytest.raises(InputError, match=message):
        site_text(Answers("UTC", {"inverter": inverter}, **BASICS | changes))


def test_too_few_flags_write_nothing(windkeep, tmp_path):
    assert "--inverter, --battery-kwh, --battery-kw" in windkeep("init", tmp_path, "--buy", "0.3").stderr
    assert not (tmp_path / "site.toml").exists()


def test_a_hybrid_does_not_meter_panels_that_have_their_own_inverter():
    answers = Answers("UTC", {"inverter": "deye,127.0.0.1,variant=hv"}, solar_kw=4, **BASICS)
    with pytest.raises(InputError, match="--hybrid-kw"):
        site_text(answers)
    answers.devices["load"] = "eastron-sdm120,/dev/ttyUSB0"
    assert "solar_kw" not in site_of(answers).points


@pytest.mark.parametrize("make", ["victron-gx", "sungrow-sh"])
def test_check_accepts_the_file(windkeep, tmp_path, make):
    site = tmp_path / "site.toml"
    inverter, meter = (f"{name},127.0.0.1:{free_port()},timeout_s=20" for name in (make, "sunspec-wind"))
    made = windkeep("init", site, "--inverter", inverter, "--turbine-kw", "2", "--wind-meter", meter, *FLAGS)
    assert made.returncode == 0, made.stderr
    site.write_text(site.read_text().replace("port = 8080", "port = 0"))
    with running(*WINDKEEP, "plant", site, stdout=subprocess.PIPE) as plant:
        plant.stdout.readline()
        checked = windkeep("check", site)
    assert checked.returncode == 0, checked.stdout


def test_the_dialogue_asks_again_and_keeps_the_answers(tmp_path):
    first = ["99", "sunspec-storage", "no address", "127.0.0.1:5020", "ten", "10", "3000", "2", "", ""]
    first += ["tasmota", "127.0.0.1", "mill", "eastron-sdm630", "/dev/ttyUSB0"]
    first += ["Europe/Oslo", "NOK", "1.5", "0.4", "22:00-06:00=0.9", "3000"]
    second = ["", "", "", "3", *[""] * 13]
    keyboard, terminal = pty.openpty()
    with running(*WINDKEEP, "init", tmp_path, stdin=terminal, stdout=terminal) as process:
        os.write(keyboard, "\n".join([*first, *second, ""]).encode())
        os.close(terminal)
        os.write(keyboard, b"\x04")
        screen = b""
        with contextlib.suppress(OSError):  # how Linux says that the terminal has closed
            while shown := os.read(keyboard, 4096):
                screen += shown
        assert process.wait(60) == 0, screen.decode()
    os.close(keyboard)
    assert all(text in screen for text in (b"not on the list", b"needs an address", b"give a number", b"write 3 (kW)"))
    site = load_site(tmp_path / "site.toml")
    assert (site.battery.max_charge_kw, site.tariff.periods[0].buy, site.site.currency) == (3, 0.9, "NOK")
    assert site.devices["wind"].points["wind_kw"][0].topic == "tele/mill/SENSOR"
    assert site.devices["grid"].serial_port == "/dev/ttyUSB0"

"""The questions of `windkeep init`."""

import math
import textwrap
from collections.abc import Callable
from functools import partial

import typer

from controller.config import InputError
from controller.config.starter import Answers, device_keys, location_keys, period_keys, profiles_for, site_text
from controller.config.zones import known_zone
from controller.files.errors import suggest

_NONE = "none"
_METERS = {"wind": "the turbine", "solar": "the panels", "grid": "the grid connection", "load": "the house's load"}


def ask_for_site(timezone: str) -> str | None:
    """The site file's text, or None if the owner wants the template."""
    answers = Answers(timezone)
    print("Enter takes the answer in brackets. Ctrl-C leaves without writing.")
    while _ask_device(answers, "inverter", "Which inverter has the battery?", "another, or none yet: write a template"):
        _ask_plant(answers)
        _ask_meters(answers)
        _ask_prices(answers)
        try:
            return site_text(answers)
        except InputError as error:
            print(f"\n{error}\nOnce more; Enter keeps an answer.")
    return None


def _ask(question: str, default: str | None, check: Callable[[str], object], optional: bool = False) -> str | None:
    """Asks until `check` raises no `InputError`."""
    while True:
        answer = str(typer.prompt(question, default=default or (_NONE if optional else None))).strip()
        if optional and answer.lower() == _NONE:
            return None
        try:
            check(answer)
        except InputError as error:
            print(f"  {error}")
        else:
            return answer


def _figure(text: str, positive: bool) -> None:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or value < 0 or (positive and value == 0):
        raise InputError(f"give a number{' above 0' * positive} alone, with a decimal point if any, like 4.5")


def _number(question: str, default: float | None, optional: bool = False) -> float | None:
    shown = None if default is None else f"{default:.12g}"
    answer = _ask(question, shown, partial(_figure, positive=not optional), optional)
    return None if answer is None else float(answer)


def _listed(choices: tuple[str, ...], answer: str) -> None:
    if answer not in choices:
        names = [choice for choice in choices if not choice.isdecimal()]
        raise InputError(f"that is not on the list; {suggest(answer, names)}")


def _ask_device(answers: Answers, role: str, question: str, none_means: str | None) -> bool:
    """Whether there is one."""
    profiles = profiles_for(role)
    choices = {str(number): name for number, name in enumerate(profiles, 1)}
    print(f"\n{question}")
    for number, name in choices.items():
        summary = textwrap.shorten(profiles[name].description.partition(". ")[0].rstrip("."), 54, placeholder="...")
        print(f"{number:>3}  {name:<20} {summary}")
    if none_means:
        choices["0"] = _NONE
        print(f"{0:>3}  {_NONE:<20} {none_means}")

    listed = partial(_listed, (*choices.values(), *choices))
    before, _, address = answers.devices.pop(role, "").partition(",")
    choice = str(_ask("Number or name", before or (_NONE if none_means and role != "inverter" else None), listed))
    if not (profile := profiles.get(choices.get(choice, choice))):
        return False
    print(f"  {profile.description}")
    where = "Its MQTT broker, as HOST[:PORT]" if profile.protocol == "mqtt" else "Its HOST[:PORT] or serial port"
    print("  Other keys may follow the address, as in 192.168.1.20,unit=2")
    answer = f"{profile.name},{_ask(where, address, lambda text: device_keys(role, f'{profile.name},{text}'))}"
    if profile.needs_prefix and "prefix" not in device_keys(role, answer):
        prefix = _ask("Its MQTT prefix", None, lambda text: device_keys(role, f"{answer},prefix={text}"))
        answer += f",prefix={prefix}"
    if profile.variants and "variant" not in device_keys(role, answer):
        question = f"Which variant: {' or '.join(profile.variants)}"
        answer += f",variant={_ask(question, profile.variants[0], partial(_listed, profile.variants))}"
    answers.devices[role] = answer
    return True


def _ask_plant(answers: Answers) -> None:
    print()
    answers.battery_kwh = _number("The battery's capacity, in kWh", answers.battery_kwh)
    answers.battery_kw = _number("The most that it charges and discharges at, in kW", answers.battery_kw)
    answers.turbine_kw = _number("The turbine's rated power, in kW", answers.turbine_kw, optional=True)
    answers.solar_kw = _number("The solar panels' peak power, in kW", answers.solar_kw, optional=True)
    hybrid_kw, answers.hybrid_kw = answers.hybrid_kw, None
    if answers.solar_kw:
        if typer.confirm("Are the panels wired to the battery's inverter?", answers.profile("inverter").hybrid):
            answers.hybrid_kw = _number("That inverter's AC rating, in kW", hybrid_kw)
        answers.location = _ask("Latitude and longitude, like 53.3,-7.7", answers.location, location_keys, True)
    answers.export_limit_kw = _number("The limit on export, in kW", answers.export_limit_kw, optional=True)


def _ask_meters(answers: Answers) -> None:
    before, answers.devices = answers.devices, {"inverter": answers.devices["inverter"]}
    derived = False
    for role, what in _METERS.items():
        # The load is seldom metered, so it is asked for only when it cannot be derived.
        if role in answers.unmetered and (role != "load" or derived):
            answers.devices |= {role: before[role]} if role in before else {}
            none_means = None if derived else "work it out from the other powers, which then all need a meter"
            derived |= not _ask_device(answers, role, f"What measures {what}?", none_means)


def _ask_prices(answers: Answers) -> None:
    print()
    answers.timezone = str(_ask("Time zone", answers.timezone, known_zone))
    money = answers.currency = _ask("Currency", answers.currency or "EUR", str)
    answers.buy = _number(f"What a kWh costs, in {money}", answers.buy)
    answers.sell = _number(f"What an exported kWh earns, in {money}", answers.sell, optional=True)
    answers.cheap = _ask("Cheap hours and their price, like 23:00-07:00=0.15", answers.cheap, period_keys, True)
    question = f"What a new battery would cost for each kWh, in {money}"
    answers.battery_price = _number(question, answers.battery_price, optional=True)

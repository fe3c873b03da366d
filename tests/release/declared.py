"""Probes of what is declared: Python names, commands and flags, and the keys of every kind of file."""

import enum
import importlib
import inspect
import typing
from pathlib import Path

import typer.main
from pydantic import BaseModel

from controller.cli.main import build
from controller.config import Site, load_site
from controller.config.base import bundled_names
from controller.config.devices import READINGS, SETPOINTS
from hil.scenario import VALUES, Script
from hil.stimuli import STIMULI, RigFile
from hil.twin import FAULTS
from sim.studies.adequacy.system import Adequacy
from sim.studies.ann.run import Ann
from sim.studies.expand.settings import Expand
from sim.studies.finance import Finance
from sim.studies.size.costs import Size
from tests.release.pinning import FIXTURES, REQUIRES, leaves

PACKAGES = (
    "controller",
    *(f"controller.{name}" for name in ("config", "series", "model", "forecast", "planning", "report")),
    "sim.backtest",
)
METHODS = {
    "Site": "changed",
    "Finding": "as_dict",
    "Series": "means",
    "Outlook": "certain",
    "History": "add",
    "Forecaster": "outlook",
    "Plan": "as_dict",
    "Backtest": "as_dict",
}
# If a model moves, mend its import above: its keys are public, and its place is not.
STUDIES = {"size": Size, "expand": Expand, "finance": Finance, "ann": Ann, "adequacy": Adequacy}
FILES = {"site": Site, "scenario": Script, "rig": RigFile, **STUDIES}


def _plain(value):
    if isinstance(value, BaseModel):
        return {key: _plain(getattr(value, key)) for key in type(value).model_fields}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value.relative_to(FIXTURES) if value.is_relative_to(FIXTURES) else value)
    if isinstance(value, enum.Enum):
        return value.value
    return value if isinstance(value, str | int | float | None) else "an object"


def _signature(name, function):
    facts, required = {}, []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        kind, own = parameter.kind, f"{name}({parameter.name})"
        if kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            facts[f"{name} takes {kind.description}"] = True
            continue
        if kind != parameter.KEYWORD_ONLY:
            facts[f"{own} position"] = place
        if kind != parameter.POSITIONAL_ONLY:
            facts[f"{own} by keyword"] = True
        if parameter.default is parameter.empty:
            required.append(parameter.name)
        else:
            facts[f"{own} default"] = _plain(parameter.default)
    return facts | {name + REQUIRES: required}


def api(_folder):
    facts = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            thing, path = getattr(module, name), f"{package}.{name}"
            facts[path] = True
            if name == "InputError":
                facts |= {f"{path} is a {base.__name__}": True for base in thing.__mro__}
            elif name != "Site" and (inspect.isclass(thing) or inspect.isroutine(thing)):
                facts |= _signature(path, thing)
            if name in METHODS:
                facts |= _signature(f"{path}.{METHODS[name]}", getattr(thing, METHODS[name]))
    return facts


def _command(path, command):
    facts, required, place = {path: True}, [], 0
    hints = typing.get_type_hints(command.callback) if command.callback else {}
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        if parameter.param_type_name == "argument":
            place += 1
            names = [f"argument {place}"]
        required += names[:1] * parameter.required
        for name in names:
            facts[f"{path} {name} values"] = 0 if getattr(parameter, "is_flag", False) else parameter.nargs
            if not parameter.required:
                facts[f"{path} {name} default"] = _plain(parameter.default)
            if parameter.name in hints:
                facts |= _within(f"{path} {name}", hints[parameter.name])
    for name, child in getattr(command, "commands", {}).items():
        facts |= _command(f"{path} {name}", child)
    return facts | {path + REQUIRES: required}


def commands(_folder):
    return _command("windkeep", typer.main.get_command(build()))


def _within(path, annotation, above=()):
    """`above` holds the models on the way here: one that contains itself has had its keys listed."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        return {} if annotation in above else _keys(path, annotation, above)
    if isinstance(annotation, enum.EnumType):
        return {f"{path} may be {choice.value}": True for choice in annotation}
    parts = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return {f"{path} may be {choice}": True for choice in parts}
    return {fact: value for part in parts for fact, value in _within(path, part, above).items()}


def _keys(path, model, above=()):
    facts = {path + REQUIRES: [key for key, field in model.model_fields.items() if field.is_required()]}
    for key, field in model.model_fields.items():
        facts[f"{path}.{key}"] = True
        if not field.is_required():
            default = field.get_default(call_default_factory=True)
            if not isinstance(default, BaseModel | dict):
                facts[f"{path}.{key} default"] = _plain(default)
        facts |= _within(f"{path}.{key}", field.annotation, (*above, model))
    return facts


def config(_folder):
    names = {"point": READINGS + SETPOINTS, "stimulus": STIMULI, "expected value": VALUES}
    for kind in ("sites", "profiles", "scenarios", *(f"studies/{study}" for study in STUDIES)):
        names[f"bundled {kind}"] = bundled_names(kind)
    facts = {f"{kind}: {name}": True for kind, group in names.items() for name in group}
    facts |= {f"fault {fault} is written as": number for number, fault in enumerate(FAULTS)}
    for kind, model in FILES.items():
        facts |= _keys(kind, model)
    return facts


def sites(_folder):
    """Read as attributes, so with the defaults that depend on other keys."""
    facts = {}
    for name in ("least", "most"):
        facts |= leaves(name, _plain(load_site(FIXTURES / f"{name}.toml")))
    return facts

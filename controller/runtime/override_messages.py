"""The owner's overrides as they arrive over HTTP or MQTT."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from controller.config import InputError
from controller.config.base import Fraction, Positive, Section, validate
from controller.control.strategies.override import Mode, Override

_DEFAULT_MINUTES = 60.0
_RESERVE_MINUTES = 24 * 60.0


class _Order(Section):
    mode: Mode
    minutes: float | None = Field(default=None, gt=0, le=14 * 24 * 60)
    power_kw: Positive | None = None
    soc: Fraction | None = None


def parse_override(data: Any, now_s: float, source: str) -> Override:
    """Raises `InputError`."""
    if not isinstance(data, Mapping):
        raise InputError('override: should be a JSON object, like {"mode": "hold", "minutes": 30}')
    command = validate(_Order, data, "override", Path())
    minutes = command.minutes or (_RESERVE_MINUTES if command.mode == "reserve" else _DEFAULT_MINUTES)
    return Override(command.mode, now_s, now_s + 60 * minutes, source, command.power_kw, command.soc)

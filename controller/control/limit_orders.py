"""The grid operator's limits as they are ordered over HTTP or MQTT, and how an order changes those before it."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import AwareDatetime, Field, model_validator

from controller.config import InputError
from controller.config.base import NonNegative, Section, key_error, validate
from controller.model.calendar import DAY_S, iso
from controller.model.limits import TemporaryLimit

MOST_DAYS = 31


class _Order(Section):
    import_kw: NonNegative | None = None
    export_kw: NonNegative | None = None
    start: AwareDatetime | None = None
    end: AwareDatetime | None = None
    minutes: float | None = Field(default=None, gt=0, le=MOST_DAYS * 24 * 60)
    clear: bool = Field(default=False, strict=True)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if self.clear:
            if len(self.model_fields_set) > 1:
                raise key_error("clear", "lifts every limit, so it takes no other key")
        elif self.import_kw is None and self.export_kw is None:
            raise key_error("import_kw", "give import_kw, export_kw or both")
        elif (self.end is None) == (self.minutes is None):
            raise key_error("end", "give either end or minutes")
        return self


def parse_limit(data: Any, now_s: float) -> TemporaryLimit | None:
    """None for the order to lift every limit. Raises `InputError`."""
    if not isinstance(data, Mapping):
        raise InputError('limit: should be a JSON object, like {"import_kw": 4.2, "minutes": 120}')
    order = validate(_Order, data, "limit", Path())
    if order.clear:
        return None
    start_s = order.start.timestamp() if order.start else now_s
    end_s = order.end.timestamp() if order.end else start_s + 60 * (order.minutes or 0.0)
    if end_s <= max(start_s, now_s):
        raise InputError(f"limit: end: must be after the start, and after now ({iso(now_s)})")
    if end_s > now_s + MOST_DAYS * DAY_S:
        raise InputError(f"limit: end: must be within {MOST_DAYS} days of now ({iso(now_s)})")
    return TemporaryLimit(max(start_s, now_s), end_s, order.import_kw, order.export_kw)


def overlaid(held: Iterable[TemporaryLimit], new: TemporaryLimit) -> tuple[TemporaryLimit, ...]:
    """The new limit replaces the others for its own span, in the directions that it names."""
    parts = [new]
    for old in held:
        import_kw = old.import_kw if new.import_kw is None else None
        export_kw = old.export_kw if new.export_kw is None else None
        if (import_kw, export_kw) == (old.import_kw, old.export_kw):
            parts.append(old)
            continue
        parts += [old._replace(end_s=min(old.end_s, new.start_s)), old._replace(start_s=max(old.start_s, new.end_s))]
        if import_kw is not None or export_kw is not None:
            parts.append(TemporaryLimit(max(old.start_s, new.start_s), min(old.end_s, new.end_s), import_kw, export_kw))
    return tuple(sorted((part for part in parts if part.start_s < part.end_s), key=lambda part: part.start_s))


def limit_as_dict(limit: TemporaryLimit) -> dict[str, Any]:
    """One that an input holds has no end."""
    end = iso(limit.end_s) if math.isfinite(limit.end_s) else None
    return {"start": iso(limit.start_s), "end": end, "import_kw": limit.import_kw, "export_kw": limit.export_kw}

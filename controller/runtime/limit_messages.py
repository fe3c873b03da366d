"""The grid operator's limits as they are ordered over HTTP or MQTT."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import AwareDatetime, Field, model_validator

from controller.config import InputError
from controller.config.base import NonNegative, Section, key_error, validate
from controller.control.constraints.operator_limits import LimitOrder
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


def parse_limit(data: Any, now_s: float) -> LimitOrder:
    """Raises `InputError`."""
    if not isinstance(data, Mapping):
        raise InputError('limit: should be a JSON object, like {"import_kw": 4.2, "minutes": 120}')
    order = validate(_Order, data, "limit", Path())
    if order.clear:
        return LimitOrder(None)
    start_s = order.start.timestamp() if order.start else now_s
    end_s = order.end.timestamp() if order.end else start_s + 60 * (order.minutes or 0.0)
    if end_s <= max(start_s, now_s):
        raise InputError(f"limit: end: must be after the start, and after now ({iso(now_s)})")
    if end_s > now_s + MOST_DAYS * DAY_S:
        raise InputError(f"limit: end: must be within {MOST_DAYS} days of now ({iso(now_s)})")
    dated = bool(order.start or order.end)
    return LimitOrder(TemporaryLimit(max(start_s, now_s), end_s, order.import_kw, order.export_kw, dated))


def limit_as_dict(limit: TemporaryLimit) -> dict[str, Any]:
    """One that an input holds has no end."""
    end = iso(limit.end_s) if math.isfinite(limit.end_s) else None
    return {"start": iso(limit.start_s), "end": end, "import_kw": limit.import_kw, "export_kw": limit.export_kw}

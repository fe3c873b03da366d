"""The battery's keys for power that tapers, balancing, and refilling the reserve."""

from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from controller.config.base import Fraction, NonNegative, Section

# Pairs of SOC and kW, in order of SOC, joined by straight lines. Two pairs at one SOC make a step.
BySoc = tuple[tuple[Fraction, NonNegative], ...]


class CareKeys(Section):
    charge_kw_by_soc: BySoc = ()
    discharge_kw_by_soc: BySoc = ()
    balance_every_days: Annotated[float, Field(ge=1, le=366)] | None = None
    balance_hours: Annotated[float, Field(ge=0, le=12)] = 2.0
    refill: Literal["now", "cheap", "surplus"] = "now"

    @field_validator("charge_kw_by_soc", "discharge_kw_by_soc", mode="before")
    @classmethod
    def _pairs(cls, curve: Any) -> Any:
        lists = (list, tuple)
        if not isinstance(curve, lists) or not all(isinstance(pair, lists) and len(pair) == 2 for pair in curve):
            raise ValueError("should be pairs of SOC and kW, like [[0.8, 3.0], [1.0, 0.5]]")
        return curve

    @field_validator("charge_kw_by_soc", "discharge_kw_by_soc")
    @classmethod
    def _in_order(cls, curve: BySoc) -> BySoc:
        for (before, _), (soc, _) in pairwise(curve):
            if soc < before:
                raise ValueError(f"should be in order of rising SOC, but {soc:g} comes after {before:g}")
        for (before, _), (soc, _) in zip(curve, curve[2:], strict=False):
            if soc == before:
                raise ValueError(f"has more than two pairs at SOC {soc:g}; two make a step")
        if curve and not any(kw for _, kw in curve):
            raise ValueError("allows no power at any SOC; each pair is the SOC, then kW")
        return curve

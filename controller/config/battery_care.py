"""The battery's keys for power that tapers, balancing, and refilling the reserve."""

from typing import Literal

from controller.config.base import Fraction, NonNegative, Positive, Section

# Pairs of SOC and kW, in order of SOC, joined by straight lines. Two pairs at one SOC make a step.
BySoc = tuple[tuple[Fraction, NonNegative], ...]


class CareKeys(Section):
    charge_kw_by_soc: BySoc = ()
    discharge_kw_by_soc: BySoc = ()
    balance_every_days: Positive | None = None
    balance_hours: NonNegative = 2.0
    refill: Literal["now", "cheap", "surplus"] = "now"

"""Where the utility's meter stands, as far as it bears on what the next kWh costs."""

from typing import NamedTuple


class Metered(NamedTuple):
    peak_kw: float = 0.0  # import up to this adds nothing to the month's demand charge
    used_kwh: tuple[float, ...] = ()  # against each of the tariff's tiers, in its present day or month
    netted_kwh: float = 0.0  # import less export so far in the present netting window

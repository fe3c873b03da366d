"""What ARO decided in a plan, in a sentence."""

from controller.planning import Plan
from controller.planning.day_ahead import dearness

_SHOWN_SOC = 0.005  # less than this rounds to no whole percent


def what_aro_chose(plan: Plan) -> str | None:
    """None if the solver is not ARO."""
    if plan.solver == "dp":
        return None
    if plan.solver == "aro-cold":
        return "ARO chose every slot's power itself, from a random start."
    site, certain = plan.problem.site, plan.problem.outlook.is_certain
    battery, chosen, searched = site.battery, plan.chosen, len(plan.convergence) > 1
    if site.tariff.demand_charge_per_kw and not certain and not dearness(plan.problem):
        return "The peak costs too little to keep a reserve for, so ARO left it to dynamic programming."
    parts = []
    if "peak_kw" in chosen:
        parts.append(f"hold import to {chosen['peak_kw']:,.1f} kW")
    if chosen.get("reserve_soc", 0.0) > battery.soc_floor + _SHOWN_SOC:
        parts.append(f"keep {100 * chosen['reserve_soc']:.0f} % SOC in reserve")
    if parts:
        what = " and ".join(parts)
        if searched:
            return f"ARO chose to {what}; dynamic programming planned the rest."
        return f"ARO has too little history to search, so its starting choice stands: {what}."
    if chosen and searched:
        return "ARO chose to use the whole battery, with no reserve; dynamic programming planned the rest."
    if searched and (gain := plan.convergence[0] - plan.convergence[-1]) >= 0.005:
        return f"ARO refined dynamic programming's plan, and saved {gain:,.2f} {site.site.currency}."
    if not site.tariff.demand_charge_per_kw:
        if plan.loads and not certain:
            return "ARO chose when the loads run; dynamic programming planned the battery."
        return "With no demand charge ARO had nothing to choose: this is dynamic programming's plan."
    if certain:
        return "The data is taken as certain, so ARO needed no reserve: this is dynamic programming's plan."
    return "ARO has too little history to search, so dynamic programming plans with the whole battery."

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
    if "peak_kw" in chosen:
        what = f"hold import to {chosen['peak_kw']:,.1f} kW"
        if chosen["reserve_soc"] > battery.soc_floor + _SHOWN_SOC:
            what += f" and keep {100 * chosen['reserve_soc']:.0f} % SOC in reserve"
        if searched:
            return f"ARO chose to {what}; dynamic programming planned the rest."
        return f"ARO has too little history to search, so its starting choice stands: {what}."
    if searched and (gain := plan.convergence[0] - plan.convergence[-1]) >= 0.005:
        return f"ARO refined dynamic programming's plan, and saved {gain:,.2f} {site.site.currency}."
    if not site.tariff.demand_charge_per_kw:
        if plan.loads and not certain:
            return "ARO chose when the loads run; dynamic programming planned the battery."
        return "With no demand charge ARO had nothing to choose: this is dynamic programming's plan."
    return "The data is taken as certain, so ARO needed no reserve: this is dynamic programming's plan."

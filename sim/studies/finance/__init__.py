"""`study finance`: a battery's life-cycle cost and its return."""

from sim.studies.finance.flows import Finance, cash_flows, measures
from sim.studies.finance.report import run

__all__ = ["Finance", "cash_flows", "measures", "run"]

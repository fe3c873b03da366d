"""`study finance`: a battery's life-cycle cost and its return."""

from sim.studies.finance.flows import Finance as Finance
from sim.studies.finance.flows import cash_flows as cash_flows
from sim.studies.finance.flows import measures as measures
from sim.studies.finance.report import run as run

__all__: list[str] = []

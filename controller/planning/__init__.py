"""From an outlook to a schedule: ARO makes the day-ahead decisions, and dynamic programming fills in between."""

from controller.planning.aro import SearchResult, minimise
from controller.planning.plan import Plan
from controller.planning.planner import make_plan
from controller.planning.schedule import Schedule

__all__ = ["Plan", "Schedule", "SearchResult", "make_plan", "minimise"]

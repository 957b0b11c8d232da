"""A certified timetable as SUMO signal programs, and how it fares in SUMO."""

from synthesis.sumo.comparison import compare_in_sumo
from synthesis.sumo.plan import sumo_plan

__all__ = ["compare_in_sumo", "sumo_plan"]

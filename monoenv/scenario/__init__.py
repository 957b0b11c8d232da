"""A system, its formula and its demand: built in, generated, built in Python, or from a file."""

from monoenv.moved import old_names
from monoenv.scenario.scenario import Scenario

__all__ = ["Scenario"]

__getattr__ = old_names(__name__)

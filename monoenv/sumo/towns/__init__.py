"""Generated towns for SUMO, each drawn from its number."""

from monoenv.sumo.towns.writing import write_town

__all__ = ["write_town"]

"""The vehicles of a SUMO city."""

from monoenv.moved import old_names

__getattr__ = old_names(__name__)

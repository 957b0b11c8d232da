"""Run policies through episodes, and measure them."""

from monoenv.moved import old_names

__getattr__ = old_names(__name__)

"""Signalised traffic networks with ramp meters, as a fluid model."""

from monoenv.moved import old_names

__getattr__ = old_names(__name__)

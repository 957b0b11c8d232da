"""Robust model predictive control, which a certificate keeps feasible and safe."""

from synthesis.mpc.controller import RobustMPC

__all__ = ["RobustMPC"]

"""Positive monotone systems, x⁺ = f(x, u, w)."""

from monoenv.systems.affine.mld import MLD
from monoenv.systems.affine.pieces import Piece
from monoenv.systems.affine.piecewise import PiecewiseAffineSystem
from monoenv.systems.affine.switched import Mode, SwitchedSystem
from monoenv.systems.base import System
from monoenv.systems.controls import Choice, Level
from monoenv.systems.traffic.network import TrafficNetwork
from monoenv.systems.traffic.roads import Junction, Link, Meter, Movement
from monoenv.systems.traffic.tolerance import Tolerance

__all__ = [
    "MLD",
    "Choice",
    "Junction",
    "Level",
    "Link",
    "Meter",
    "Mode",
    "Movement",
    "Piece",
    "PiecewiseAffineSystem",
    "SwitchedSystem",
    "System",
    "Tolerance",
    "TrafficNetwork",
]

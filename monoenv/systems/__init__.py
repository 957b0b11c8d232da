"""Positive monotone systems, x⁺ = f(x, u, w)."""

from monoenv.systems.base import System
from monoenv.systems.controls import Choice, Level
from monoenv.systems.mld import MLD
from monoenv.systems.pieces import Piece
from monoenv.systems.piecewise import PiecewiseAffineSystem
from monoenv.systems.roads import Junction, Link, Meter, Movement
from monoenv.systems.switched import Mode, SwitchedSystem
from monoenv.systems.tolerance import Tolerance
from monoenv.systems.traffic import TrafficNetwork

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

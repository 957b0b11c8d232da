"""Systems x⁺ = f(x, u, w): positive and monotone ones, and any that is written as equations."""

from monoenv.systems.affine.mld import MLD
from monoenv.systems.affine.pieces import Piece
from monoenv.systems.affine.piecewise import PiecewiseAffineSystem
from monoenv.systems.affine.switched import Mode, SwitchedSystem
from monoenv.systems.base import System
from monoenv.systems.controls import Choice, Level
from monoenv.systems.equations.declarations import Repeat
from monoenv.systems.equations.system import EquationSystem
from monoenv.systems.traffic.network import TrafficNetwork
from monoenv.systems.traffic.roads import Junction, Link, Meter, Movement
from monoenv.systems.traffic.tolerance import Tolerance

__all__ = [
    "MLD",
    "Choice",
    "EquationSystem",
    "Junction",
    "Level",
    "Link",
    "Meter",
    "Mode",
    "Movement",
    "Piece",
    "PiecewiseAffineSystem",
    "Repeat",
    "SwitchedSystem",
    "System",
    "Tolerance",
    "TrafficNetwork",
]

"""Signal temporal logic over named signals in discrete time.

>>> phi = parse("G[0,1] (a <= 5 or b <= 1)")
>>> phi.robustness({"a": [4, 7, 9], "b": [3, 0, 2]})
array([ 1., -1.])
>>> phi == ((var("a") <= 5) | (var("b") <= 1)).always(0, 1)
True
"""

from monoenv.stl.formula import Always, And, Eventually, Formula, Implies, Not, Or, Predicate, Until
from monoenv.stl.linear import var
from monoenv.stl.monitor import Monitor
from monoenv.stl.parser import parse

__all__ = [
    "Always",
    "And",
    "Eventually",
    "Formula",
    "Implies",
    "Monitor",
    "Not",
    "Or",
    "Predicate",
    "Until",
    "parse",
    "var",
]

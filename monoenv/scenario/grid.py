"""Generated signalised grids, `grid:RxC`."""

import re
from itertools import product

from monoenv.errors import InputError
from monoenv.limits import MAX_VARIABLES
from monoenv.scenario.scenario import Scenario
from monoenv.systems import Junction, Link, Movement, TrafficNetwork

_HEADINGS = {"N": (1, 0), "E": (0, 1), "S": (-1, 0), "W": (0, -1)}
_STRAIGHT, _TURN = 0.8, 0.1
_DEMAND = 6.0  # every link then carries 6 a step: 80 % of what half the green time serves


def grid(rows: int, columns: int) -> Scenario:
    """Return a grid of two-way streets with a two-phase light at each crossing.

    Each crossing has four approaches, named after it and their heading, such as `r0c2_E`.
    """
    if rows < 1 or columns < 1 or 4 * rows * columns > MAX_VARIABLES:
        raise InputError(
            f"a grid has from 1 to {MAX_VARIABLES // 4:,} junctions, not {rows}x{columns}"
        )
    links, movements, junctions, demand = [], [], [], {}
    for r, c in product(range(rows), range(columns)):
        here = f"r{r}c{c}"
        phases = {"NS": (f"{here}_N", f"{here}_S"), "EW": (f"{here}_E", f"{here}_W")}
        junctions.append(Junction(here, phases))
        for heading, (dr, dc) in _HEADINGS.items():
            name = f"{here}_{heading}"
            x, y = c + 0.06 * dr, r - 0.06 * dc  # keep to the right
            path = tuple((round(x - k * dc, 2), round(y - k * dr, 2)) for k in (0.88, 0.12))
            links.append(Link(name, max_outflow=15.0, capacity=40.0, path=path))
            if not (0 <= r - dr < rows and 0 <= c - dc < columns):
                demand[name] = _DEMAND
            for onward, (er, ec) in _HEADINGS.items():
                if (er, ec) != (-dr, -dc) and 0 <= r + er < rows and 0 <= c + ec < columns:
                    ratios = (_STRAIGHT, 1.0) if onward == heading else (_TURN, 0.5)
                    movements.append(Movement(name, f"r{r + er}c{c + ec}_{onward}", *ratios))
    network = TrafficNetwork(tuple(links), tuple(movements), tuple(junctions))
    return Scenario(f"grid:{rows}x{columns}", network, "G congestion_free", demand, demand="bursty")


def grid_from_name(name: str) -> Scenario:
    if not (size := re.fullmatch(r"grid:([0-9]{1,9})[xX×]([0-9]{1,9})", name)):
        raise InputError(f"write a grid as grid:ROWSxCOLUMNS, such as grid:3x4, not {name!r}")
    return grid(int(size[1]), int(size[2]))

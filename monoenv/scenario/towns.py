"""Generated towns, `towns:N`: small networks of many kinds, side by side in one scenario.

They differ in shape, lane groups, phases, step length, lost time, red limit and load, so that a
learner that does well on all of them has learnt none by heart. Town k is the same in every
`towns:N` that holds it.
"""

import math
import re
from collections import defaultdict
from itertools import product
from random import Random

from monoenv.errors import InputError
from monoenv.scenario.scenario import Scenario
from monoenv.scenario.town_signals import (
    LEFT,
    RIGHT,
    STRAIGHT,
    LaneGroup,
    between,
    draw_signal,
    draw_timing,
    green_share,
    pick,
)
from monoenv.systems import Junction, Link, Meter, Movement, TrafficNetwork
from monoenv.systems.traffic.roads import LinkKind

MAX_TOWNS = 1_000
_AHEAD = ((1, 0), (0, 1), (-1, 0), (0, -1))  # the next row and column, by heading
_VEHICLE_METRES = 7.5
_HOPS = 60
_LOADS = ((0.25, 0.6), (0.4, 0.9), (0.6, 1.1), (0.6, 1.1), (1.1, 1.9))

Shares = dict[str, float]
"""The links that traffic goes on to, each with its share."""


class _Town:
    def __init__(self, number: int) -> None:
        self._rng = rng = Random(number)
        self._name, self._timing = f"t{number}", draw_timing(rng)
        self._lane_flow = between(rng, 0.35, 0.52) * self._timing.step
        self._block = between(rng, 100, 600)
        self.links: list[Link] = []
        self.junctions: list[Junction] = []
        self.meters: list[Meter] = []
        self._onward: dict[str, Shares] = defaultdict(dict)
        self._entering: Shares = defaultdict(float)
        rows, columns = pick(rng, (1, 1, 1, 2, 2, 3)), pick(rng, (1, 2, 3, 4))
        self._lay_streets(rows + self._timing.plain, columns + self._timing.plain)
        if rng.random() < 0.15:
            self._lay_freeway()

    def _link(self, name: str, lanes: float, kind: LinkKind = "road") -> str:
        outflow = lanes * self._lane_flow
        room = lanes * self._block * between(self._rng, 0.4, 1.6) / _VEHICLE_METRES
        self.links.append(Link(name, round(outflow, 2), round(max(room, 2.5 * outflow), 1), kind))
        return name

    def _approach(self, groups: list[LaneGroup], turns: dict[int, float], lanes: int) -> Shares:
        """Add a road's queues and the stretches that lead to them. Return where it begins."""
        rng, begins = self._rng, {}
        for link, _, own in groups:
            self._link(
                link, (lanes if STRAIGHT in own else 1) * pick(rng, (1, 1, between(rng, 0.5, 1)))
            )
            begins[link] = sum(turns[turn] for turn in own)
        for k in range(0 if self._timing.plain else pick(rng, (0, 0, 0, 1, 1, 2))):
            stretch = self._link(f"{groups[0].link}_u{k}", lanes + 1, "unsignalised")
            stays = pick(rng, (1, 1, between(rng, 0.5, 1)))
            self._onward[stretch] = {link: stays * share for link, share in begins.items()}
            begins = {stretch: 1.0}
        return begins

    def _lay_streets(self, rows: int, columns: int) -> None:
        rng, places = self._rng, list(product(range(rows), range(columns)))
        begins: dict[tuple[int, int, int], Shares] = {}
        ends: list[tuple[str, tuple[int, int, int], float]] = []
        weights = [pick(rng, (1, 1, 0.5, 0.2)) for _ in "ne"] * 2
        for r, c in places:
            outer = [h for h, (dr, dc) in enumerate(_AHEAD) if (r - dr, c - dc) not in places]
            missing = pick(rng, outer) if outer and rng.random() < 0.3 else None
            headings = [heading for heading in range(4) if heading != missing]
            light, groups = draw_signal(rng, f"{self._name}r{r}c{c}", headings, self._timing)
            self.junctions.append(light)
            for heading in headings:
                drawn = {
                    LEFT: rng.random() ** 2,
                    STRAIGHT: between(rng, 0.3, 3) * (1 + self._timing.plain),
                    RIGHT: rng.random() ** 2,
                }
                turns = {turn: weight / sum(drawn.values()) for turn, weight in drawn.items()}
                own = [group for group in groups if group.heading == heading]
                lanes = pick(rng, (1, 2, 2, 3) if weights[heading] == 1 else (1, 1, 2))
                begins[r, c, heading] = self._approach(own, turns, lanes)
                joining = 1 if heading in outer else pick(rng, (0, 0, 0.1, 0.3))
                joining *= weights[heading] * between(rng, 0.2, 1)
                for link, share in begins[r, c, heading].items():
                    self._entering[link] += joining * share
                for link, _, taken in own:
                    for turn in taken:
                        dr, dc = _AHEAD[onward := (heading + turn) % 4]
                        share = turns[turn] / sum(turns[other] for other in taken)
                        ends.append((link, (r + dr, c + dc, onward), share))
        for link, road, share in ends:
            self._onward[link] |= {to: share * part for to, part in begins.get(road, {}).items()}

    def _lay_freeway(self) -> None:
        rng, before = self._rng, self._link(f"{self._name}f", 3, "freeway")
        self._entering[before] = between(rng, 1, 3)
        for k in range(pick(rng, (1, 2, 3))):
            ramp = self._link(f"{self._name}ramp{k}", 1, "ramp")
            after = self._link(f"{self._name}f{k}", 3, "freeway")
            self.meters.append(Meter(f"{self._name}m{k}", ramp))
            self._entering[ramp] = between(rng, 0.2, 0.8)
            self._onward[ramp], self._onward[before] = {after: 1.0}, {after: between(rng, 0.7, 1)}
            before = after

    def movements(self) -> list[Movement]:
        """Ratios are rounded down, so that those of a link add up to at most 1."""
        return [
            Movement(source, target, ratio)
            for source, shares in self._onward.items()
            for target, share in shares.items()
            if (ratio := math.floor(1000 * share) / 1000)
        ]

    def demand_bound(self) -> Shares:
        """Scale the entries so that the busiest light or link has one of the loads."""
        flows = dict(self._entering)
        for _ in range(_HOPS):
            before, flows = flows, defaultdict(float, self._entering)
            for source, flow in before.items():
                for target, share in self._onward.get(source, {}).items():
                    flows[target] += share * flow
        needs = {link.id: flows[link.id] / link.max_outflow for link in self.links}
        lights = (green_share(light, needs, self._timing) for light in self.junctions)
        scale = between(self._rng, *pick(self._rng, _LOADS)) / max(*needs.values(), *lights)
        return {link: round(scale * flow, 3) for link, flow in self._entering.items()}


def towns(number: int) -> Scenario:
    """Return the first generated towns, which no road joins. Their bounds may not be certifiable.

    >>> len(towns(3).system.junctions) < len(towns(4).system.junctions)
    True
    """
    if not 1 <= number <= MAX_TOWNS:
        raise InputError(f"there are from 1 to {MAX_TOWNS:,} towns, not {number}")
    made = [_Town(k) for k in range(number)]
    network = TrafficNetwork(
        tuple(link for town in made for link in town.links),
        tuple(movement for town in made for movement in town.movements()),
        tuple(light for town in made for light in town.junctions),
        tuple(meter for town in made for meter in town.meters),
    )
    bound = {link: flow for town in made for link, flow in town.demand_bound().items()}
    return Scenario(f"towns:{number}", network, "G congestion_free", bound, demand="bursty")


def towns_from_name(name: str) -> Scenario:
    if not (size := re.fullmatch(r"towns:([0-9]{1,9})", name)):
        raise InputError(f"write generated towns as towns:NUMBER, such as towns:20, not {name!r}")
    return towns(int(size[1]))

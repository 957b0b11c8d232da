"""Signalised traffic networks with ramp meters, as a fluid queueing model.

Link l releases `min(x, q̄, (α/β)(c' − x'))`, the last term over each link l' that it feeds, if
its light is green and up to its meter's rate. A share β of that enters l'; the rest exits.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import ClassVar, Literal, get_args

import numpy as np

from monoenv.errors import InputError, unknown
from monoenv.limits import MAX_DWELL, MAX_VARIABLES
from monoenv.numeric import Floats, Indices, amount, count, exact, floats, indices
from monoenv.stl.formula import And, Formula, Named, Or, Predicate
from monoenv.systems.base import Exact, System
from monoenv.systems.controls import CLEAR, Choice, ControlSpace, Level
from monoenv.systems.kernels import Dynamics, Traffic
from monoenv.systems.names import name_of, names_of, positions

LinkKind = Literal["road", "ramp", "freeway", "unsignalised"]


@dataclass(frozen=True)
class Link:
    """A queue of vehicles.

    Attributes:
        max_outflow: The most vehicles that leave in one step (q̄).
        capacity: The most vehicles that it should hold (c).
        kind: A road ends at a light and a ramp at a meter. The other kinds always flow.
        path: Points from its start to its end, for drawing only.
    """

    id: str
    max_outflow: float
    capacity: float
    kind: LinkKind = "road"
    path: tuple[tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "id", name_of(self.id, "a link's id"))
        for key in ("max_outflow", "capacity"):
            value = amount(getattr(self, key), f"link {self.id!r}: {key}", positive=True)
            object.__setattr__(self, key, value)
        if self.kind not in get_args(LinkKind):
            raise unknown(f"kind of link {self.id!r},", self.kind, get_args(LinkKind))
        what = f"link {self.id!r}: a point of its path"
        path = tuple(
            (amount(x, what, signed=True), amount(y, what, signed=True)) for x, y in self.path
        )
        object.__setattr__(self, "path", path)

    @property
    def variable(self) -> str:
        """What formulas call its queue: its id, after an `x` if the id is a number."""
        return f"x{self.id}" if self.id.isdecimal() else self.id


@dataclass(frozen=True)
class Movement:
    """A way from one link to another.

    Attributes:
        turn_ratio: The share of the source's outflow that takes it (β).
        capacity_ratio: The share of the target's free space that it may use (α).
    """

    source: str
    target: str
    turn_ratio: float = 1.0
    capacity_ratio: float = 1.0

    def __post_init__(self) -> None:
        for key in ("source", "target"):
            object.__setattr__(self, key, name_of(getattr(self, key), f"a movement's {key}"))
        what = f"movement {self.source!r} -> {self.target!r}"
        if self.source == self.target:
            raise InputError(f"{what}: a link cannot feed itself")
        for key in ("turn_ratio", "capacity_ratio"):
            given = getattr(self, key)
            value = amount(given, f"{what}: {key}", positive=key == "capacity_ratio" or given != 0)
            if value > 1:
                raise InputError(f"{what}: {key} is a share from 0 to 1, not {value}")
            object.__setattr__(self, key, value)


@dataclass(frozen=True)
class Junction:
    """A traffic light.

    Attributes:
        phases: The links that each phase serves, by phase name, in action order.
        min_green: The fewest steps that a phase lasts.
        clearance: The steps between two phases, in which only links green in every phase flow.
    """

    id: str
    phases: Mapping[str, tuple[str, ...]]
    min_green: int = 1
    clearance: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "id", name_of(self.id, "a junction's id"))
        what = f"junction {self.id!r}"
        if not self.phases:
            raise InputError(f"{what} needs at least one phase")
        names = names_of(self.phases, f"phase of {what}")
        served = [names_of(v, f"link in phase {k!r} of {what}") for k, v in self.phases.items()]
        object.__setattr__(self, "phases", dict(zip(names, served, strict=True)))
        count(self.min_green, f"{what}: min_green", 1, MAX_DWELL)
        count(self.clearance, f"{what}: clearance", 0, MAX_DWELL)


@dataclass(frozen=True)
class Meter:
    """A ramp meter, whose rate caps its link's outflow."""

    id: str
    link: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "id", name_of(self.id, "a meter's id"))
        object.__setattr__(self, "link", name_of(self.link, f"the link of meter {self.id!r}"))


@dataclass(frozen=True, repr=False)
class TrafficNetwork(System):
    """A network of links. Its state and its demand have one component for each link, in order.

    It is monotone inside the congestion-free set Π, which formulas call `congestion_free`.
    """

    links: tuple[Link, ...]
    movements: tuple[Movement, ...] = ()
    junctions: tuple[Junction, ...] = ()
    meters: tuple[Meter, ...] = ()

    type_name: ClassVar[str] = "traffic"
    always_multi_discrete: ClassVar[bool] = True
    nonexpansive: ClassVar[bool] = True  # vehicles are conserved

    def __post_init__(self) -> None:
        for key in ("links", "movements", "junctions", "meters"):
            object.__setattr__(self, key, tuple(getattr(self, key)))
        count(len(self.links), "the number of links", 1, MAX_VARIABLES)
        positions(self.demand_names, "link")
        positions(self.state_names, "formula name of a link,")
        positions((f"{m.source} -> {m.target}" for m in self.movements), "movement")
        for movement in self.movements:
            for end in (movement.source, movement.target):
                self._find(end, f"movement {movement.source!r} -> {movement.target!r}")
        for link, share in zip(self.links, self.exit_ratios, strict=True):
            if share < 0:
                raise InputError(
                    f"link {link.id!r}: its turn ratios add up to {float(1 - share)}, more than 1"
                )
        for i, link in enumerate(self.links):
            if link.kind == "road" and i not in self.signals:
                raise InputError(
                    f"link {link.id!r} is a signalled road but is in no phase: "
                    "add it to one, or give it the kind 'unsignalised'"
                )
            if link.kind == "ramp" and i not in self.metered:
                raise InputError(f"link {link.id!r} is a ramp but has no meter")
        _ = self.signals, self.metered, self.controls

    def __repr__(self) -> str:
        return f"<TrafficNetwork: {len(self.links)} links, {len(self.junctions)} junctions>"

    def _find(self, link: str, place: str, kind: LinkKind | None = None) -> int:
        if link not in self.index:
            raise InputError(f"{place}: {unknown('link', link, self.index)}")
        actual = self.links[self.index[link]].kind
        if kind not in (None, actual):
            raise InputError(f"{place}: link {link!r} has the kind {actual!r}, not {kind!r}")
        return self.index[link]

    @cached_property
    def index(self) -> dict[str, int]:
        """The position of each link, by id."""
        return positions(self.demand_names, "link")

    @cached_property
    def turns(self) -> tuple[tuple[int, int, Fraction, Fraction], ...]:
        """Source, target, β and α/β of each movement that carries traffic."""
        return tuple(
            (self.index[m.source], self.index[m.target], beta, exact(m.capacity_ratio) / beta)
            for m in self.movements
            if (beta := exact(m.turn_ratio))
        )

    @cached_property
    def exit_ratios(self) -> tuple[Fraction, ...]:
        """The share of each link's outflow that leaves the network."""
        shares = [Fraction(1)] * len(self.links)
        for source, _, beta, _ in self.turns:
            shares[source] -= beta
        return tuple(shares)

    @cached_property
    def signals(self) -> dict[int, tuple[int, frozenset[int]]]:
        """For each signalled link: its junction, and the values of it that are green for it."""
        found: dict[int, tuple[int, frozenset[int]]] = {}
        for j, junction in enumerate(self.junctions):
            greens: dict[int, set[int]] = defaultdict(set)
            for p, (phase, links) in enumerate(junction.phases.items()):
                for link in links:
                    greens[
                        self._find(link, f"junction {junction.id!r}, phase {phase!r}", "road")
                    ].add(p)
            for i, phases in greens.items():
                if i in found:
                    other = self.junctions[found[i][0]].id
                    raise InputError(
                        f"link {self.links[i].id!r} ends at two junctions, "
                        f"{other!r} and {junction.id!r}"
                    )
                always = len(phases) == len(junction.phases)
                found[i] = j, frozenset(phases | {CLEAR} if always else phases)
        return found

    @cached_property
    def metered(self) -> dict[int, int]:
        """For each ramp: the position of its meter in a control."""
        positions((meter.link for meter in self.meters), "metered link")
        return {
            self._find(meter.link, f"meter {meter.id!r}", "ramp"): len(self.junctions) + k
            for k, meter in enumerate(self.meters)
        }

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        return tuple(link.variable for link in self.links)

    @cached_property
    def demand_names(self) -> tuple[str, ...]:
        return tuple(link.id for link in self.links)

    @cached_property
    def controls(self) -> ControlSpace:
        return ControlSpace(
            tuple(Choice(j.id, tuple(j.phases), j.min_green, j.clearance) for j in self.junctions),
            tuple(Level(m.id, self.links[self.index[m.link]].max_outflow) for m in self.meters),
        )

    @cached_property
    def ceiling(self) -> Floats:
        return floats(link.capacity for link in self.links)

    @cached_property
    def region(self) -> Formula:
        """Π: the margin `c − x` of each link, and `(α/β)(c' − x') − min(x, q̄)` of each movement."""
        names, one = self.state_names, Fraction(1)
        margins: list[Formula] = [
            Predicate(((link.variable, one),), exact(link.capacity)) for link in self.links
        ]
        for source, target, _, ratio in self.turns:
            room, weighted = ratio * exact(self.links[target].capacity), (names[target], ratio)
            queue_fits = Predicate(tuple(sorted([(names[source], one), weighted])), room)
            surge_fits = Predicate((weighted,), room - exact(self.links[source].max_outflow))
            margins.append(Or((queue_fits, surge_fits)))
        return Named(And(tuple(margins)), "congestion_free")

    @property
    def definitions(self) -> dict[str, Formula]:
        return {"congestion_free": self.region.children[0]}

    @property
    def couplings(self) -> tuple[Indices, Indices]:
        net = self.arrays
        gated = np.vstack([net.signal[:, :2], net.meter])
        return np.column_stack([net.source, net.target]), gated[:, ::-1].copy()

    def turnover(self, start: Floats, demand: Floats) -> Floats:
        net, carried = self.arrays, np.zeros(len(start))
        while True:
            passed = net.turn_ratio * carried[net.source]
            arriving = demand + np.bincount(net.target, passed, len(start))
            more = np.minimum(np.maximum(start, arriving), net.max_outflow)
            if (more <= 2 * carried).all():
                return more
            carried = more

    def exact_step(self, x: Exact, u: Exact, w: Exact) -> list[Fraction]:
        flow = [
            min(queue, exact(link.max_outflow)) for queue, link in zip(x, self.links, strict=True)
        ]
        for i, (junction, greens) in self.signals.items():
            if int(u[junction]) not in greens:
                flow[i] = Fraction(0)
        for i, meter in self.metered.items():
            flow[i] = min(flow[i], u[meter])
        after = [queue - out + new for queue, out, new in zip(x, flow, w, strict=True)]
        for source, target, beta, _ in self.turns:
            after[target] += beta * flow[source]
        return after

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(traffic=self.arrays)

    @cached_property
    def arrays(self) -> Traffic:
        """The links and the movements that carry traffic, as arrays of floats."""
        signal: list[int] = []
        release: list[float] = []
        for i, (j, greens) in self.signals.items():
            signal += [i, j, len(release)]
            values = range(CLEAR, len(self.junctions[j].phases))
            release += [self.links[i].max_outflow * (value in greens) for value in values]
        return Traffic(
            max_outflow=floats(link.max_outflow for link in self.links),
            capacity=self.ceiling.copy(),
            exit_ratio=floats(self.exit_ratios),
            source=indices(turn[0] for turn in self.turns),
            target=indices(turn[1] for turn in self.turns),
            turn_ratio=floats(turn[2] for turn in self.turns),
            supply_ratio=floats(turn[3] for turn in self.turns),
            signal=indices(signal).reshape(-1, 3),
            release=floats(release),
            meter=indices(v for pair in self.metered.items() for v in pair).reshape(-1, 2),
        )

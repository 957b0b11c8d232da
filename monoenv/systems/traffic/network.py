"""Signalised traffic networks with ramp meters, as a fluid queueing model.

Link l releases `min(x, q̄, (α/β)(c' − x'))`, the last term over each link l' that it feeds, if
its light is green and up to its meter's rate. A share β of that enters l'; the rest exits.
In the first step of a green, q̄ is less by the junction's lost time, and in a phase in which the
link gives way, it is a share of q̄. Where both apply, the smaller holds.

With tolerances, one run bounds all that they allow: a link keeps what its least q̄ would leave
behind, and passes on what its largest q̄ and β would. That bound is monotone, but makes vehicles.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import ClassVar

import numpy as np

from monoenv.errors import InputError, unknown
from monoenv.limits import MAX_VARIABLES
from monoenv.numeric import Floats, Indices, count, exact, floats, indices
from monoenv.stl.formula import And, Formula, Named, Or, Predicate
from monoenv.systems.base import Exact, Row, System
from monoenv.systems.controls import CLEAR, Choice, ControlSpace, CostlyChoice, Level, Light
from monoenv.systems.kernels import Dynamics, Spread, Traffic
from monoenv.systems.names import positions
from monoenv.systems.traffic.roads import Junction, Link, LinkKind, Meter, Movement
from monoenv.systems.traffic.tolerance import Range, Tolerance, factors

Turn = tuple[int, int, Fraction, Fraction]

_EXACT = Tolerance()


@dataclass(frozen=True, repr=False)
class TrafficNetwork(System):
    """A network of links. Its state and its demand have one component for each link, in order.

    It is monotone inside the congestion-free set Π, which formulas call `congestion_free`.
    With tolerances, Π holds the states in which no values within them let a link be blocked.
    """

    links: tuple[Link, ...]
    movements: tuple[Movement, ...] = ()
    junctions: tuple[Junction, ...] = ()
    meters: tuple[Meter, ...] = ()
    tolerance: Tolerance = _EXACT

    type_name: ClassVar[str] = "traffic"
    always_multi_discrete: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for key in ("links", "movements", "junctions", "meters"):
            object.__setattr__(self, key, tuple(getattr(self, key)))
        if not isinstance(self.tolerance, Tolerance):
            raise InputError(f"a network's tolerance is a Tolerance, not {self.tolerance!r}")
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
    def turns(self) -> tuple[Turn, ...]:
        """Source, target, β and α/β of each movement that carries traffic."""
        return tuple(
            (self.index[m.source], self.index[m.target], beta, exact(m.capacity_ratio) / beta)
            for m in self.movements
            if (beta := exact(m.turn_ratio))
        )

    @cached_property
    def ratio_ranges(self) -> tuple[Range, ...]:
        """The least and the largest β of each of the `turns`."""
        spans = (
            (beta, factors(m.tolerance, self.tolerance.turn_ratio))
            for m in self.movements
            if (beta := exact(m.turn_ratio))
        )
        return tuple((beta * low, min(beta * high, Fraction(1))) for beta, (low, high) in spans)

    @cached_property
    def upper_turns(self) -> tuple[Turn, ...]:
        """The `turns`, each with its largest β."""
        pairs = zip(self.turns, self.ratio_ranges, strict=True)
        return tuple((s, t, high, ratio * beta / high) for (s, t, beta, ratio), (_, high) in pairs)

    @cached_property
    def outflow_factors(self) -> dict[int, Range]:
        """For each link with a tolerance: the least and the largest multiple of its flow limits."""
        spans = (factors(link.tolerance, self.tolerance.max_outflow) for link in self.links)
        return {i: span for i, span in enumerate(spans) if span[0] < 1}

    @cached_property
    def outflow_ranges(self) -> tuple[Range, ...]:
        """The least and the largest q̄ of each link."""
        found = [(exact(link.max_outflow),) * 2 for link in self.links]
        for i, (low, high) in self.outflow_factors.items():
            found[i] = found[i][0] * low, found[i][1] * high
        return tuple(found)

    @cached_property
    def uncertain(self) -> bool:
        return bool(self.outflow_factors) or any(low < high for low, high in self.ratio_ranges)

    @property
    def nonexpansive(self) -> bool:
        return not self.uncertain  # vehicles are conserved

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
                place = f"junction {junction.id!r}, phase {phase!r}"
                for link in links:
                    greens[self._find(link, place, "road")].add(p)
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
        choices = (
            (CostlyChoice if j.lost_time else Choice)(
                j.id, tuple(j.phases), j.min_green, j.clearance
            )
            for j in self.junctions
        )
        levels = (Level(m.id, self.links[self.index[m.link]].max_outflow) for m in self.meters)
        return ControlSpace(tuple(choices), tuple(levels), tuple(self._limited_lights()))

    def _limited_lights(self) -> Iterator[Light]:
        for i, (j, greens) in self.signals.items():
            if (limit := self.junctions[j].max_red) and CLEAR not in greens:
                yield Light(self.links[i].id, j, greens, limit, i)
        for j, junction in enumerate(self.junctions):
            for name, phases in junction.lights.items():
                if junction.max_red and len(phases) < len(junction.phases):
                    greens = frozenset(map(list(junction.phases).index, phases))
                    yield Light(name, j, greens, junction.max_red)

    @cached_property
    def phase_outflows(self) -> dict[int, dict[int, Fraction]]:
        """For each signalled link: the most that leaves, by its junction's value, `CLEAR` first."""
        found = {}
        for i, (j, greens) in self.signals.items():
            link, junction = self.links[i], self.junctions[j]
            shares = [junction.giving_way.get(p, {}).get(link.id, 1.0) for p in junction.phases]
            most = exact(link.max_outflow)
            found[i] = {
                value: most * exact(share) if value in greens else Fraction(0)
                for value, share in enumerate([min(shares), *shares], CLEAR)
            }
        return found

    @cached_property
    def first_outflows(self) -> dict[int, Fraction]:
        """For each link that loses time at a change: the most that leaves as its green begins."""
        return {
            i: exact(self.links[i].max_outflow) * (1 - exact(self.junctions[j].lost_time))
            for i, (j, greens) in self.signals.items()
            if self.junctions[j].lost_time and CLEAR not in greens
        }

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
        for source, target, _, ratio in self.upper_turns:
            room, weighted = ratio * exact(self.links[target].capacity), (names[target], ratio)
            queue_fits = Predicate(tuple(sorted([(names[source], one), weighted])), room)
            surge_fits = Predicate((weighted,), room - self.outflow_ranges[source][1])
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
        return self.exact_step_after(None, x, u, w)

    def exact_step_after(self, before: Row | None, x: Exact, u: Exact, w: Exact) -> list[Fraction]:
        limit = [exact(link.max_outflow) for link in self.links]
        for i, (junction, _) in self.signals.items():
            limit[i] = self.phase_outflows[i][int(u[junction])]
        for i, first in self.first_outflows.items():
            junction, greens = self.signals[i]
            if before is None or int(before[junction]) not in greens:
                limit[i] = min(limit[i], first)
        least = [min(pair) for pair in zip(x, limit, strict=True)]
        most = least.copy()
        for i, (low, high) in self.outflow_factors.items():
            least[i], most[i] = min(x[i], low * limit[i]), min(x[i], high * limit[i])
        for i, meter in self.metered.items():
            least[i], most[i] = min(least[i], u[meter]), min(most[i], u[meter])
        after = [queue - out + new for queue, out, new in zip(x, least, w, strict=True)]
        for source, target, beta, _ in self.upper_turns:
            after[target] += beta * most[source]
        return after

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(traffic=self.arrays, spread=self._spread() if self.uncertain else None)

    def _spread(self) -> Spread:
        n = len(self.links)
        ranges = [*(self.outflow_factors.get(i, (1, 1)) for i in range(n)), *self.ratio_ranges]
        return Spread(
            low=floats(low for low, _ in ranges),
            high=floats(high for _, high in ranges),
            capacity_ratio=floats(beta * ratio for _, _, beta, ratio in self.turns),
            metered=np.isin(np.arange(n), list(self.metered)),
            error=floats((np.bincount(self.arrays.target, minlength=n) + 20) * 2.0**-53),
        )

    @cached_property
    def arrays(self) -> Traffic:
        """The links and the movements that carry traffic, as arrays of floats."""
        signal: list[int] = []
        release: list[float] = []
        starting: list[int] = []
        timer = {c: k for k, c in enumerate(self.controls.timing[:, 0].tolist())}
        for i, (j, _) in self.signals.items():
            signal += [i, j, len(release)]
            starting += [i, timer[j], len(release)] if i in self.first_outflows else []
            release += map(float, self.phase_outflows[i].values())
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
            starting=indices(starting).reshape(-1, 3),
            first_outflow=floats(self.first_outflows.values()),
            meter=indices(v for pair in self.metered.items() for v in pair).reshape(-1, 2),
        )

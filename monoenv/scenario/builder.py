"""Build a traffic scenario in Python, a line for each link, movement and junction."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from monoenv.scenario.scenario import Scenario
from monoenv.stl.formula import Formula
from monoenv.systems.traffic.network import TrafficNetwork
from monoenv.systems.traffic.roads import Junction, Link, LinkKind, Meter, Movement


class NetworkBuilder:
    """Gathers the parts of a network in any order. Amounts are vehicles, or vehicles a step.

    >>> builder = NetworkBuilder()
    >>> builder = builder.link("main", 10, 40, demand=4).link("side", 10, 30, demand=2)
    >>> builder = builder.link("out", 20, 60, kind="unsignalised")
    >>> builder = builder.movement("main", "out", 0.9).movement("side", "out", 0.5)
    >>> builder.junction("A", {"EW": ["main"], "NS": ["side"]}).scenario("crossing")
    <Scenario 'crossing': 3 variables>
    """

    def __init__(self) -> None:
        self._links: list[Link] = []
        self._movements: list[Movement] = []
        self._junctions: list[Junction] = []
        self._meters: list[Meter] = []
        self._demand: dict[str, float] = {}

    def link(
        self,
        id: str,
        max_outflow: float,
        capacity: float,
        *,
        kind: LinkKind = "road",
        demand: float = 0.0,
        path: Iterable[tuple[float, float]] = (),
        tolerance: float | None = None,
    ) -> Self:
        """Add a `Link`, at which up to `demand` vehicles a step arrive from outside."""
        self._links.append(Link(id, max_outflow, capacity, kind, tuple(path), tolerance))
        self._demand[self._links[-1].id] = demand
        return self

    def movement(
        self,
        source: str,
        target: str,
        turn_ratio: float = 1.0,
        *,
        capacity_ratio: float = 1.0,
        tolerance: float | None = None,
    ) -> Self:
        """Add a `Movement`. What the ratios of a link leave short of 1 exits the network."""
        self._movements.append(Movement(source, target, turn_ratio, capacity_ratio, tolerance))
        return self

    def junction(
        self,
        id: str,
        phases: Mapping[str, Sequence[str]],
        *,
        min_green: int = 1,
        clearance: int = 0,
        lost_time: float = 0.0,
        max_red: int | None = None,
        lights: Mapping[str, Sequence[str]] | None = None,
        giving_way: Mapping[str, Mapping[str, float]] | None = None,
    ) -> Self:
        """Add a `Junction`, with the links that each of its phases serves."""
        served: Any = phases  # Junction checks each list, and makes a tuple of it
        others: Any = lights or {}
        self._junctions.append(
            Junction(id, served, min_green, clearance, lost_time, max_red, others, giving_way or {})
        )
        return self

    def meter(self, id: str, link: str) -> Self:
        """Add a `Meter` to a link of the kind "ramp"."""
        self._meters.append(Meter(id, link))
        return self

    def network(self) -> TrafficNetwork:
        """Return the network, or raise `InputError` if its parts do not fit together."""
        return TrafficNetwork(
            tuple(self._links), tuple(self._movements), tuple(self._junctions), tuple(self._meters)
        )

    def scenario(
        self, name: str, spec: Formula | str = "G congestion_free", **options: Any
    ) -> Scenario:
        """Return the network as a scenario. The `options` are those of `Scenario`."""
        return Scenario(name, self.network(), spec, self._demand, **options)

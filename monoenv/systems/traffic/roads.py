"""The parts of a traffic network: links, movements, junctions and meters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from monoenv.errors import InputError, unknown
from monoenv.limits import MAX_DWELL, MAX_PERIOD
from monoenv.numeric import amount, count
from monoenv.systems.names import name_of, names_of
from monoenv.systems.traffic.tolerance import share_below_one

LinkKind = Literal["road", "ramp", "freeway", "unsignalised"]


@dataclass(frozen=True)
class Link:
    """A queue of vehicles.

    Attributes:
        max_outflow: The most vehicles that leave in one step (q̄).
        capacity: The most vehicles that it should hold (c).
        kind: A road ends at a light and a ramp at a meter. The other kinds always flow.
        path: Points from its start to its end, for drawing only.
        tolerance: The share by which the true `max_outflow` may differ; by default the network's.
    """

    id: str
    max_outflow: float
    capacity: float
    kind: LinkKind = "road"
    path: tuple[tuple[float, float], ...] = ()
    tolerance: float | None = None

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
        if self.tolerance is not None:
            share = share_below_one(self.tolerance, f"link {self.id!r}: tolerance")
            object.__setattr__(self, "tolerance", share)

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
        tolerance: The share by which the true `turn_ratio` may differ; by default the network's.
            It may pass 1, for a rare turn.
    """

    source: str
    target: str
    turn_ratio: float = 1.0
    capacity_ratio: float = 1.0
    tolerance: float | None = None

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
        if self.tolerance is not None:
            object.__setattr__(self, "tolerance", amount(self.tolerance, f"{what}: tolerance"))


@dataclass(frozen=True)
class Junction:
    """A traffic light.

    Attributes:
        phases: The links that each phase serves, by phase name, in action order.
        min_green: The fewest steps that a phase lasts.
        clearance: The steps between two phases, in which only links green in every phase flow.
        lost_time: The share of a step that a change takes beyond that. A link that was red in the
            step before releases that much less. Step 0 follows a clearance. A link that is green
            in every phase is never red, so it loses no time, not even then.
        max_red: The most steps in a row for which a light may be red; by default any number.
        lights: The lights that no link stands for, such as a crossing, each with the phases that
            serve it. Only `max_red` concerns them.
        giving_way: By phase, the links that give way in it, each with the share of its
            `max_outflow` that can then leave.
    """

    id: str
    phases: Mapping[str, tuple[str, ...]]
    min_green: int = 1
    clearance: int = 0
    lost_time: float = 0.0
    max_red: int | None = None
    lights: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    giving_way: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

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
        object.__setattr__(self, "lost_time", amount(self.lost_time, f"{what}: lost_time"))
        if self.lost_time >= 1:
            raise InputError(
                f"{what}: lost_time is a share of a step, below 1, not {self.lost_time:g}; "
                "whole steps go into the clearance"
            )
        if self.max_red is not None:
            count(self.max_red, f"{what}: max_red", 1, MAX_PERIOD)
        self._take_lights(what)
        self._take_giving_way(what)

    def _take_lights(self, what: str) -> None:
        lights, names = names_of(self.lights, f"light of {what}"), list(self.phases)
        greens = [names_of(v, f"phase of light {k!r} of {what}") for k, v in self.lights.items()]
        object.__setattr__(self, "lights", dict(zip(lights, greens, strict=True)))
        for light, phases in self.lights.items():
            if not phases:
                raise InputError(f"{what}: no phase serves the light {light!r}")
            if unknowns := set(phases) - set(names):
                raise InputError(
                    f"{what}, light {light!r}: {unknown('phase', min(unknowns), names)}"
                )

    def _take_giving_way(self, what: str) -> None:
        taken: dict[str, dict[str, float]] = {}
        for key, shares in self.giving_way.items():
            if (phase := name_of(key, f"a phase of {what}")) not in self.phases:
                raise InputError(f"{what}, giving_way: {unknown('phase', phase, self.phases)}")
            for name, given in shares.items():
                link = name_of(name, f"a link of {what}")
                place = f"{what}, giving_way in phase {phase!r}, link {link!r}"
                if link not in self.phases[phase]:
                    raise InputError(f"{place}: that phase does not serve it")
                if (share := amount(given, place, positive=True)) > 1:
                    raise InputError(f"{place}: a share is at most 1, not {share:g}")
                taken.setdefault(phase, {})[link] = share
        object.__setattr__(self, "giving_way", taken)


@dataclass(frozen=True)
class Meter:
    """A ramp meter, whose rate caps its link's outflow."""

    id: str
    link: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "id", name_of(self.id, "a meter's id"))
        object.__setattr__(self, "link", name_of(self.link, f"the link of meter {self.id!r}"))

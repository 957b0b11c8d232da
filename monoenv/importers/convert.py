"""Turn a city and its trips into a scenario, and say what that assumed."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from monoenv.errors import InputError, located, unknown
from monoenv.importers import network
from monoenv.importers.arrivals import WINDOW_SECONDS, EntryDemand, bound_arrivals, empty_recording
from monoenv.importers.giving_way import giving_way
from monoenv.importers.notes import road_notes, storage_notes, timing_notes
from monoenv.importers.queues import Group, Queues, find_queues
from monoenv.importers.sizing import count_movements, flows_at_bound, share_lanes
from monoenv.importers.spread import with_spread
from monoenv.numeric import Floats, amount
from monoenv.scenario import Scenario
from monoenv.scenario.streets import City, Route, Trips, counted
from monoenv.signals.timing import Signal, Timing, signal_timing
from monoenv.systems import Meter, TrafficNetwork

_MOST_LANE_FLOW = 1800.0


def _signal_ids(given: object) -> tuple[str, ...]:
    listed = isinstance(given, list | tuple | set | frozenset)
    if not (listed and given and all(isinstance(name, str) for name in given)):  # type: ignore[attr-defined]
        raise InputError(f'signals is a list of at least one id, as in ["J1"], not {given!r}')
    return tuple(sorted(set(given)))  # type: ignore[call-overload]


@dataclass(frozen=True)
class ImportOptions:
    """The choices that a simulator's files leave open. Times are in seconds.

    Attributes:
        step: The length of a step.
        window: Each entry's demand bound is its rate in its busiest window of this length.
        saturation_flow: Vehicles an hour of green, for each lane; by default from the vehicles.
        min_green: The shortest green.
        begin: Leave out the vehicles that depart earlier.
        end: Leave out the vehicles that depart then or later.
        max_red: The longest that a movement may be kept from green; `math.inf` for no limit. By
            default 120, or the own program's longest red if that is longer.
        estimate_tolerance: Whether each turn ratio gets a tolerance that holds its value in every
            `window`.
        signals: The only ones to control. Each of the others lets through as much as its own
            program's share of green does.
        meters: Whether a signal with one stage, on a ramp to a fast road, becomes a meter.
    """

    step: float = 15.0
    window: float = WINDOW_SECONDS
    saturation_flow: float | None = None
    min_green: float = 5.0
    begin: float | None = None
    end: float | None = None
    max_red: float | None = None
    estimate_tolerance: bool = False
    signals: Sequence[str] | None = None
    meters: bool = False

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            if key == "signals":
                vars(self)[key] = None if value is None else _signal_ids(value)
            elif key in ("estimate_tolerance", "meters"):
                if not isinstance(value, bool):
                    raise InputError(f"{key} must be True or False, not {value!r}")
            elif value is not None and (key, value) != ("max_red", math.inf):
                amount(value, key, positive=key not in ("begin", "min_green"))
        if self.end is not None and self.end <= (self.begin or 0):
            raise InputError(f"the end, {self.end:g}, must come after the begin")


@dataclass(frozen=True)
class Conversion:
    """A scenario, and how it stands for its city.

    Attributes:
        routes: The vehicles on each.
        names: The link of each group that keeps a queue.
        timing: That of each signal that is a junction of the model.
        ramps: Those that are its meters.
        trips: Their departures and classes.
        left_out: The signals that vehicles pass, and that keep their own programs.
    """

    scenario: Scenario
    routes: Mapping[Route, int]
    queues: Queues
    names: Mapping[Group, str]
    timing: Mapping[str, Timing]
    ramps: Mapping[str, network.Ramp]
    trips: Trips
    left_out: frozenset[str]


def _lane_flows(city: City, trips: Trips, given: float | None) -> dict[str, float]:
    """Vehicles an hour: one for each headway, plus the time that its own length takes to pass."""
    return {
        name: given or min(_MOST_LANE_FLOW, 3600 / (trips.headway + trips.spacing / road.speed))
        for name, road in city.roads.items()
    }


def _timing(name: str, signal: Signal, options: ImportOptions) -> Timing:
    with located(f"the signal {name!r}"):
        return signal_timing(signal, options.step, options.min_green, options.max_red)


def _chosen(city: City, passed: set[str], asked: Sequence[str] | None) -> set[str]:
    if not passed:
        raise InputError("no vehicle passes a signal, so there is nothing to control")
    for name in asked or ():
        if name not in city.signals:
            raise unknown("signal", name, sorted(passed))
        if name not in passed:
            raise InputError(f"no vehicle passes the signal {name!r}, so it cannot be controlled")
    return set(asked or passed)


def _record(
    trips: Trips, entries: Mapping[Route, str], step: float, window: float
) -> tuple[EntryDemand, float]:
    """Count the departures at each entry in each step, and return when step 0 begins."""
    batches: dict[str, list[Floats]] = defaultdict(list)
    for route, departures in trips.departures.items():
        batches[entries[route]] += departures
    times = {link: np.concatenate(departures) for link, departures in batches.items()}
    first, last = min(map(np.min, times.values())), max(map(np.max, times.values()))
    begin = float(first // step * step if trips.begin is None else trips.begin)
    counts = empty_recording(len(times), (last - begin) // step + 1)
    for column, link in zip(counts.T, times, strict=True):
        np.add.at(column, ((times[link] - begin) // step).astype(np.int64), 1)
    return bound_arrivals(dict(zip(times, counts.T, strict=True)), step, window), begin


def convert(
    name: str, city: City, trips: Trips, options: ImportOptions, source: Mapping[str, Any]
) -> Conversion:
    """Return the scenario. Its `source` gains the totals, the notes and each link's roads."""
    notes = trips.losses
    if not trips.count:
        raise InputError(" ".join(["there is no vehicle to import.", *notes]))
    routes = {route: sum(map(len, batches)) for route, batches in trips.departures.items()}
    step = float(options.step)
    lane_flow = _lane_flows(city, trips, options.saturation_flow)
    queues = find_queues(city, routes, step, lane_flow)
    passed = {group.signal for group in queues.kept if group.signal is not None}
    chosen = _chosen(city, passed, options.signals)
    ramps = network.find_ramps(city, queues, chosen) if options.meters else {}
    staged = (key for key in city.signals if key in chosen - ramps.keys())
    timing = {key: _timing(key, city.signals[key], options) for key in staged}
    scale = network.Scale(step, trips.spacing, lane_flow, timing, ramps, frozenset(passed - chosen))

    names = network.link_names(queues)
    local = network.unused_name(network.SHORT_TRIPS, set(names.values()))
    chains = {route: [names[g] for g in chain] or [local] for route, chain in queues.chains.items()}
    arrivals, begin = _record(trips, {r: c[0] for r, c in chains.items()}, step, options.window)
    movements = count_movements((chains[route], n) for route, n in routes.items())
    if options.estimate_tolerance:
        movements, note = with_spread(movements, chains, trips, begin, arrivals.window)
        notes.append(note)

    at_bound = flows_at_bound([*names.values(), local], movements, arrivals.rates)
    per_vehicle = arrivals.peak_factor / arrivals.steps
    flows = {
        group: at_bound[names[group]] if group in names else used.vehicles * per_vehicle
        for group, used in queues.usage.items()
    }
    yielding = giving_way(city, queues, {group: flow / step for group, flow in flows.items()})
    lanes = share_lanes(queues, flows)
    measured = network.measured_links(city, queues, names, lanes, scale, yielding)
    junctions = network.junctions(city, names, scale, yielding)
    links = network.with_least_storage(measured, movements)
    notes += [*trips.notes, *timing_notes(city, scale), *road_notes(city, queues, scale, yielding)]
    notes += storage_notes(measured, links)
    if short := [route for route, chain in queues.chains.items() if not chain]:
        links.append(network.short_trips_link(local, city, short, scale))
        vehicles = counted(sum(routes[route] for route in short), "vehicle")
        notes.append(f"The link {local} carries the {vehicles} whose route passes no other link.")

    totals = {"vehicles": trips.count, "left_out": trips.dropped.total(), "begin": begin}
    meters = tuple(Meter(key, names[ramp.group]) for key, ramp in ramps.items())
    scenario = Scenario(
        name,
        TrafficNetwork(tuple(links), tuple(movements), junctions, meters),
        "G congestion_free",
        arrivals.rates,
        demand="recorded",
        episode_steps=arrivals.steps,
        recorded=arrivals.recorded,
        step_seconds=step,
        source={**source, **totals, **arrivals.figures, "notes": notes + arrivals.notes}
        | {"roads": network.link_roads(queues, names)},
    )
    return Conversion(scenario, routes, queues, names, timing, ramps, trips, scale.left_out)

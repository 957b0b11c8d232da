"""The shield on cities near their capacity, where queues hardly drain."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import gymnasium as gym

from agents import Shield, evaluate
from agents.policies.controllers import MaxPressure
from agents.policies.policy import Policy
from benchmarks.dev.speed.figure import Figure, best_seconds, duration
from benchmarks.dev.speed.steady_pressure import SteadyPressure
from benchmarks.dev.speed.stepping import Env, player, random_actions
from monoenv.errors import MonoenvError
from monoenv.importers import ImportOptions, import_cityflow, import_sumo
from monoenv.scenario import Scenario
from monoenv.scenario.builder import NetworkBuilder
from monoenv.systems import TrafficNetwork
from synthesis import Certificate, certify, find_capacity, synthesize

_SHARE = 0.95  # of the certified capacity
_STEPS, _EPISODE_STEPS = 2000, 200
_HEADINGS = {"N": (1, 0), "E": (0, 1), "S": (-1, 0), "W": (0, -1)}  # clockwise
_TURNS = {"L": (-1, 0.1), "T": (0, 0.6), "R": (1, 0.3)}  # quarter turns, and share of the traffic
_PHASES = ("NT ST", "ET WT", "NL SL", "EL WL", "NT NL", "ST SL", "ET EL", "WT WL")
_POLICIES = {"Max-pressure": MaxPressure, "Steady pressure": SteadyPressure}


def eight_phase_grid(size: int, max_red: int | None) -> Scenario:
    """Return a square grid with a lane for each turn, free right turns, and eight phases."""
    builder, headings, inside = NetworkBuilder(), list(_HEADINGS), range(size)
    for r, c in product(inside, inside):
        here = f"r{r}c{c}"
        for (k, heading), (turn, (quarters, share)) in product(enumerate(headings), _TURNS.items()):
            name, onward = f"{here}_{heading}{turn}", headings[(k + quarters) % 4]
            (dr, dc), (er, ec) = _HEADINGS[heading], _HEADINGS[onward]
            demand = 0.0 if r - dr in inside and c - dc in inside else 2 * share
            builder.link(name, 6, 40, kind="unsignalised" if turn == "R" else "road", demand=demand)
            if r + er in inside and c + ec in inside:
                for lane, (_, ratio) in _TURNS.items():
                    builder.movement(name, f"r{r + er}c{c + ec}_{onward}{lane}", ratio)
        phases = {p.replace(" ", "_"): [f"{here}_{lane}" for lane in p.split()] for p in _PHASES}
        builder.junction(here, phases, lost_time=0.2, max_red=max_red)
    return builder.scenario(f"eight-phase-grid:{size}")


def real_network(city: str) -> Path:
    if "MONOENV_NETWORKS" not in os.environ:
        raise MonoenvError("set MONOENV_NETWORKS")
    return Path(os.environ["MONOENV_NETWORKS"], city)


def _imported(city: str, limited: bool) -> Scenario:
    folder = real_network(city)
    options = ImportOptions() if limited else ImportOptions(max_red=math.inf)
    if city == "hangzhou":
        return import_cityflow(folder / "roadnet.json", folder / "flow.json", options)
    return import_sumo(folder / f"{city}.sumocfg", options=options)


_CITIES: dict[str, Callable[[bool], Scenario]] = {
    "4 × 4 grid of 8 phases": lambda limited: eight_phase_grid(4, 8 if limited else None),
    "Hangzhou": lambda limited: _imported("hangzhou", limited),
    "cologne8": lambda limited: _imported("cologne8", limited),
}


def near_capacity(scenario: Scenario) -> Certificate:
    """Return the default certificate near capacity, or else the timetable found at capacity."""
    capacity = find_capacity(scenario)
    if (full := capacity.certificate) is None:
        raise MonoenvError(capacity.reason)
    near = scenario.with_demand(round(_SHARE * capacity.certified, 4))
    return synthesize(near, method="search").certificate or certify(near, full.prefix, full.cycle)


def _env(certificate: Certificate) -> Env:
    return gym.make("MonoTraffic-v0", scenario=certificate.scenario, demand="max")


def _cost(city: str, certificate: Certificate) -> Figure:
    bare, guarded = _env(certificate), Shield(_env(certificate), certificate)
    actions = random_actions(bare.action_space, _STEPS)
    with_it, without = best_seconds(player(guarded, actions), player(bare, actions), repeats=5)
    times = duration(with_it / _STEPS), f"bare step: {duration(without / _STEPS)}"
    return Figure(f"Shielded step, random, {city}", with_it / without, "×", "≤", 20, *times)


def _overridden(what: str, certificate: Certificate, policy: Policy) -> Figure:
    scenario = replace(certificate.scenario, episode_steps=_EPISODE_STEPS)
    run = partial(evaluate, policy, scenario, [0], demand="max")
    share = run(shield=certificate).means()["steps_overridden"]
    violating = run().means()["violations"] / _EPISODE_STEPS
    bare = f"no shield: {100 * violating:.3g} % of steps violate"
    return Figure(what, 100 * share, "%", "≤", 1, baseline=bare)


def _without_lost_time(scenario: Scenario) -> Scenario:
    network = scenario.system
    assert isinstance(network, TrafficNetwork)
    junctions = tuple(replace(junction, lost_time=0.0) for junction in network.junctions)
    return replace(scenario, system=replace(network, junctions=junctions))


def _city(name: str, limited: Scenario, unlimited: Scenario) -> Iterator[Figure]:
    yield _cost(name, near_capacity(limited))
    for setting, scenario, policies in (
        ("no red limit", unlimited, ("Max-pressure", "Steady pressure")),
        ("no red limit or lost time", _without_lost_time(unlimited), ("Max-pressure",)),
    ):
        certificate = near_capacity(scenario)
        yield _cost(f"{name}, {setting}", certificate)
        for policy in policies:
            what = f"{policy} overridden, {name}, {setting}"
            yield _overridden(what, certificate, _POLICIES[policy](certificate.scenario))


def cities() -> Iterator[Figure]:
    for name, build in _CITIES.items():
        try:
            yield from _city(name, build(True), build(False))
        except MonoenvError as error:
            yield Figure(f"Shielded step, random, {name}", None, "×", "≤", 20, baseline=str(error))

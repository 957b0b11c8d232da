"""A certified timetable beside the network's own programs in SUMO, and beside the fluid model."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from monoenv.errors import InputError
from monoenv.files.lists import listed
from monoenv.files.text import FilePath
from monoenv.numeric import Floats, count, floats
from monoenv.scenario.demand import buffered
from monoenv.sumo.files.actuated import actuated_programs
from monoenv.sumo.files.config import read_config
from monoenv.sumo.files.inputs import read_inputs
from monoenv.sumo.files.net import read_net
from monoenv.sumo.files.origin import Origin, origin_of
from monoenv.sumo.run.process import find_sumo
from monoenv.sumo.simulation import Run, Setup, run_sumo
from synthesis.certificate import Certificate
from synthesis.sumo.incidents import Incidents, read_incidents
from synthesis.sumo.plan import sumo_plan

_BLOCK_SECONDS = 60.0


@dataclass(frozen=True)
class Outcome:
    """One set of programs in SUMO. Each figure is a mean over the seeds.

    Attributes:
        time_loss: Seconds a vehicle, with its wait to enter the network. A dropped vehicle counts
            as waiting from its due departure to the end of the run.
        time_loss_range: The least and the largest of the seeds.
        mean_queue: Standing vehicles in the whole network.
        peak_queue: The same in the worst minute.
        teleports: How often SUMO took a vehicle out of a jam.
        dropped: Vehicles that SUMO removed before the end of their trip.
    """

    vehicles: float
    unfinished: float
    teleports: float
    time_loss: float
    time_loss_range: tuple[float, float]
    mean_queue: float
    peak_queue: float
    dropped: float = 0.0
    collisions: float = 0.0
    emergency_braking: float = 0.0


@dataclass(frozen=True)
class ModelGap:
    """The queues at the lights under the timetable, in the fluid model and in SUMO.

    Attributes:
        approaches: The roads that end at a light, each with the roads folded into it.
        model_queue: The mean vehicles that wait on one approach. Entry buffers are left out.
        sumo_queue: The mean vehicles that stand on one approach.
        mean_error: The mean distance between the two, over approaches, minutes and seeds.
        largest_error: The largest such distance.
    """

    approaches: int
    model_queue: float
    sumo_queue: float
    mean_error: float
    largest_error: float


@dataclass(frozen=True)
class Comparison:
    """Three sets of programs under `demand_scale` times the files' traffic.

    Attributes:
        actuated: The own programs, with each fixed-time one made actuated.
    """

    demand_scale: float
    seeds: int
    own: Outcome
    certified: Outcome
    model: ModelGap
    actuated: Outcome


def _outcome(
    runs: Sequence[Run], incidents: Sequence[Incidents], vehicles: Sequence[set[str]], blocks: int
) -> Outcome:
    totals = np.array([sum(run.queues.values(), np.zeros(blocks)) for run in runs])
    pairs = list(zip(runs, vehicles, strict=True))
    losses, dropped = [], []
    for (run, keys), own in zip(pairs, incidents, strict=True):
        lost = math.fsum(own.dropped.get(key, run.losses[key]) for key in keys)
        losses.append(lost / max(len(keys), 1))
        dropped.append(len(keys.intersection(own.dropped)))
    return Outcome(
        vehicles=float(np.mean(list(map(len, vehicles)))),
        unfinished=float(np.mean([len(run.unfinished & keys) for run, keys in pairs])),
        teleports=float(np.mean([own.teleports for own in incidents])),
        time_loss=float(np.mean(losses)),
        time_loss_range=(min(losses), max(losses)),
        mean_queue=float(totals.mean()),
        peak_queue=float(totals.max(axis=1).mean()),
        dropped=float(np.mean(dropped)),
        collisions=float(np.mean([own.collisions for own in incidents])),
        emergency_braking=float(np.mean([own.emergency_braking for own in incidents])),
    )


def model_queues(certificate: Certificate, origin: Origin, steps: int) -> dict[str, Floats]:
    """Replay the recording, and return the vehicles left waiting at each light in each step."""
    scenario, network = certificate.scenario, origin.network
    arrivals = np.zeros((steps, len(network.links)))
    for name, row in scenario.recorded.items():
        arrivals[: len(row), network.index[name]] = row[:steps]
    controls = np.array([certificate.control(k) for k in range(steps)])
    demand = buffered(arrivals, scenario.demand_bound)[0]
    states = network.simulate(scenario.initial_state, controls, demand)[0][:-1]
    waiting = {}
    for i, (junction, _) in network.signals.items():
        most = floats(network.phase_outflows[i][int(value)] for value in controls[:, junction])
        first = np.minimum(most, float(network.first_outflows.get(i, math.inf)))
        outflow = np.where(np.append(0, most[:-1]), most, first)
        waiting[network.links[i].id] = np.maximum(states[:, i] - outflow, 0)
    return waiting


def _gap(
    waiting: Mapping[str, Floats], origin: Origin, runs: Sequence[Run], blocks: int
) -> ModelGap:
    model: dict[str, Floats] = defaultdict(lambda: np.zeros(blocks))
    edges: dict[str, set[str]] = defaultdict(set)
    for link, queue in waiting.items():
        if roads := origin.roads.get(link):
            model[roads[0]] += queue.reshape(blocks, -1).mean(axis=1)
            edges[roads[0]].update(roads)
    if not model:
        raise InputError("source.roads names no signalled link, so no queues can be compared")
    ours = np.array(list(model.values()))
    theirs = np.array(
        [
            [
                sum((run.queues.get(e, 0.0) for e in sorted(edges[road])), np.zeros(blocks))
                for road in model
            ]
            for run in runs
        ]
    )
    errors = np.abs(theirs - ours)
    return ModelGap(
        len(model), *map(float, (ours.mean(), theirs.mean(), errors.mean(), errors.max()))
    )


def compare_in_sumo(
    certificate: Certificate,
    net: FilePath,
    routes: Sequence[FilePath] = (),
    *,
    seeds: int = 5,
    progress: Callable[[], None] = lambda: None,
) -> Comparison:
    """Run the timetable, the own programs and actuated lights in SUMO, on the same vehicles.

    The traffic is that of the imported files, scaled as the certificate's demand is.

    Args:
        net: A network, or a `.sumocfg`.
        routes: Route and additional files, besides those of a `.sumocfg`.
        progress: Called after each of the 3 × `seeds` runs.
    """
    count(seeds, "the number of seeds", 1, 1000)
    origin, plan = origin_of(certificate.scenario), sumo_plan(certificate)
    if not origin.share:
        raise InputError("the scenario holds no recorded demand to compare on")
    find_sumo()
    config = read_config([net, *listed(routes)])
    end = config.end if origin.end is None else origin.end
    config = replace(config, begin=origin.begin, end=end, scale=config.scale * origin.share)
    elements = read_inputs(config.files).elements
    width = max(1, round(_BLOCK_SECONDS / origin.step))
    blocks = math.ceil(max(map(len, certificate.scenario.recorded.values())) / width)
    span = origin.begin, origin.begin + blocks * width * origin.step
    city = read_net(config.net, elements, span)
    lights = [(own, city.programs[k]) for k, own in city.schedule.running(*span).items() if own]
    columns: list[list[Run]] = [[], [], []]
    incidents: list[list[Incidents]] = [[], [], []]
    with TemporaryDirectory(prefix="monoenv-") as name:
        setup = Setup(Path(name), config, elements, width * origin.step, blocks)
        for seed in range(seeds):
            for k, xml in enumerate((plan.xml, None, actuated_programs(lights))):
                columns[k].append(run_sumo(setup, xml, seed))
                incidents[k].append(read_incidents(setup.folder))
                progress()
    # A calibrator adds vehicles by what the traffic does, so some may be in one column only.
    shared = [
        set(a.losses).intersection(b.losses, c.losses) for a, b, c in zip(*columns, strict=True)
    ]
    certified, own, actuated = (
        _outcome(runs, seen, shared, blocks) for runs, seen in zip(columns, incidents, strict=True)
    )
    gap = _gap(model_queues(certificate, origin, width * blocks), origin, columns[0], blocks)
    return Comparison(origin.share, seeds, own, certified, gap, actuated)

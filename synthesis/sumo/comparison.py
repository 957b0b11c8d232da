"""A certified timetable beside the network's own programs in SUMO, and beside the fluid model."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from monoenv.errors import InputError
from monoenv.files.lists import listed
from monoenv.files.text import FilePath
from monoenv.numeric import Floats, count, floats
from monoenv.scenario.demand import buffered
from monoenv.sumo.files.origin import Origin, origin_of
from monoenv.sumo.files.plans import SumoPlan
from synthesis.certificate import Certificate
from synthesis.sumo.episodes import Measured, city_of, run_episode
from synthesis.sumo.plan import sumo_plan

_BLOCK_SECONDS = 60.0


@dataclass(frozen=True)
class Performance:
    """One set of programs in SUMO. Each figure is a mean over the seeds.

    Attributes:
        unfinished: Vehicles that are still under way half an hour after the city's end.
        time_loss: Seconds a vehicle, with its wait to enter the network, as in `MonoSumo-v0`. A
            dropped vehicle counts as waiting from its due departure to the end.
        time_loss_range: The least and the largest of the seeds.
        mean_queue: Standing vehicles in the whole network.
        peak_queue: The same in the worst minute.
        teleports: How often SUMO took a vehicle out of a jam.
        dropped: Vehicles that SUMO discarded, or removed before the end of their trip.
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
    own: Performance
    certified: Performance
    model: ModelGap
    actuated: Performance


def _performance(runs: Sequence[Measured], blocks: int) -> Performance:
    queues = np.array([sum(run.queues.values(), np.zeros(blocks)) for run in runs])
    losses = [run.totals.time_loss_with_dropped for run in runs]
    incidents = "teleports", "dropped", "collisions", "emergency_braking"
    return Performance(
        vehicles=fmean(run.vehicles for run in runs),
        unfinished=fmean(run.unfinished for run in runs),
        time_loss=fmean(losses),
        time_loss_range=(min(losses), max(losses)),
        mean_queue=float(queues.mean()),
        peak_queue=float(queues.max(axis=1).mean()),
        **{key: fmean(getattr(run.totals, key) for run in runs) for key in incidents},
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
    waiting: Mapping[str, Floats], origin: Origin, runs: Sequence[Measured], blocks: int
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
    """Run the timetable, the own programs and actuated lights in SUMO, on the same seeds.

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
    city = city_of([*listed(net), *listed(routes)], origin)
    width = max(1, round(_BLOCK_SECONDS / origin.step))
    blocks = math.ceil(max(map(len, certificate.scenario.recorded.values())) / width)
    columns: list[list[Measured]] = [[], [], []]
    contenders: list[SumoPlan | str] = [plan, "own", "actuated"]
    for seed in range(seeds):
        for runs, programs in zip(columns, contenders, strict=True):
            runs.append(run_episode(city, programs, seed, width * origin.step, blocks))
            progress()
    certified, own, actuated = (_performance(runs, blocks) for runs in columns)
    gap = _gap(model_queues(certificate, origin, width * blocks), origin, columns[0], blocks)
    return Comparison(origin.share, seeds, own, certified, gap, actuated)

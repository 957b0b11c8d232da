"""An episode of `MonoSumo-v0` in which SUMO runs the signals, with the queue on each edge."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

import numpy as np

from monoenv.envs.sumo.city import OWN_ADDITIONAL, STEP, SumoCity, open_city
from monoenv.envs.sumo.env import SumoEnv
from monoenv.envs.sumo.episode import Totals
from monoenv.errors import InputError, MonoenvError
from monoenv.files.xml_file import read_xml
from monoenv.numeric import Floats, amount
from monoenv.signals.retiming import rounded_up
from monoenv.sumo.files.arguments import number
from monoenv.sumo.files.config import read_config
from monoenv.sumo.files.origin import Origin
from monoenv.sumo.files.plans import SumoPlan

_DRAIN_SECONDS = 1800


@dataclass(frozen=True)
class Measured:
    """What one episode measured.

    Attributes:
        queues: The mean number of standing vehicles on each edge, in each block of time.
    """

    totals: Totals
    vehicles: int
    unfinished: int
    queues: dict[str, Floats]


def city_of(paths: Sequence[Path], origin: Origin) -> SumoCity:
    """Open a city with the times and the traffic of an import, which passes over broken routes."""
    options = {"step-length": "1", **read_config(paths).options}
    tick = amount(number(options, "step-length"), "SUMO's step-length", positive=True)
    times: dict[str, Any] = {
        "step": rounded_up(STEP, tick),
        "begin": origin.begin,
        "end": origin.end,
        "meters": False,
    }
    city = open_city(paths, sumo_args=["--ignore-route-errors"], max_red=math.inf, **times)
    return city.with_demand(origin.share)


def _with_elements(city: SumoCity, elements: Sequence[ElementTree.Element]) -> SumoCity:
    """Append to the city's additional file, so that a program among them is the one that runs."""
    files = dict(city.files)
    for name in files.keys() & {city.staged["additional-files"], OWN_ADDITIONAL}:
        (root := ElementTree.fromstring(files[name])).extend(elements)
        files[name] = ElementTree.tostring(root)
    return replace(city, files=files)


def _queues(path: Path, block: float, blocks: int) -> dict[str, Floats]:
    queues: dict[str, Floats] = defaultdict(lambda: np.zeros(blocks))
    for k, interval in zip(range(blocks), read_xml(path, ["meandata"]), strict=False):
        for edge in interval.find("edge"):
            queues[edge.text("id")][k] = edge.number("waitingTime", 0.0) / block
    return dict(queues)


def _run(env: SumoEnv, seed: int, logics: Sequence[ElementTree.Element]) -> tuple[Totals, int, int]:
    """Return the totals at the end, the vehicles until then, and those that never finish."""
    env.reset(seed=seed)
    episode, idle = env.simulator.episodes[0], np.zeros(len(env.simulator.city.rules), np.int64)
    sumo = episode.session.sumo
    with episode.session.watched():
        while not env.simulator.over:
            env.step(idle)
            for logic in logics:
                if (ran := sumo.trafficlight.getProgram(logic.get("id"))) != logic.get("programID"):
                    raise MonoenvError(
                        f"at {episode.now:g} s SUMO ran the program {ran!r} at the signal "
                        f"{logic.get('id')!r}, and not the one to be measured"
                    )
        totals, vehicle = episode.totals, sumo.vehicle
        left = {*vehicle.getIDList(), *vehicle.getTeleportingIDList()}
        left.update(sumo.simulation.getPendingVehicles())
        running = int(sumo.simulation.getParameter("", "stats.vehicles.running"))
        if not (vehicles := totals.arrived + totals.dropped + totals.held_out + running):
            raise InputError("no vehicle departed in SUMO: are these the files that were imported?")
        sumo.simulationStep(episode.now + _DRAIN_SECONDS)
        return totals, vehicles, len(left.intersection(vehicle.getLoadedIDList()))


def run_episode(
    city: SumoCity, programs: SumoPlan | str, seed: int, block: float, blocks: int
) -> Measured:
    """Run a plan, or the "own" or "actuated" programs, and count queues in `blocks` of seconds.

    Raises:
        MonoenvError: If SUMO runs another program at a signal than the plan's.
    """
    logics = []
    if isinstance(programs, SumoPlan):  # and no schedule may switch away from it
        logics, programs = list(ElementTree.fromstring(programs.xml)), "own"
        city = replace(city, files={k: v for k, v in city.files.items() if k != OWN_ADDITIONAL})
    with TemporaryDirectory(prefix="monoenv-") as folder:
        path, end = Path(folder, "edges.xml"), city.begin + block * blocks
        keys = {"id": "monoenv", "file": path, "begin": city.begin, "end": end, "period": block}
        counter = ElementTree.Element("edgeData", {key: str(value) for key, value in keys.items()})
        counter.set("excludeEmpty", "true")
        city = _with_elements(city, [*logics, counter])
        with closing(SumoEnv(city, programs=programs, traci=True)) as env:
            counts = _run(env, seed, logics)
        return Measured(*counts, _queues(path, block, blocks))

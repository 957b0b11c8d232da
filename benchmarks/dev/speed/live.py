"""SUMO with us and without: a step of `MonoSumo-v0`, and a whole `monoenv eval`."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

import gymnasium as gym

from agents.policies.controllers import MaxPressure
from benchmarks.dev.speed.cities import real_network
from benchmarks.dev.speed.figure import Figure, duration
from monoenv.envs.sumo.env import SumoEnv
from monoenv.errors import MonoenvError
from monoenv.sumo.files.record import read_switches
from monoenv.sumo.run.process import find_sumo
from monoenv.sumo.run.session import Session

_CITY = "cologne8"
_REPEATS = 9
_EVALUATED = {"esslingen": "esslingen.sumocfg", "acosta": "run.sumocfg"}
_TARGETS = {"first": 5.0, "later": 2.5}
_START = "import monoenv.__main__, agents.commands.evaluate"
_SHORT = 5.0  # seconds of plain SUMO. Below that, the least of three runs counts

_Switch = tuple[float, str, str]
"""From this second on, this junction shows these lights."""


def _rehearsed(env: SumoEnv) -> tuple[list[Any], list[_Switch], int]:
    """Return max-pressure's actions, the lights that they bring, and the vehicles that arrive."""
    policy, actions, arrived = MaxPressure(env.scenario), [], 0
    controlled = {rules.name for rules in env.simulator.city.rules}
    with TemporaryDirectory(prefix="monoenv-") as folder, closing(env):
        env.simulator.record = record = Path(folder, "lights.xml")
        observation, info = env.reset(seed=0)
        while not env.simulator.over:
            actions.append(policy.act(observation[None], info["state"][None]))
            observation, _, _, _, info = env.step(actions[-1])
            arrived += int(info["throughput"])
        env.close()
        env.simulator.record = None
        shown = [(e.number("time"), e.text("id"), e.text("state")) for e in read_switches(record)]
    return actions, [switch for switch in shown if switch[1] in controlled], arrived


def _ours(env: gym.Env[Any, Any], actions: Sequence[Any]) -> float:
    with closing(env):
        env.reset(seed=0)
        start = time.process_time()
        for action in actions:
            env.step(action)
        return time.process_time() - start


def _bare(config: Path, switches: Sequence[_Switch], end: float) -> tuple[float, int]:
    """Like the env, it reads all the routes before its first step."""
    options = {"configuration-file": str(config), "seed": "0", "route-steps": "0"}
    with closing(Session(options)) as session:
        if not isinstance(sumo := session.sumo, ModuleType):  # SUMO's time would not be counted
            raise MonoenvError("libsumo is missing, or in use")
        now = sumo.simulation.getTime()
        start = time.process_time()
        for second, junction, state in switches:
            if second > now:
                sumo.simulationStep(now := second)
            sumo.trafficlight.setRedYellowGreenState(junction, state)
        sumo.simulationStep(end)
        seconds = time.process_time() - start
        inserted = int(sumo.simulation.getParameter("", "stats.vehicles.inserted"))
        return seconds, inserted - int(sumo.simulation.getParameter("", "stats.vehicles.running"))


def _step(what: str, config: Path) -> Figure:
    env = gym.make("MonoSumo-v0", config=config, outputs=False)
    core = env.unwrapped
    assert isinstance(core, SumoEnv)
    actions, switches, arrived = _rehearsed(core)
    ours = bare = float("inf")
    city = core.simulator.city
    end = min(city.end, city.begin + len(actions) * city.step)
    for _ in range(_REPEATS):
        seconds, theirs = _bare(config, switches, end)
        if theirs != arrived:
            raise MonoenvError(f"{arrived} vehicles arrived in the env, and {theirs} in libsumo")
        ours, bare = min(ours, _ours(env, actions)), min(bare, seconds)
    times = duration(ours / len(actions)), f"bare libsumo: {duration(bare / len(actions))}"
    return Figure(what, ours / bare, "×", "≤", 1.5, *times)


def sumo() -> Iterator[Figure]:
    what = f"Step in SUMO, max-pressure, {_CITY}"
    try:
        yield _step(what, real_network(_CITY) / f"{_CITY}.sumocfg")
    except MonoenvError as error:
        yield Figure(what, None, "×", "≤", 1.5, baseline=str(error))


def _seconds(command: Sequence[str | Path], variables: Mapping[str, str]) -> float:
    """Return the CPU time of a command, with that of the processes that it starts."""
    before = sum(os.times()[2:4])
    done = subprocess.run(command, env={**os.environ, **variables}, capture_output=True, text=True)
    if done.returncode:
        raise MonoenvError(f"{Path(command[0]).name} failed: {done.stderr.strip()[-300:]}")
    return sum(os.times()[2:4]) - before


def _evaluations(source: Path, name: str) -> tuple[dict[str, float], float]:
    """Return our seconds, less Python's start, and plain SUMO's, which writes beside its files."""
    if not (source / name).is_file():
        raise MonoenvError(f"there is no file {source / name}")
    (program, environment), monoenv = find_sumo(), [sys.executable, "-m", "monoenv", "eval"]
    with TemporaryDirectory(prefix="monoenv-") as folder:
        copy = shutil.copytree(source, Path(folder, "city"))
        for path in (copy, *copy.rglob("*")):
            path.chmod(0o700)
        plain = [_seconds([program, "-c", copy / name], environment)]
        ours: dict[str, list[float]] = {when: [] for when in _TARGETS}
        starts = []
        for k in range(3 if plain[0] < _SHORT else 1):
            cache = {"MONOENV_CACHE": str(Path(folder, f"cache{k}"))}
            words = [*monoenv, "pretrained+shield", f"--scenario={copy / name}", "--episodes=1"]
            for seconds in ours.values():
                seconds.append(_seconds(words, cache))
            starts.append(_seconds([sys.executable, "-c", _START], {}))
            if k:
                plain.append(_seconds([program, "-c", copy / name], environment))
    return {when: min(seconds) - min(starts) for when, seconds in ours.items()}, min(plain)


def evaluation() -> Iterator[Figure]:
    for city, name in _EVALUATED.items():
        what = {when: f"Eval of a shielded episode, {city}, {when} run" for when in _TARGETS}
        try:
            ours, plain = _evaluations(real_network(city), name)
        except MonoenvError as error:
            for when, target in _TARGETS.items():
                yield Figure(what[when], None, "×", "≤", target, baseline=str(error))
            continue
        for when, target in _TARGETS.items():
            times = duration(ours[when]), f"plain SUMO: {duration(plain)}"
            yield Figure(what[when], ours[when] / plain, "×", "≤", target, *times)

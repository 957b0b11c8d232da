"""Episodes of `MonoSumo-v0`, and a judge of SUMO's own record of its lights."""

import re
import subprocess
from collections import defaultdict
from contextlib import contextmanager
from importlib.metadata import version
from importlib.util import find_spec
from itertools import pairwise, permutations
from pathlib import Path
from statistics import mean
from xml.etree import ElementTree

import gymnasium as gym
import pytest
from sumo_lights import least_gap

from monoenv.sumo.files.record import read_record

SAMPLES = Path(__file__).parent / "samples" / "live"
SEED = 2_000_000_000  # the first of `monoenv eval`
AS_SAMPLED = find_spec("sumo") is not None and version("eclipse-sumo").startswith("1.28.")
"""Whether this is the SUMO that saved the sample state, and gave the samples' figures."""
as_sampled = pytest.mark.skipif(
    not AS_SAMPLED, reason="it needs the figures or options of SUMO 1.28"
)

_YELLOW, _READY = "G(?!G)(y*)(?=[^y])", "[^Gu](u*)G"


def make(config, **keywords):
    return gym.make("MonoSumo-v0", config=config, **keywords)


def played(env, seed=0, action=None):
    """Each step's observation, reward and info, under one action or the same random ones."""
    observation, info = env.reset(seed=seed)
    env.action_space.seed(0)
    steps, truncated = [(observation, 0.0, info)], False
    while not truncated:
        chosen = env.action_space.sample() if action is None else action
        observation, reward, terminated, truncated, info = env.step(chosen)
        assert not terminated
        steps.append((observation, reward, info))
    return steps


@contextmanager
def libsumo_taken(config):
    """Keep libsumo busy, so that other envs use TraCI."""
    with make(config, outputs=False) as holder:
        holder.reset(seed=0)
        yield


def lights_in(record, end):
    """Each junction's lights in each second, from a file of `SaveTLSSwitchStates`."""
    switches = defaultdict(dict)
    for entry in ElementTree.parse(record).getroot():
        switches[entry.get("id")][round(float(entry.get("time")))] = entry.get("state")
    seconds = defaultdict(list)
    for name, states in switches.items():
        for second in range(min(states), end):
            seconds[name].append(states.get(second) or seconds[name][-1])
    return dict(seconds)


def _column(shown, i):
    return re.sub("[gOo]", "G", "".join(state[i] for state in shown))


def _pairs(shown):
    lit = ([i for i, light in enumerate(state) if light in "GgOo"] for state in set(shown))
    return {pair for together in lit for pair in permutations(together, 2)}


def _least(pattern, column):
    return min(map(len, re.findall(pattern, column)), default=None)


def _marks(own, i):
    """Light i's greens and yellows, with "r" where all are red, and "-" elsewhere."""
    others = ("-" if set(state) - set("ru") else "r" for state in own)
    return "".join(a if a in "Gy" else b for a, b in zip(_column(own, i), others, strict=True))


def _clearance(own, i):
    """Light i's yellow and the all-red after it. Walkers have until the next light turns green."""
    if "y" in (marks := _marks(own, i)):
        return _least("G(?!G)(y*r*)(?=[^yr])", marks)
    starts = [t for t, pair in enumerate(pairwise(own), 1) if ("r", "G") in zip(*pair, strict=True)]
    ends = [green.end() for green in re.finditer("G+", marks)]
    return min(start - end for start in starts for end in ends if start >= end)


def broken_rules(shown, own, min_green=5, more_yellow=0):
    """The rules that a junction's lights break, judged by those of its own program.

    Args:
        more_yellow: The seconds by which each yellow is to be longer than the program's.
    """
    friends, broken = _pairs(own), set()
    if _pairs(shown) - friends:
        broken.add("new pair of greens")
    # Lights that always show the same need to be judged only once.
    kinds = {_column(own + shown, i): i for i in range(len(own[0])) if "G" in _column(own, i)}
    for i in kinds.values():
        ours, theirs = _column(shown, i), _column(own, i)
        yellow = _least(_YELLOW, theirs)
        yellow = yellow + more_yellow if yellow else 0
        least = {
            "minimum green": (_least("(G+)[^G]", ours), min_green),
            "yellow": (_least(_YELLOW, ours), yellow),
            "red and yellow": (_least(_READY, ours), _least(_READY, theirs) or 0),
        }
        broken |= {rule for rule, (has, due) in least.items() if has is not None and has < due}
        for j in kinds.values():
            if j != i and (i, j) not in friends and (gap := least_gap(shown, i, j)) is not None:
                all_red = _least("[-y](r*)G", _marks(own, j)) or 0
                due = max(_clearance(own, i) + more_yellow, yellow + all_red)
                broken |= {"clearance"} if gap < due else set()
    return broken


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")
    return path


def plain(config, *words):
    """Return the mean time loss by SUMO's own output, and the second of the last arrival."""
    program, trips = Path(pytest.importorskip("sumo").SUMO_HOME, "bin", "sumo"), "plain.xml"
    words += "--tripinfo-output.write-unfinished", "--tripinfo-output.write-undeparted"
    words += f"--seed={SEED}", f"--tripinfo-output={trips}"
    subprocess.run(
        [program, "-c", config, *words], cwd=config.parent, check=True, capture_output=True
    )
    rows = [trip.attrib for trip in ElementTree.parse(config.parent / trips).iter("tripinfo")]
    loss = mean(float(row["timeLoss"]) + float(row["departDelay"]) for row in rows)
    return loss, max(float(row["arrival"]) for row in rows)


def ours(config, record, programs="own", action=None, **keywords):
    """Return the totals, the seconds of the start and the end, and what the lights showed."""
    with make(config, programs=programs, **keywords) as env:
        simulator = env.unwrapped.simulator
        simulator.record = record
        played(env, SEED, action)
        episode = simulator.episodes[0]
    return episode.totals, (simulator.city.begin, episode.now), read_record(record, episode.now)

"""Changes of stage in real SUMO, judged by SUMO's record of the own program."""

import itertools
import math
import os
import random
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from gymnasium.wrappers import TransformReward
from intergreen_judge import drawn_junction, foes_in, unsafe_changes
from live_runs import make, played
from sumo_lights import least_gap, recorded

from agents import Shield, evaluate
from monoenv.envs.sumo.shown import signal_measures
from monoenv.importers import ImportOptions, import_sumo
from monoenv.signals.intergreens import Intergreens
from monoenv.sumo.files.config import read_config
from monoenv.sumo.files.origin import origin_of
from monoenv.sumo.files.plans import write_programs
from monoenv.sumo.files.record import read_record

pytest.importorskip("libsumo")

LIVE = Path(__file__).parents[2] / "samples" / "live"
CITIES = Path(os.environ.get("MONOENV_NETWORKS", "no such folder"))
SEEDS = int(os.environ.get("MONOENV_JUNCTIONS", "24"))


def run(config, folder, shielded=False, **keywords):
    """Play random actions. Return the city, each signal's state at each tick, and our audit."""
    with make(config, outputs=False, **keywords) as env:
        simulator = env.unwrapped.simulator
        simulator.record = folder / "lights.xml"
        calls = []

        def note(reward):
            calls.append(simulator.surveys[0].seen.called.copy())
            return reward

        played(TransformReward(Shield(env) if shielded else env, note))
    city, shown = simulator.city, {}
    switches = ElementTree.parse(simulator.record).getroot()
    for rules in city.rules:
        own = [
            (float(e.get("time")), e.get("state")) for e in switches if e.get("id") == rules.name
        ]
        spans = itertools.pairwise([*own, (city.end, "")])
        ticks = ([state] * round((to - at) / rules.tick) for (at, state), (to, _) in spans)
        shown[rules.name] = list(itertools.chain(*ticks))
    record = read_record(simulator.record, city.end)
    return city, shown, signal_measures(city, record, calls, ours=True)["signal_faults"]


def judged(config, folder, **keywords):
    """What the judge finds in a run, how many faults our audit counts, and what was shown."""
    city, shown, faults = run(config, folder, **keywords)
    same = {key: value for key, value in keywords.items() if key != "shielded"}
    own, found = run(config, folder, programs="own", **same)[1], set()
    foes = foes_in(read_config(config if isinstance(config, list) else [config]).net)
    for rules in city.rules:
        name = rules.name
        table = {(i, j) for i, row in enumerate(rules.program.foes) for j in row}
        assert table == foes[name]
        assert len(rules.stages) == 1 or len(set(shown[name])) > 2
        found |= unsafe_changes(shown[name], own[name], rules.stages, foes[name])
    return found, faults, shown


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_actions_on_random_junctions_keep_every_intergreen(tmp_path, seed):
    rng = random.Random(seed)
    files = list(drawn_junction(rng, tmp_path))
    step = 3 + seed % 13
    found, faults, _ = judged(files, tmp_path, step=step, end=900, max_red=math.inf)
    assert (found, faults) == (set(), 0)


@pytest.mark.parametrize("seed", range(100, 100 + SEEDS // 4))
def test_behind_the_shield_they_keep_the_red_limit_too(tmp_path, seed):
    files = list(drawn_junction(random.Random(seed), tmp_path))
    found, faults, _ = judged(files, tmp_path, shielded=True, step=3 + seed % 13, end=900)
    assert (found, faults) == (set(), 0)


@pytest.mark.parametrize("seed", range(200, 200 + SEEDS // 2))
def test_any_exported_order_of_stages_keeps_every_intergreen(tmp_path, seed):
    rng = random.Random(seed)
    net, routes = drawn_junction(rng, tmp_path)
    options = ImportOptions(step := 3 + seed % 13, max_red=math.inf)
    origin = origin_of(import_sumo(net, routes, options))
    (junction,) = origin.network.junctions
    order = rng.choices(range(len(junction.phases)), k=30)
    cycle = [row for k in order for row in [[k]] * junction.min_green + [[-1]] * junction.clearance]
    (tmp_path / "plan.xml").write_text(write_programs(origin, 4 * cycle, 0, len(cycle)).xml)
    shown, own = (
        [state for _, state in recorded(tmp_path, net, files, end=end)]
        for files, end in ((["plan.xml"], step * len(cycle) + 60), ([], 600))
    )
    stages = list(origin.programs["C"].states.values())
    assert unsafe_changes(shown, own, stages, foes_in(net)["C"]) == set()


@pytest.mark.slow
@pytest.mark.parametrize("step", [3, 10])
@pytest.mark.parametrize("config", sorted(CITIES.glob("*/*.sumocfg")), ids=lambda p: p.parent.name)
def test_random_actions_in_real_cities_keep_every_intergreen(tmp_path, config, step):
    end = (read_config([config]).begin or 0) + 600
    found, faults, _ = judged(config, tmp_path, step=step, end=end, max_red=math.inf)
    assert (found, faults) == (set(), 0)


def test_an_arrow_ends_with_its_own_yellow_and_all_red_and_walkers_clear(tmp_path):
    found, faults, shown = judged(LIVE / "everyone.sumocfg", tmp_path, shielded=True)
    assert (found, faults) == (set(), 0)
    arrow = "".join(state[3] for state in shown["C"])
    assert "Gyyyyrrg" in arrow
    assert set(re.findall("G([^G]{6})", arrow)) == {"yyyyrr"}
    assert least_gap(shown["C"], 17, 5) == 5 + 4 + 2


@pytest.mark.parametrize(
    ("case", "guard", "without", "step", "fault"),
    [
        ("everyone", "runs_on", lambda *_: True, 10, "G to g"),
        (
            "everyone",
            "wait",
            lambda self, ended, _: self.clearance[ended],
            10,
            ": 9 and not 11",
        ),
        ("base", "restart", lambda self, i, _: self.yellow[i], 3, "y to G"),
        ("turn-on-red", "turns_on_red", lambda *_: False, 10, "turn on red"),
    ],
)
def test_without_a_guard_both_the_judge_and_the_audit_object(
    tmp_path, monkeypatch, case, guard, without, step, fault
):
    config, keywords = LIVE / f"{case}.sumocfg", {"step": step, "max_red": math.inf}
    assert judged(config, tmp_path, **keywords)[:2] == (set(), 0)
    monkeypatch.setattr(Intergreens, guard, without)
    monkeypatch.setattr("monoenv.envs.sumo.city._cities", {})
    found, faults, _ = judged(config, tmp_path, **keywords)
    assert fault in " ".join(found) and faults > 0


def test_a_blinking_phase_is_no_stage(tmp_path):
    config = LIVE / "blinking.sumocfg"
    assert list(import_sumo(config).source["programs"]["C"]["states"]) == ["0", "3"]
    assert judged(config, tmp_path, shielded=True)[:2] == (set(), 0)
    ours = evaluate("pretrained", config, [0], shield=True).means()
    own = evaluate("own", config, [0]).means()
    assert ours["time_loss"] < own["time_loss"]
    assert 0 < ours["longest_red"] <= 120


def test_if_it_were_one_the_audit_would_object(tmp_path, monkeypatch):
    monkeypatch.setattr("monoenv.signals.stages.blinking", lambda states, _: [False] * len(states))
    monkeypatch.setattr("monoenv.envs.sumo.city._cities", {})
    found, faults, _ = judged(LIVE / "blinking.sumocfg", tmp_path, max_red=math.inf)
    assert "no signal" in found and faults > 0


def test_the_own_programs_changes_are_counted():
    own = evaluate("own", LIVE / "everyone.sumocfg", [0]).means()
    assert own["stage_changes"] == 4 * 1800 / 90 - 1  # the last ends at 1,800 s
    assert own["switches"] == own["stage_changes"] / 180

"""Plans that a street could run: every light served, no long red, and no change cut short."""

import math
import os
import random
import re
import subprocess
from itertools import permutations
from pathlib import Path
from xml.etree import ElementTree

import pytest
from sumo_lights import case, least_gap, longest_wait, recorded, seconds_of

from monoenv import InputError, load_scenario
from monoenv.importers import ImportOptions, import_sumo
from monoenv.sumo.files.net import read_net
from synthesis import find_capacity, synthesize
from synthesis.sumo import compare_in_sumo, sumo_plan

BIN = Path(pytest.importorskip("sumo").__file__).parent / "bin"


def run_at_capacity(folder, name, **options):
    net, files = case(name)
    found = find_capacity(import_sumo(net, files, ImportOptions(end=1800, **options)))
    (folder / "plan.xml").write_text(sumo_plan(found.certificate).xml)
    programs = [file for file in files if file.name.endswith(".add.xml")]
    shown = [state for _, state in recorded(folder, net, [*programs, "plan.xml"], end=1800)]
    return found, shown, lambda: compare_in_sumo(found.certificate, net, files, seeds=1)


def test_a_quiet_side_street_waits_two_minutes_at_most(tmp_path):
    _, shown, compare = run_at_capacity(tmp_path, "long-red")
    assert max(longest_wait(shown, i) for i in range(16)) <= 120
    assert compare().certified.teleports == 0
    assert longest_wait(run_at_capacity(tmp_path, "long-red", max_red=60)[1], 1) <= 60
    assert longest_wait(run_at_capacity(tmp_path, "long-red", max_red=math.inf)[1], 1) > 600


def test_a_bus_light_is_served(tmp_path):
    _, shown, compare = run_at_capacity(tmp_path, "bus-lane-signal")
    assert max(longest_wait(shown, i) for i in range(3)) <= 120
    assert compare().certified.teleports == 0


def test_the_capacity_is_about_what_sumo_carries(tmp_path):
    found, _, compare = run_at_capacity(tmp_path, "cap-below-own-program")
    assert 1.88 <= found.certified <= found.cap <= 1.96
    outcome = compare()
    assert outcome.certified.time_loss < 1.15 * outcome.own.time_loss


def test_the_limit_is_the_own_programs_longest_red_if_that_is_longer(cli, tmp_path):
    net, files = case("long-red")
    own = ElementTree.parse(net).getroot().find("tlLogic")
    own.set("programID", "slow")
    own[0].set("duration", "200")
    (slow := tmp_path / "slow.xml").write_bytes(
        b"<additional>%b</additional>" % ElementTree.tostring(own)
    )
    assert import_sumo(net, [slow, *files]).system.junctions[0].max_red == (206 - 3) // 15
    words = "import", "sumo", net, *files, "-o", tmp_path / "city.toml", "--max-red"
    assert "more than 50 s" in cli(*words, 50)[1]
    assert cli(*words, "inf")[0] == 0
    assert load_scenario(tmp_path / "city.toml").system.junctions[0].max_red is None
    for wrong in (10, 0, -5, "nan"):
        code, _, errors = cli(*words, wrong)
        assert code == 2 and "red" in errors
    with pytest.raises(InputError, match="the signal 'C': a red lasts at least 18 s"):
        import_sumo(net, files, ImportOptions(max_red=17))


def change_times(own, i):
    """Light i's yellow, and the all-red after and before its green, where each is shortest."""

    def mark(state):
        if state[i] in "Ggy":
            return state[i].replace("g", "G")
        return "r" if set(state) == {"r"} else "o" if "y" in state else "-"

    text = "".join(map(mark, own))
    yellow, after = min(re.findall(r"G(y*)(r*)[^Gyr]", text) or [("", "")], key="".join)
    return len(yellow), len(after), min(map(len, re.findall(r"[^Gr](r*)G", text)), default=0)


def assert_as_safe_as_the_own_programs(xml, logics, limit):
    """Judge a plan second by second, from nothing but the two programs' XML."""
    for logic in ElementTree.fromstring(xml):
        own, shown = (seconds_of(program, 2000) for program in (logics[logic.get("id")], logic))
        lit = [{i for i, light in enumerate(state) if light in "Gg"} for state in set(own)]
        served = set().union(*lit)
        allowed = max(limit, *(longest_wait(own, i) for i in served))
        assert max(longest_wait(shown, i) for i in served) <= allowed
        # Lights that always show the same need to be judged only once.
        kinds = {tuple(state[i] for state in own + shown): i for i in served}.values()
        times = {i: change_times(own, i) for i in kinds}
        for i, j in permutations(kinds, 2):
            if not any({i, j} <= together for together in lit):
                least = times[i][0] + max(times[i][1], times[j][2])
                assert least_gap(shown, i, j) >= least, (logic.get("id"), i, j)


def logics_in(*paths):
    roots = (ElementTree.parse(path).getroot() for path in paths)
    return {
        logic.get("id"): logic.findall("phase") for root in roots for logic in root.iter("tlLogic")
    }


@pytest.mark.parametrize("seed", range(8))
def test_plans_for_generated_networks_are_as_safe_as_their_own_programs(tmp_path, seed):
    rng, net = random.Random(seed), tmp_path / "net.xml"
    shape = rng.choice(
        (
            "--grid --grid.number 2 --grid.attach-length 150",
            "--spider --spider.circle-number 1 --spider.arm-number 5",
        )
    )
    options = (
        f"{shape} -j traffic_light -L {rng.randint(1, 2)} --turn-lanes {rng.randint(0, 1)} "
        f"--tls.yellow.time {rng.randint(3, 6)} --tls.allred.time {rng.choice((0, 2, 9))} "
        f"--tls.layout {rng.choice(('opposites', 'incoming'))} --no-warnings"
    )
    options += " --sidewalks.guess --crossings.guess" * (seed % 2)
    subprocess.run([BIN / "netgenerate", *options.split(), "-o", net], check=True)
    turns = rng.sample(sorted(read_net(net).city.turns), 8)
    flows = (
        f'<flow id="{k}" end="900" period="40"><route edges="{a} {b}"/></flow>'
        for k, (a, b) in enumerate(turns)
    )
    (routes := tmp_path / "flows.xml").write_text(f"<routes>{''.join(flows)}</routes>")
    scenario = import_sumo(net, routes, ImportOptions(step=(15, 10, 5)[seed % 3]))
    certificate = synthesize(scenario.with_demand(0.3), method="search").require()
    assert_as_safe_as_the_own_programs(sumo_plan(certificate).xml, logics_in(net), 120)


@pytest.mark.skipif("MONOENV_NETWORKS" not in os.environ, reason="needs the real networks")
@pytest.mark.parametrize("city", ["cologne1", "cologne3", "cologne8", "ingolstadt1", "acosta"])
def test_plans_for_real_cities_are_as_safe_as_their_own_programs(city):
    folder = Path(os.environ["MONOENV_NETWORKS"], city)
    certificate = find_capacity(import_sumo(*folder.glob("*.sumocfg"))).certificate
    logics = logics_in(*folder.glob("*.net.xml"), *folder.glob("*.add.xml"))
    assert_as_safe_as_the_own_programs(sumo_plan(certificate).xml, logics, 120)

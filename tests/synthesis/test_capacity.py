import json
from dataclasses import replace

import pytest

from monoenv import Scenario, load_scenario
from monoenv.errors import InputError
from monoenv.scenario.file import save_scenario
from monoenv.systems import Junction, Link, Movement, SwitchedSystem, TrafficNetwork
from monoenv.systems.affine.switched import Mode
from synthesis import Certificate, verify
from synthesis.capacity import find_capacity


def test_the_papers_network_is_certified_to_within_a_thousandth_of_its_cap():
    found = find_capacity("traffic")
    assert (found.certified, round(found.cap, 5), found.bottleneck) == (1.351, 1.35176, "f")
    scaled = load_scenario("traffic").with_demand(found.certified)
    assert found.certificate.scenario.fingerprint == scaled.fingerprint
    verify(found.certificate)


@pytest.mark.parametrize("demand", [0.03, 3, 300])
def test_a_formula_that_binds_before_the_cap_is_found_by_bisection(demand):
    # Each link is red at some step, after which it holds two steps of demand: at most 7.
    light = Junction("j", {"a": ["a"], "b": ["b"]})
    network = TrafficNetwork([Link("a", 100, 999), Link("b", 100, 999)], (), [light])
    scenario = Scenario("two", network, "a <= 7 and b <= 7", {"a": demand, "b": demand})
    found = find_capacity(scenario, max_period=4)
    assert 0.995 * 3.5 <= found.certified * demand <= 3.5
    assert found.cap == pytest.approx(50 / demand)


@pytest.mark.parametrize(("once", "most"), [(False, 5), (True, 10 / 1.75)])
def test_any_system_has_a_capacity_but_no_cap(once, most):
    system = SwitchedSystem((Mode("leak", [[0.5]], [[1.0]]),), state_bound=[100])
    scenario = Scenario("tank", system, "G[0,3] x1 <= 10", [1.0], once=once)
    found = find_capacity(scenario, max_period=None if once else 1)
    assert 0.995 * most <= found.certified <= most
    assert (found.cap, found.bottleneck) == (None, None)


def test_no_demand_is_bad_input():
    with pytest.raises(InputError, match="none to scale"):
        find_capacity(load_scenario("traffic").with_demand(0))


def test_the_command_prints_both_figures_and_writes_the_certificate(cli, tmp_path):
    code, out, _ = cli("capacity", "merge", "-o", tmp_path / "c.json")
    assert code == 0
    assert "1.1 times the demand is certified" in out
    assert "link merge" in out
    assert Certificate.load(tmp_path / "c.json").scenario.demand_bound[0] == 22
    assert cli("verify", tmp_path / "c.json")[0] == 0
    data = json.loads(cli("capacity", "grid:2x2", "--json")[1])
    assert (data["certified"], data["cap"], data["period"]) == (1.25, 1.25, 2)


def test_the_command_tells_no_from_undecided_from_bad_input(cli, tmp_path):
    merge = load_scenario("merge")
    loop = (*merge.system.movements, Movement("onward", "merge"))
    trap = replace(merge, system=replace(merge.system, movements=loop), spec="congestion_free")
    save_scenario(trap, tmp_path / "s.toml")
    code, out, _ = cli("capacity", tmp_path / "s.toml")
    assert (code, "no way leads out" in out) == (1, True)
    code, out, _ = cli("capacity", "traffic", "--time-limit", 0, "-o", tmp_path / "c.json")
    assert (code, "time limit" in out, (tmp_path / "c.json").exists()) == (3, True, False)
    assert cli("capacity", "nowhere")[0] == 2

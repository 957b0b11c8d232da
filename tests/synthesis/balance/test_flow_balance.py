from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog
from small_networks import (
    exact_flows,
    legal_rows,
    orbit_delay,
    serving_rows,
    small_network,
    with_street_rules,
)

from monoenv import Scenario, load_scenario
from monoenv.systems import Junction, Link, Movement, TrafficNetwork
from synthesis.balance.flow_balance import balance_of, least_greens, refute_demand, refute_period


def crossing(demand, phases=None, **timing):
    links = [Link(name, 10, 1000) for name in demand]
    light = Junction("j", phases or {name: [name] for name in demand}, **timing)
    return Scenario("crossing", TrafficNetwork(links, (), [light]), "G congestion_free", demand)


def test_the_papers_network_is_capped_by_junction_f():
    traffic = load_scenario("traffic")
    load = balance_of(traffic).heaviest
    assert (str(load), round(load.cap, 5)) == ("junction f", 1.35176)
    assert refute_demand(traffic.with_demand(1.35176)) is None
    answer = refute_demand(traffic.with_demand(1.35177))
    assert (answer.status, answer.all_periods, answer.bottleneck) == ("infeasible", True, "f")


def test_rush_needs_seven_steps():
    answers = [refute_period(load_scenario("traffic-rush"), period) for period in range(1, 8)]
    assert answers[6] is None
    assert all(a.status == "infeasible" and not a.all_periods for a in answers[:6])


@pytest.mark.parametrize("seed", range(30))
def test_proved_flows_lie_just_below_the_exact_ones(seed):
    scenario = small_network(seed, junctions=3, meter=True)
    pairs = zip(balance_of(scenario).flows.least, exact_flows(scenario).values(), strict=True)
    assert all(flow * Fraction(999_999_999, 10**9) <= least <= flow for least, flow in pairs)


@pytest.mark.parametrize("ruled", [False, True], ids=["plain", "lost time and red limits"])
def test_a_refuted_period_has_no_cycle_with_enough_green(ruled):
    refuted = left_open = missed = 0
    for seed in range(120):
        scenario = with_street_rules(small_network(seed), seed) if ruled else small_network(seed)
        (junction,) = scenario.system.junctions
        for period in range(1, 6):
            rows = serving_rows(scenario, junction, period)
            if answer := refute_period(scenario, period):
                refuted += 1
                assert answer.bottleneck == "free" or not rows, (seed, period, answer.reason)
                continue
            left_open, missed = left_open + 1, missed + (not rows)
            for link, least in least_greens(scenario, period).items():
                greens = scenario.system.signals[link][1]
                assert all(sum(value in greens for value in row) >= least for row in rows)
    assert min(refuted, left_open) > 150
    assert missed < 0.04 * left_open  # the bound is nearly always tight


def test_every_cycle_of_a_refuted_period_congests_in_simulation():
    simulated = 0
    for seed in range(25):
        scenario = small_network(seed, capacity=(20,))
        for period in (p for p in (1, 2, 3) if refute_period(scenario, p)):
            for row in legal_rows(scenario.system.junctions[0], period):
                simulated += 1
                assert orbit_delay(scenario, [[value] for value in row]) is None, (seed, row)
    assert simulated > 100


@pytest.mark.parametrize("seed", range(30))
def test_the_cap_is_that_of_the_best_split_of_time(seed):
    scenario = small_network(seed, junctions=2)
    network, flows = scenario.system, exact_flows(scenario)
    share = {link.id: float(flows[link.id]) / link.max_outflow for link in network.links}
    loads = list(share.values())
    for junction in network.junctions:
        links = sorted(set().union(*junction.phases.values()))
        green = np.array([[i in phase for phase in junction.phases.values()] for i in links], float)
        loads.append(linprog(np.ones(green.shape[1]), -green, [-share[i] for i in links]).fun)
    assert balance_of(scenario).heaviest.cap == pytest.approx(1 / max(loads), rel=1e-9)


def test_a_junction_that_is_exactly_full_is_not_refuted():
    full = crossing({"a": 1.1, "b": 2.2, "c": 6.7})
    assert refute_demand(full) is None
    assert refute_period(full, 100) is None
    assert refute_period(full, 99) is not None
    past = refute_demand(full.with_demand(bounds={"c": 6.700000001}))
    assert "100.00000001 %" in past.reason


def test_links_green_in_two_phases_of_three_share_the_time():
    phases = {"ab": ["a", "b"], "bc": ["b", "c"], "ca": ["c", "a"]}
    assert balance_of(crossing(dict.fromkeys("abc", 5), phases)).heaviest.share == Fraction(3, 4)


def test_minimum_greens_and_clearances_lengthen_the_cycle():
    scenario = crossing({"a": 1, "b": 1}, min_green=3, clearance=2)
    assert "greens and clearances" in refute_period(scenario, 9).reason
    assert refute_period(scenario, 10) is None
    assert refute_period(scenario.with_demand(bounds={"b": 0}), 1) is None


def test_a_red_limit_lowers_the_cap_by_the_changes_that_it_forces():
    """Four steps each way lose two half steps in eight, so 8.75 vehicles of 10 can leave."""
    assert balance_of(crossing({"a": 5, "b": 5}, lost_time=0.5)).heaviest.cap == 1
    full = crossing({"a": 4.375, "b": 4.375}, lost_time=0.5, max_red=4)
    assert balance_of(full).heaviest.cap == 1
    assert refute_period(full, 8) is None
    assert orbit_delay(full, [[0]] * 4 + [[1]] * 4) is not None
    assert "changes that its red limit forces" in refute_demand(full.with_demand(1.001)).reason


def test_the_cap_counts_no_change_for_a_link_that_a_controller_can_keep_empty():
    links = [Link(name, 10, 1000) for name in ("a", "b", "feeder")]
    junctions = [
        Junction("j", {"a": ["a"], "b": ["b"]}, lost_time=0.5, max_red=4),
        Junction("k", {"go": ["feeder"], "stop": []}),
    ]
    network = TrafficNetwork(links, [Movement("feeder", "b")], junctions)
    scenario = Scenario("held", network, "G congestion_free", {"a": 4.375, "feeder": 4.375})
    assert 1 < balance_of(scenario).heaviest.cap < 10 / 8.75


def test_a_phase_in_which_a_link_gives_way_is_worth_only_its_share():
    """In half the time "both" serves 5 and 2 a step, and in the rest "arrow" serves 5 more."""
    phases, slow = {"both": ["ahead", "left"], "arrow": ["left"], "cross": []}, {"left": 0.4}
    full = crossing({"ahead": 5, "left": 7}, phases, giving_way={"both": slow})
    assert balance_of(full).heaviest.cap == 1
    assert refute_period(full, 2) is None and refute_period(full, 3) is not None


def test_no_cycle_with_enough_green_passes_the_cap():
    lowered = 0
    for seed in range(60):
        scenario = with_street_rules(small_network(seed), seed)
        load = balance_of(scenario).heaviest
        past, lowered = scenario.with_demand(load.cap * 1.0001), lowered + bool(load.lost)
        for period in range(1, 7) if load.lost else ():
            assert not serving_rows(past, past.system.junctions[0], period), seed
    assert lowered >= 10


def test_a_red_limit_that_no_order_of_phases_keeps_is_refuted():
    demand = {"a": 1, "b": 1, "c": 0}
    answer = refute_demand(crossing(demand, min_green=2, clearance=1, max_red=6))
    assert answer.all_periods and "red for at least 7 steps" in answer.reason
    assert refute_period(crossing(demand, min_green=2, clearance=1, max_red=7), 9) is None


def test_a_loop_with_no_exit_refutes_any_demand_that_reaches_it():
    links = [Link("in", 10, 99), Link("a", 10, 99, "freeway"), Link("b", 10, 99, "freeway")]
    movements = [Movement("in", "a", 0.5), Movement("a", "b"), Movement("b", "a")]
    network = TrafficNetwork(links, movements, [Junction("j", {"go": ["in"]})])
    answer = refute_demand(Scenario("loop", network, "G congestion_free", {"in": 0.001}))
    assert (answer.all_periods, answer.bottleneck) == (True, "a")
    unreached = replace(network, movements=movements[1:])
    assert refute_demand(Scenario("loop", unreached, "G congestion_free", {"in": 1})) is None


def test_it_says_nothing_of_a_formula_that_ends():
    overloaded = crossing({"a": 8, "b": 8})
    assert refute_demand(overloaded) is not None
    assert refute_period(overloaded.with_spec("G[0,5] a <= 100", once=True), 1) is None

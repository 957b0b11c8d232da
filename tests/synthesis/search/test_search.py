import itertools
from dataclasses import replace

import numpy as np
import pytest
from plain_models import obeys_timing, traffic_step
from small_networks import legal_rows, orbit_delay, serving_rows, small_network, with_street_rules

from monoenv import NetworkBuilder, load_scenario
from synthesis import verify
from synthesis.auto import synthesize
from synthesis.balance.flow_balance import balance_of, refute_period
from synthesis.clock import Clock
from synthesis.search import tables
from synthesis.search.closing import entered
from synthesis.search.cycles import search
from synthesis.search.first_guess import first_guess
from synthesis.search.runs import Runs
from synthesis.search.timetable import Candidate, to_controls


def loaded(scenario, share):
    return scenario.with_demand(round(share * balance_of(scenario).heaviest.cap, 2))


def annealer(scenario, period):
    runs, balance = Runs(scenario, "robustness", Clock()), balance_of(scenario)
    duties = tables.duties(runs.monitor.program, len(scenario.system.links))
    guess = first_guess(balance, period)
    return runs, Candidate(tables.link_tables(scenario, balance), duties, guess, runs.clock)


@pytest.fixture(params=["plain", "lost time and red limits"])
def drawn(request):
    def draw(seed, **options):
        scenario = small_network(seed, **options)
        return scenario if request.param == "plain" else with_street_rules(scenario, seed)

    return draw


def test_it_finds_the_least_delay_that_enumeration_finds(drawn):
    feasible = infeasible = 0
    for seed in range(40):
        scenario, period = loaded(drawn(seed, capacity=(9, 12, 20)), 0.6), 4 + seed % 2
        rows = serving_rows(scenario, scenario.system.junctions[0], period)
        turns = {min(row[k:] + row[:k] for k in range(period)) for row in rows}
        delays = {orbit_delay(scenario, [[value] for value in row]) for row in turns} - {None}
        answer = search(scenario, range(period, period + 1), Clock(), "delay", effort=0.02)
        if delays:
            assert answer.objective == pytest.approx(min(delays), abs=1e-6), seed
        else:
            assert answer.status == "undecided", seed
        feasible, infeasible = feasible + bool(delays), infeasible + bool(turns and not delays)
    assert feasible >= 15
    assert infeasible >= 3


def test_the_annealers_orbit_is_the_one_that_simulation_reaches(drawn):
    compared = 0
    for seed in range(30):
        scenario = loaded(drawn(seed, junctions=3, meter=True, capacity=(60,)), 0.5)
        scenario = scenario.with_spec("G (F[0,2] (r00 + 2*r10 <= 14) or G[0,11] free <= 1)")
        if refute_period(scenario, 9):
            continue
        runs, plan = annealer(scenario, 9)
        plan.shorten_delay(200_000, heat=1.0)
        cycle = to_controls(plan.plan, scenario.system.controls)
        if not plan.fault:
            compared += 1
            assert plan.delay == pytest.approx(orbit_delay(scenario, cycle), abs=1e-6)
            score = runs.score(*entered(cycle, scenario.system.controls))
            assert -score.cost <= plan.margin + 1e-6
    assert compared >= 12


def test_with_recorded_vehicles_a_timetable_keeps_green_in_reserve():
    """A fluid's delay is least if the side street gets just the 1 green in 4 that it needs."""
    builder = NetworkBuilder().link("main", 40, 400, demand=12).link("side", 4, 40, demand=0.99)
    builder.junction("A", {"EW": ["main"], "NS": ["side"]})
    fluid = builder.scenario("crossing", step_seconds=15)
    recorded = replace(fluid, demand="recorded", recorded={"main": [12]})
    plain, roomy = (synthesize(s, period=4, objective="delay") for s in (fluid, recorded))
    assert [answer.certificate.cycle.sum() for answer in (plain, roomy)] == [1, 2]
    assert plain.objective < roomy.objective and "random arrivals" in roomy.reason


def test_every_legal_cycle_is_entered_within_the_timing_rules():
    network = small_network(0).system
    for min_green, clearance in itertools.product((1, 2, 3), (0, 1, 2)):
        light = replace(network.junctions[0], min_green=min_green, clearance=clearance)
        space = replace(network, junctions=[light]).controls
        for row in legal_rows(light, 7):
            controls, prefix = entered(np.array(row, float)[:, None], space)
            values = controls[:, 0].tolist()
            assert obeys_timing(values + 2 * values[prefix:], min_green, clearance), row
            assert tuple(np.roll(values[prefix:], prefix)) == row


@pytest.mark.parametrize("row", range(14))
def test_each_row_of_table_2_is_certified(paper_tables, row):
    case = paper_tables["table2"][row]
    scenario = load_scenario("traffic").with_demand(bounds=case["demand"])
    certificate = synthesize(scenario, period=case["period"], method="search").require()
    assert certificate.period == case["period"]
    assert certificate.scenario.fingerprint == scenario.fingerprint
    verify(certificate)


def test_the_least_delay_is_the_milps_optimum():
    answer = synthesize("traffic", period=2, objective="delay", method="search")
    assert answer.objective == pytest.approx(53.298, abs=5e-4)
    assert (answer.certificate.cycle[:, 14:] == 15).all()  # no meter holds traffic for nothing


@pytest.mark.parametrize(
    ("name", "period", "objective"), [("merge", 6, "robustness"), ("switched", 5, "delay")]
)
def test_search_and_milp_agree_on_the_best(name, period, objective):
    found, best = (
        synthesize(name, period=period, objective=objective, method=method).objective
        for method in ("search", "milp")
    )
    assert found == pytest.approx(best, abs=0.2 if name == "merge" else 1e-6)  # its step of rate


def test_a_full_start_gets_a_prefix():
    scenario = replace(load_scenario("switched"), initial_state={"x1": 3, "x2": 0.1})
    certificate = synthesize(scenario, period=2, method="search").require()
    assert certificate.period == 2
    assert (certificate.bounds[0] >= scenario.initial_state).all()
    late = load_scenario("traffic").with_spec("G[6,inf] x1 <= 10")
    late = replace(late, initial_state={"x1": 35})
    assert len(synthesize(late, period=2, method="search").require().prefix) > 0


def test_no_light_saves_the_merge_while_its_meter_is_open():
    merge = load_scenario("merge")
    network, at = merge.system, merge.system.index
    runs = [((), np.zeros(len(network.links)))]
    for _ in range(30):  # extend every legal run of the light that has not yet broken the formula
        grown = (
            ((*phases, p), traffic_step(network, x, [p, 12], merge.demand_bound)[0])
            for phases, x in runs
            for p in (0, 1)
            if obeys_timing([*phases, p], min_green=3, clearance=0)
        )
        runs = [
            (phases, x)
            for phases, x in grown
            if x[at["merge"]] <= 25 + 1e-6 and (x <= network.ceiling + 1e-6).all()
        ]
    assert runs == []


def test_the_merge_is_certified_with_its_meter():
    certificate = synthesize("merge", method="search").require()
    assert certificate.period == 6  # two minimum greens
    assert certificate.cycle[:, 1].max() < 12

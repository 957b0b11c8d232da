"""The checker under lost time and red limits."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from plain_models import longest_red, traffic_step
from small_networks import small_network, with_street_rules

from monoenv import CertificateError, NetworkBuilder
from synthesis import Certificate, certify, verify


def crossing(main=4, side=4, **rules):
    builder = NetworkBuilder().link("main", 10, 90, demand=main).link("side", 10, 90, demand=side)
    phases = {"EW": ["main"], "NS": ["side"], "walk": []}
    return builder.junction("A", phases, **rules).scenario("crossing")


def test_switching_at_every_step_is_not_free():
    assert certify(crossing(), [], [[0], [1]])
    with pytest.raises(CertificateError):
        certify(crossing(lost_time=0.3), [], [[0], [1]])
    assert certify(crossing(lost_time=0.3), [], [[0], [0], [1], [1]]).period == 4


def test_the_first_step_of_a_cycle_is_checked_after_its_last():
    """In the first lap, EW follows EW and loses no time."""
    claim = [[0]], [[0], [1]], [[0, 0], [8, 0], [4, 0], [8, 0]]
    verify(Certificate(crossing(side=0, lost_time=0.2), *claim))
    with pytest.raises(CertificateError, match="step 4: 'main <= 4'"):
        verify(Certificate(crossing(side=0, lost_time=0.5), *claim))


def test_the_first_step_of_a_cycle_is_checked_after_the_prefix():
    scenario = replace(crossing(main=8, side=0, lost_time=0.5), initial_state=[8, 0])
    with pytest.raises(CertificateError, match="step 1: 'main <= 8'"):
        verify(Certificate(scenario, [], [[0]], [[8, 0], [8, 0]]))
    assert certify(scenario, [], [[0]]).bounds[1].tolist() == [11, 0]


def test_the_red_limit_is_checked_as_brute_force_says():
    scenario = crossing(0, 0, max_red=3, lights={"crossing": ["walk"]})
    verdicts = []
    for lead, period in itertools.product(range(3), range(1, 5)):
        for row in itertools.product(range(3), repeat=lead + period):
            rows = np.array(row)[:, None]
            found = Certificate(scenario, rows[:lead], rows[lead:], np.zeros((len(row) + 1, 2)))
            verdicts.append(longest_red(scenario.system.junctions[0], row + row[lead:] * 5) <= 3)
            if verdicts[-1]:
                verify(found)
            else:
                with pytest.raises(CertificateError, match="at red for longer than its limit of 3"):
                    verify(found)
    assert 0 < sum(verdicts) < len(verdicts)


def test_certified_bounds_cover_the_plain_run():
    certified, rng = 0, np.random.default_rng(0)
    for seed in range(150):
        scenario = with_street_rules(small_network(seed), seed).with_demand(0.3)
        (junction,) = scenario.system.junctions
        runs = (
            [phase] * junction.min_green + [-1] * junction.clearance
            for phase in rng.permutation(len(junction.phases))
        )
        try:
            found = certify(scenario, [], np.concatenate(list(runs))[:, None])
        except CertificateError:
            continue
        certified += bool(junction.lost_time)
        x, before = scenario.initial_state, None
        for step in range(40):
            u = found.control(step)
            x, before = traffic_step(scenario.system, x, u, scenario.demand_bound, before)[0], u
            assert (x <= found.bounds[found.position(step + 1)] + 1e-9).all()
    assert certified > 30

from itertools import product

import numpy as np
import pytest
from plain_models import paper_margin, traffic_step

from monoenv import CertificateError, InputError, load_scenario
from synthesis import certify
from synthesis.invariant import InvariantSet


@pytest.fixture(scope="module")
def switched():
    return InvariantSet(certify(load_scenario("switched"), [], [[0], [1]]))


def test_the_boxes_cover_the_bounds_and_map_into_each_other(table3):
    scenario, sets = table3.scenario, InvariantSet(table3)
    assert (sets.corners >= table3.bounds[3:-1]).all()
    assert sets.corners.sum() > table3.bounds[3:-1].sum()
    for k, corner in enumerate(sets.corners):
        after, _ = traffic_step(scenario.system, corner, table3.cycle[k], scenario.demand_bound)
        assert (after <= sets.corners[(k + 1) % 5] + 1e-9).all()
        window = sets.corners[np.arange(k - 3, k + 1) % 5]
        assert paper_margin(scenario, window) >= -1e-9
        assert sets.contains(window, k)


def test_membership_looks_at_the_history(table3):
    sets, waiting = InvariantSet(table3), np.zeros(53)
    waiting[48] = 6
    assert sets.backup([waiting]) is not None
    assert sets.backup([waiting] * 4) is None


def test_the_larger_set_is_where_a_backup_stays_safe(switched):
    """On a grid of states, beside a plain simulation of the cycle from each phase."""
    scenario, verdicts = switched.certificate.scenario, set()
    for x, phase in product(product(np.linspace(0.03, 5.2, 25), repeat=2), (0, 1)):
        controls = (phase + np.arange(400)[:, None]) % 2
        states = scenario.system.simulate(x, controls, scenario.demand_bound)[0]
        safe = ((states.min(axis=1) <= 1) & (states.max(axis=1) <= 5)).all()
        assert (switched.backup(x, phase) == phase) == safe
        assert safe or not switched.contains(x, phase)
        verdicts.add((bool(safe), switched.contains(x, phase)))
    assert verdicts == {(True, True), (True, False), (False, False)}


def test_bad_input_is_refused(switched):
    for history in ([1, 2, 3], [-1, 0], [np.nan, 0]):
        with pytest.raises(InputError, match="rows of 2 numbers"):
            switched.contains(history)
    once = load_scenario("switched").with_spec("x1 <= 9", once=True)
    with pytest.raises(CertificateError, match="no cycle"):
        InvariantSet(certify(once, [[0]], []))

"""The bound under tolerances, against every corner of the plain model."""

import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from plain_models import congestion_margin, traffic_step
from small_networks import small_network, with_street_rules
from true_networks import corners, ranges, with_tolerances

import monoenv
from monoenv import InputError
from monoenv.numeric import exact
from monoenv.systems import Link, Meter, Movement, Tolerance, TrafficNetwork


def _cases(most_corners=256):
    for seed in range(60):
        scenario = with_street_rules(small_network(seed, meter=seed % 2 == 1), seed)
        network = with_tolerances(scenario, seed).system
        if 1 < math.prod(len(set(ends)) for ends in ranges(network)) <= most_corners:
            yield seed, network


def _point(network, rng, fullest):
    def control():
        phases = [rng.randrange(-bool(j.clearance), len(j.phases)) for j in network.junctions]
        return phases + [round(rng.uniform(0, v.maximum), 1) for v in network.controls.levels]

    x = [round(rng.uniform(0, rng.choice((12, fullest * k.capacity))), 2) for k in network.links]
    return x, control(), [rng.choice((0, 0.3, 2)) for _ in x], control()


def _rational(*rows):
    return [[exact(v) for v in row] for row in rows]


def test_the_exact_step_is_the_largest_of_all_corners_and_the_region_the_smallest():
    inside = outside = 0
    for seed, network in _cases():
        rng, truths = random.Random(seed), corners(network)
        for _ in range(3):
            point = _point(network, rng, 1)
            x, u, w, before = _rational(*point)
            margin = min(congestion_margin(truth, x) for truth in truths)
            signals = {name: [v] for name, v in zip(network.state_names, point[0], strict=True)}
            assert network.region.robustness(signals)[0] == pytest.approx(float(margin))
            after = np.max([traffic_step(truth, x, u, w, before)[0] for truth in truths], axis=0)
            predicted = network.simulate(*point[:3], upper=True, before=point[3])[0][1]
            assert (after <= _rational(predicted)[0]).all()
            if margin >= 0:
                assert network.exact_step_after(before, x, u, w) == after.tolist()
            inside, outside = inside + (margin >= 0), outside + (margin < 0)
    assert inside > 40
    assert outside > 3


def _predictions_below_the_exact_step():
    below = 0
    for seed, network in _cases(math.inf):
        rng = random.Random(seed)
        for _ in range(10):
            x, u, w, before = _point(network, rng, 0.3)
            signals = {name: [v] for name, v in zip(network.state_names, x, strict=True)}
            if network.region.robustness(signals)[0] > 0:
                bound = network.exact_step_after(before, *_rational(x, u, w))
                predicted = network.simulate(x, u, w, upper=True, before=before)[0][1]
                assert predicted == pytest.approx(list(map(float, bound)), abs=1e-12)
                below += any(exact(p) < b for p, b in zip(predicted, bound, strict=True))
    return below


def test_predictions_round_up(monkeypatch):
    assert not _predictions_below_the_exact_step()
    spread = TrafficNetwork._spread
    monkeypatch.setattr(
        TrafficNetwork, "_spread", lambda n: spread(n)._replace(error=np.zeros(len(n.links)))
    )
    assert _predictions_below_the_exact_step()


def test_a_ratio_stays_a_share_and_a_part_keeps_its_own_tolerance():
    links = [Link(name, 10, 50, "freeway") for name in "abc"]
    links[1], links[2] = replace(links[1], tolerance=0), replace(links[2], kind="ramp")
    movements = [Movement("a", "b"), Movement("b", "c", 0.1, tolerance=2)]
    network = TrafficNetwork(links, movements, (), [Meter("m", "c")], Tolerance(0.05, 0.1))
    assert network.ratio_ranges == ((Fraction(19, 20), 1), (0, Fraction(3, 10)))
    assert network.outflow_ranges == ((9, 11), (10, 10), (9, 11))
    assert network.exact_step(*_rational([20, 20, 20], [9.5], [0, 0, 0])) == [11, 21, 14]


def test_a_tolerance_of_zero_changes_nothing():
    scenario = monoenv.load_scenario("traffic")
    assert scenario.with_tolerance(turn_ratio=0).fingerprint == scenario.fingerprint
    assert scenario.with_tolerance(turn_ratio=0.01).fingerprint != scenario.fingerprint


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Tolerance(turn_ratio=5), "tolerance on turn_ratio is a share below 1"),
        (lambda: Tolerance(max_outflow=-0.1), "tolerance on max_outflow must not be negative"),
        (lambda: Link("a", 1, 2, tolerance=1), "link 'a': tolerance is a share below 1"),
        (lambda: Movement("a", "b", tolerance=math.nan), "'a' -> 'b': tolerance must be finite"),
        (
            lambda: monoenv.load_scenario("switched").with_tolerance(turn_ratio=0.1),
            "only a traffic network has tolerances",
        ),
    ],
)
def test_a_bad_tolerance_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()

import numpy as np
import pytest
from plain_models import congestion_margin, traffic_step

from monoenv import InputError, load_scenario
from monoenv.numeric import exact
from monoenv.systems import Junction, Link, Meter, Movement, TrafficNetwork


@pytest.fixture(params=["traffic", "grid:2x3"])
def network(request):
    return load_scenario(request.param).system


def random_control(network, rng):
    lights = [rng.integers(len(junction.phases)) for junction in network.junctions]
    return np.array([*lights, *rng.uniform(0, 15, len(network.meters))])


def step(network, x, u, w):
    states, delays = network.simulate(x, [u], w)
    return states[1], delays[0]


def test_the_paper_network_has_its_published_size():
    network = load_scenario("traffic").system
    parts = network.links, network.movements, network.junctions, network.meters
    assert [len(part) for part in parts] == [53, 72, 14, 4]


def test_steps_match_the_plain_model_and_conserve_vehicles_even_when_overfull(network):
    rng = np.random.default_rng(0)
    for _ in range(100):
        x, u = (
            network.ceiling * rng.uniform(0, 1.2, len(network.links)),
            random_control(network, rng),
        )
        w = rng.uniform(0, 5, len(x))
        expected, flow = traffic_step(network, x, u, w)
        after, delay = step(network, x, u, w)
        assert after == pytest.approx(expected)
        assert delay == pytest.approx((x - flow).sum())
        assert after.sum() == pytest.approx(
            x.sum() + w.sum() - flow @ np.array(network.exit_ratios, float)
        )
        assert after.min() >= 0


def test_the_region_is_the_congestion_free_set(network):
    rng = np.random.default_rng(1)
    states = (
        network.ceiling
        * rng.uniform(0, 1, (60, 1))
        * rng.uniform(0.3, 1.1, (60, len(network.links)))
    )
    margins = network.region.robustness(dict(zip(network.state_names, states.T, strict=True)))
    assert margins == pytest.approx([congestion_margin(network, x) for x in states])
    assert margins.min() < 0 < margins.max()


def test_inside_the_region_steps_are_monotone_and_exact_steps_agree(network):
    rng = np.random.default_rng(2)
    for _ in range(50):
        x, u = (
            network.ceiling * rng.uniform(0, 0.45, len(network.links)),
            random_control(network, rng),
        )
        w = rng.uniform(0, 5, len(x))
        assert congestion_margin(network, x) >= 0
        upper = step(network, x, u, w)[0]
        assert (step(network, x * rng.random(len(x)), u, w * rng.random())[0] <= upper).all()
        rational = network.exact_step(*([exact(v) for v in vector] for vector in (x, u, w)))
        assert np.array(rational, float) == pytest.approx(upper)


def test_outside_the_region_a_diverge_is_not_monotone():
    links = (Link("in", 10, 40), Link("a", 1, 20, "freeway"), Link("b", 1, 20, "freeway"))
    turns = (Movement("in", "a", 0.5), Movement("in", "b", 0.5))
    network = TrafficNetwork(links, turns, (Junction("j", {"go": ["in"]}),))
    free, blocked = (step(network, [10, a, 0], [0], [0, 0, 0])[0] for a in (0, 20))
    assert (free[2], blocked[2]) == (5, 0)


def test_only_a_link_that_every_phase_serves_flows_during_clearance():
    links = tuple(Link(name, 10, 40) for name in "abc")
    phases = {"1": ["a", "c"], "2": ["b", "c"], "3": ["a", "b", "c"]}
    network = TrafficNetwork(links, (), (Junction("j", phases, clearance=1),))
    after = [step(network, [4, 4, 4], [u], [0, 0, 0])[0].tolist() for u in (-1, 0, 1, 2)]
    assert after == [[4, 4, 0], [0, 4, 0], [4, 0, 0], [0, 0, 0]]


A, B, C, RAMP = (
    Link("a", 10, 40),
    Link("b", 10, 40),
    Link("c", 1, 9, "freeway"),
    Link("r", 1, 9, "ramp"),
)
LIGHT = Junction("j", {"1": ["a"], "2": ["b"]})


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (([A, A, B], [], [LIGHT]), "link 'a' is given twice"),
        (([A, B], [Movement("a", "z")], [LIGHT]), "'a' -> 'z': unknown link 'z'"),
        (([A, B], [Movement("a", "b", 0.1)] * 2, [LIGHT]), "'a -> b' is given twice"),
        (([A, B, C], [Movement("a", "b", 0.6), Movement("a", "c", 0.5)], [LIGHT]), "'a'.* 1.1"),
        (
            ([A, B], [], [Junction("j", {"1": ["a"]})]),
            "link 'b' is a signalled road but is in no phase",
        ),
        (([A, B], [], [LIGHT, Junction("k", {"1": ["a"]})]), "'a' ends at two junctions"),
        (([A, B, RAMP], [], [LIGHT]), "'r' is a ramp but has no meter"),
        (([A, B], [], [LIGHT], [Meter("m", "a")]), "meter 'm': link 'a' has the kind 'road'"),
        (([C],), "nothing to control"),
    ],
)
def test_a_bad_network_is_refused_with_the_place(parts, message):
    with pytest.raises(InputError, match=message):
        TrafficNetwork(*parts)


@pytest.mark.parametrize("capacity", [0, -1, np.nan, np.inf, "40", True])
def test_a_bad_number_names_its_link(capacity):
    with pytest.raises(InputError, match="link 'a': capacity"):
        Link("a", 10, capacity)

"""Rollouts that end outside the boxes, once a lap lies below the last, beside plain simulation."""

import numpy as np
import pytest
from plain_models import congestion_margin, rho, traffic_step
from shielded_networks import crossings, round_robin

from monoenv import NetworkBuilder
from monoenv.stl import parse
from synthesis import InvariantSet, certify
from synthesis.invariant.kernels import reaches


def accepted(sets, x, phase, depth, work):
    """The timers are those of the cycle, so that the backup is the cycle itself."""
    space, cycle = sets.certificate.scenario.system.controls, sets.certificate.cycle
    point, time = sets.point(), sets.monitor.settle
    point.state[:] = x
    for control in np.vstack([cycle, cycle[:phase]]):
        for timer, c in zip(point.timers, space.timing[:, 0], strict=True):
            timer[:] = space.choices[c].after(tuple(timer), int(control[c])) or (control[c], 1)
    sets.monitor.run(x[None], time, point.memory)
    position = sets.tables.prefix + phase
    return reaches(sets.model, sets.tables, work, point, time, position, depth, False)


def plain_run(certificate, x, phase, steps):
    scenario, cycle, states = certificate.scenario, certificate.cycle, [x]
    for t in range(phase, phase + steps):
        control, before = cycle[t % len(cycle)], cycle[(t - 1) % len(cycle)]
        states.append(
            traffic_step(scenario.system, states[-1], control, scenario.demand_bound, before)[0]
        )
    return states


@pytest.mark.parametrize("seed", range(6))
def test_a_rollout_accepts_just_the_states_that_the_cycle_keeps_safe(seed):
    certificate, rng = round_robin(seed), np.random.default_rng(seed)
    sets, network = InvariantSet(certificate, enlarge=False), certificate.scenario.system
    work, verdicts = sets.work(laps=True), set()
    for _ in range(30):
        x, phase = (
            network.ceiling * rng.random(len(network.links)),
            rng.integers(certificate.period),
        )
        x *= rng.uniform(0.3, 1.2)
        safe = all(congestion_margin(network, y) >= 0 for y in plain_run(certificate, x, phase, 60))
        assert accepted(sets, x, phase, 400, work) == safe
        verdicts.add(safe)
    assert verdicts == {False, True}


def test_a_queue_that_never_drains_is_found_safe_within_two_laps():
    sets = InvariantSet(certify(crossings([(5, 5)]), [], [[0], [1]]), enlarge=False)
    x = np.array([30.0, 20.0])
    assert accepted(sets, x, 0, 4, sets.work(laps=True))
    assert not accepted(sets, x, 0, 400, sets.work())


def test_a_falling_total_is_not_enough():
    """The first queue drains into the second, which gains in every lap until it overflows."""
    builder = NetworkBuilder()
    builder.link("a", 10, 200, demand=1)
    builder.link("b", 6, 40)
    builder.link("c", 10, 40)
    builder.movement("a", "b", 1.0)
    builder.junction("j", {"a": ["a"], "b": ["b", "c"]})
    certificate = certify(builder.scenario("chain"), [], [[0], [1]])
    sets, x = InvariantSet(certificate, enlarge=False), np.array([150.0, 6.0, 0.0])
    network, work = certificate.scenario.system, sets.work(laps=True)
    assert min(congestion_margin(network, y) for y in plain_run(certificate, x, 1, 30)) < 0
    assert not accepted(sets, x, 1, 400, work)


def test_a_formula_that_waits_is_followed_for_its_whole_horizon_after_the_lap():
    waiting = "F[0,8] j0_0 <= 12"
    scenario = crossings([(4.9, 1)]).with_spec(f"G {waiting}")
    certificate = certify(scenario, [], [[0], [1]])
    sets, verdicts = InvariantSet(certificate, enlarge=False), []
    for queue in (15.0, 25.0):
        x = np.array([queue, 0.0])
        signals = {"j0_0": [y[0] for y in plain_run(certificate, x, 0, 60)]}
        verdicts.append(min(rho(parse(waiting), signals, t) for t in range(50)) >= 0)
        assert accepted(sets, x, 0, 400, sets.work(laps=True)) == verdicts[-1]
    assert verdicts == [True, False]
    sets.model = sets.model._replace(horizon=0)
    assert accepted(sets, x, 0, 400, sets.work(laps=True))

"""Each step's choice is compared with trying every sequence, on the plain definitions."""

import numpy as np
import pytest
from plain_models import congestion_margin, obeys_timing, rho, traffic_step
from small_scenarios import crossing, sequences

from synthesis import certify
from synthesis.mpc import RobustMPC

HORIZON, DISCOUNT = 3, 0.5
CASES = {
    "untimed": ("F[0,2] (a <= 4.5) and (b <= 7 or F[0,1] (c <= 3))", {}, [0, 1, 0, 1, 1]),
    "timed": ("F[0,5] (a <= 9)", {"min_green": 2, "clearance": 1}, [0, 0, -1, 1, 1, -1]),
}


def margin(scenario, signal, t):
    """The robustness of the newest windows at index t."""
    columns = dict(zip("abc", np.array(signal).T, strict=True))
    body = scenario.spec.operand
    parts = getattr(body, "operands", [body])
    windows = (rho(part, columns, t - int(part.horizon)) for part in parts)
    return min(congestion_margin(scenario.system, signal[t]), *windows)


def costs(certificate, history, applied, weight):
    """The least cost of a feasible plan, by its first control."""
    scenario, best, now = certificate.scenario, {}, len(history) - 1
    junction = scenario.system.junctions[0]
    for controls in sequences(scenario, HORIZON):
        signal, delay = list(history), 0.0
        for k, control in enumerate(controls):
            x, flow = traffic_step(scenario.system, signal[-1], control, scenario.demand_bound)
            delay += DISCOUNT**k * (signal[-1] - flow).sum()
            signal.append(x)
        for phase in range(certificate.period):
            later = [certificate.position(phase + k) for k in range(7)]
            lights = [*applied, *controls[:, 0], *certificate.cycle[later, 0]]
            if (signal[-1] > certificate.bounds[phase] + 1e-9).any() or not obeys_timing(
                lights, junction.min_green, junction.clearance
            ):
                continue
            whole = signal + list(certificate.bounds[later[1:]])
            margins = [margin(scenario, whole, t) for t in range(now + 1, len(whole))]
            if min(margins) >= -1e-9:
                cost = delay - weight * min(margins[:HORIZON])
                best[controls[0, 0]] = min(cost, best.get(controls[0, 0], np.inf))
    return best


@pytest.mark.parametrize("separate", [True, False])
@pytest.mark.parametrize("solver", ["highs", "glpk"])
@pytest.mark.parametrize("weight", [0, 3, 1000])
@pytest.mark.parametrize("case", CASES)
def test_each_control_starts_a_plan_of_least_cost(case, weight, solver, separate):
    spec, timing, cycle = CASES[case]
    scenario = crossing(spec, **timing)
    certificate = certify(scenario, [], np.array(cycle)[:, None])
    mpc = RobustMPC(certificate, HORIZON, "rci", solver, None, weight, DISCOUNT, separate=separate)
    rng, history, applied, dilemmas = np.random.default_rng(weight), [np.zeros(3)] * 6, [], 0
    for _ in range(14):
        best = costs(certificate, history, applied, weight)
        control = mpc.control(history[-1])
        assert mpc.status == "optimal"
        assert best[control[0]] == pytest.approx(min(best.values()), rel=3e-6, abs=1e-4)
        dilemmas += max(best.values()) > min(best.values()) + 0.01
        demand = scenario.demand_bound * rng.random(3)
        history.append(traffic_step(scenario.system, history[-1], control, demand)[0])
        applied.append(control[0])
    assert dilemmas or timing

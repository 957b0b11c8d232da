"""The plan of least violation, for a state from which no plan keeps the formula.

Such a state may lie anywhere, so no model built in advance has bounds for it. Outside the monotone
region the prediction is exact for its first step only. Nothing here is a guarantee.
"""

import math
from dataclasses import replace

import numpy as np

from monoenv.numeric import Floats
from monoenv.stl.normal_form import obligations, with_past
from synthesis.milp.controls import encode_clock, encode_controls, fixed_inputs, read_controls
from synthesis.milp.dynamics import encode_run
from synthesis.milp.model import Model, constant, constants, total
from synthesis.milp.program import Effort, compile_model
from synthesis.milp.solvers import solve_program
from synthesis.milp.stl import Trace
from synthesis.mpc.plans import Forecaster, Moment
from synthesis.red_limits import clocked

_LONGEST = 2  # steps
_GAP = 1e-3
_VIOLATION_WEIGHT = 1000.0  # against 1 for a unit of delay, or of excess over the terminal box


def least_violation(
    forecaster: Forecaster, now: Moment, guide: Floats | None, solver: str, effort: Effort
) -> Floats | None:
    """Return the controls whose negative robustness, summed over the steps, is least.

    Each step past a red limit counts as a robustness of −1.

    Args:
        guide: The controls of the certificate's cycle, if the plan should head back to it. A
            junction with a clearance follows them, as a switch would pay only past the horizon.
            So does one with a red limit, which they keep whatever the queues are.
    """
    certificate, model = forecaster.invariant.certificate, Model()
    cost = replace(forecaster.cost, horizon=min(forecaster.cost.horizon, _LONGEST))
    scenario = certificate.scenario
    system, space, present = scenario.system, scenario.system.controls, len(now.history) - 1
    running = iter(now.timers.tolist())
    timers = [tuple(next(running)) if c.timed else c.first_timer for c in space.choices]
    inputs = encode_controls(model, space, cost.horizon, timers=timers)
    limited = {light.choice for light in clocked(space)}
    for step, control in zip(inputs, () if guide is None else guide, strict=False):
        for c, choice in enumerate(space.choices):
            if choice.clearance or c in limited:
                model.equal(step.choices[c][int(control[c])], 1)
    start = constants(now.state)
    before = None if now.before is None else fixed_inputs(space, now.before)
    run = encode_run(model, scenario, start, inputs, before=before, reused=False, confined=False)
    trace = Trace(model, system.state_names, [*map(constants, now.history[:-1]), *run.states])

    terms = [delay * weight for delay, weight in zip(run.delays, cost.discounts, strict=True)]
    duties = with_past(obligations(scenario.requirement))
    for k in range(1, cost.horizon + 1):
        due = (duty for duty in duties if duty.is_due(now.time + k - duty.horizon))
        windows = [(duty.formula, present + k - duty.horizon) for duty in due]
        low, high = trace.span(windows)
        if -math.inf < low < 0:
            trace.require(windows, rho := model.variable(low, min(high, 0.0)))
            terms.append(rho * -_VIOLATION_WEIGHT)
    for light, red in zip(clocked(space), now.reds.tolist(), strict=True):
        if (most := red + cost.horizon) > light.max_red:
            for clock in encode_clock(model, light, constant(red), inputs, most):
                late = model.variable(0, most - light.max_red)
                model.at_most(clock - light.max_red, late)
                terms.append(late * _VIOLATION_WEIGHT)
    if guide is not None:
        corner = np.max(certificate.bounds[len(certificate.prefix) :], axis=0)
        for x, top in zip(run.states[-1], corner.tolist(), strict=True):
            terms.append(excess := model.variable(0, max(x.high - top, 0.0)))
            model.at_most(x - top, excess)
    model.minimise(total(terms))
    solution = solve_program(compile_model(model), solver, replace(effort, gap=_GAP))
    return read_controls(solution, space, inputs) if solution.found else None

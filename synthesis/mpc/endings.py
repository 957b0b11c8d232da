"""The terminal boxes that a step is solved for."""

from dataclasses import replace

import numpy as np

from monoenv.numeric import Floats
from synthesis.certificate import Certificate
from synthesis.mpc.plans import Forecaster, Moment, Plan
from synthesis.mpc.problem import Ending, Problem

_BISECTIONS = 7


def open_ending(certificate: Certificate, problem: Problem) -> Ending:
    """No terminal constraint: any state will do, and the most hopeful future follows it."""
    ceiling = certificate.scenario.system.ceiling
    return Ending(np.vstack([ceiling, np.zeros((problem.memory, len(ceiling)))]), None, None)


def certified_ending(certificate: Certificate, problem: Problem, step: int) -> Ending:
    """The certificate's own box at `step`."""
    steps = range(step, step + problem.lead + 1)
    states = certificate.bounds[[certificate.position(k) for k in steps]]
    lap = certificate.period * (step >= len(certificate.prefix))
    controls = np.array([certificate.control(k) for k in steps])
    return Ending(states, controls, certificate.before(step + lap))


def promising_phases(
    forecaster: Forecaster, now: Moment, plan: Plan | None, least: Floats
) -> list[int]:
    """Return the phases whose boxes hold the state `least`, those nearest to the plan's first."""
    certificate, horizon = forecaster.invariant.certificate, forecaster.cost.horizon
    corners = certificate.bounds[len(certificate.prefix) : -1]
    end = forecaster.run(now, plan.controls[:horizon])[0][-1] if plan else least
    excess = np.maximum(end - corners, 0.0).sum(axis=1)
    if plan:
        excess[plan.phase] = -1.0
    possible = np.asarray((least <= corners + 1e-6).all(axis=1))
    return [k for k in np.argsort(excess, kind="stable").tolist() if possible[k]]


def grown_ending(
    forecaster: Forecaster, problem: Problem, now: Moment, plan: Plan, wanted: Floats
) -> Ending:
    """A box inside the shield's set, which holds the end of a safe plan.

    That set is a lower set, so one rollout from a box's corner decides for the whole box. The
    corner moves toward the state `wanted`, and then toward the ceiling, as far as it can.
    """
    horizon, invariant = forecaster.cost.horizon, forecaster.invariant
    rest = forecaster.extended(now, plan, horizon + problem.lead).controls[horizon:]
    corner, last = forecaster.run(now, plan.controls[:horizon])[0][-1], plan.controls[horizon - 1]
    if (end := forecaster.after(now, plan.controls[:horizon])) is not None:

        def is_safe(state: Floats) -> bool:
            there = replace(end, history=np.vstack([end.history[:-1], state]))
            return forecaster.safe_plan(there, plan.controls[horizon:], [plan.phase]) is not None

        ceiling = invariant.certificate.scenario.system.ceiling
        for goal in (invariant.corners[plan.phase], wanted, ceiling):
            step = np.maximum(goal - corner, 0.0)
            for halvings in range(_BISECTIONS):
                if is_safe(corner + step):
                    corner = corner + step
                    if not halvings:
                        break
                step = step / 2
    onward = replace(now, history=corner[None], before=last)
    return Ending(forecaster.run(onward, rest[: problem.memory])[0], rest, last)

"""Outside the set no control is known to be safe, so controls are graded by a forecast.

A forecast takes a control, then the backup for some laps, under the largest demand. No guarantee
rests on it.
"""

from typing import NamedTuple

from agents.shield.trial_kernels import TIME, Rules, Workspace, differences, in_time, predict_next
from monoenv.jit import glue, inline, kernel
from monoenv.numeric import Floats, Ints
from monoenv.stl.kernels import clause_margin, push
from monoenv.systems.kernels import predict
from synthesis.invariant.kernels import WorstCase, copy, steer, successor

TOTAL, VIOLATION, LEFT = range(3)

_LEAST_STEPS = 20  # a forecast takes whole laps, so that it favours no phase
_ONE_BY_ONE = 24  # more inputs than this are tried in groups, each judged by what is near it
_GROUPS = 12
_RADIUS = 3
_VIOLATION, _MORE_VIOLATION, _MORE_LEFT = 3.0, 50.0, 10.0  # weights, beside 1 for the total


class Forecasts(NamedTuple):
    """Scratch space for weighing one control against another.

    A forecast has a column for each variable: its TOTAL over the steps, which for traffic is the
    time that vehicles spend, its VIOLATION of the clauses, and what is LEFT at the end. A
    last column has the violation of the rest of the formula.
    """

    tie: float  # a harm that is only rounding
    wanted: Floats
    group: Ints  # of each input: when it is tried, or -1
    charge: Floats  # of each input: the harm near it
    kept: Floats  # the forecast of the best control so far
    tried: Floats
    harm: Floats  # of each column
    owner: Ints  # of each variable: the nearest input that is being tried, or -1


@inline
def _note(model: WorstCase, x: Floats, least: float, out: Floats) -> None:
    out[VIOLATION, len(x)] += max(-least, 0.0)
    for i in range(len(x)):
        out[TOTAL, i] += x[i]
        if x[i] > model.safe_state[i]:
            for k in range(model.clause_start[i], model.clause_start[i + 1]):
                out[VIOLATION, i] += max(-clause_margin(model.program, model.clause[k], x), 0.0)


@kernel
def _forecast(rules: Rules, space: Workspace, u: Floats, position: int, out: Floats) -> None:
    model, backup, work, point = rules.model, rules.backup, space.work, space.next
    period, x, after, steady = len(backup.corner), point.state, work.trail[0], False
    for i in range(out.shape[1]):
        out[TOTAL, i] = out[VIOLATION, i] = 0.0
    least = predict_next(rules, space, u)
    in_time(rules, space, point, position, True)
    for step in range(period * -(-_LEAST_STEPS // period)):
        _note(model, x, least, out)
        steady = steady or steer(model, backup, work, point.timers, position, step)
        drive = backup.drive[position] if steady else work.drive
        predict(model.dynamics, x, drive, model.demand, after, work.flow, False)
        x, after, position = after, x, successor(backup, position)
        least = push(model.program, x, space.steps[TIME] + step + 2, point.memory, work.values)
    for i in range(len(x)):
        out[LEFT, i] = x[i]


@kernel
def _weigh(rules: Rules, space: Workspace, forecasts: Forecasts, u: Floats, onward: int) -> float:
    """Return how much worse u is than the best control so far.

    More violation, or more left at the end, weighs more than as much less of it elsewhere.
    """
    _forecast(rules, space, u, onward, forecasts.tried)
    total, tried, kept = 0.0, forecasts.tried, forecasts.kept
    for i in range(len(forecasts.harm)):
        violation, left = tried[VIOLATION, i] - kept[VIOLATION, i], tried[LEFT, i] - kept[LEFT, i]
        harm = tried[TOTAL, i] - kept[TOTAL, i] + _VIOLATION * violation
        harm = harm + _MORE_VIOLATION * max(violation, 0.0) + _MORE_LEFT * max(left, 0.0)
        forecasts.harm[i] = harm
        total += harm
    return total


@glue
def _apportion(rules: Rules, space: Workspace, forecasts: Forecasts, group: int) -> None:
    """Charge the harm at each variable to the nearest input of a group."""
    owner, near = forecasts.owner, space.near
    owner[:], forecasts.charge[:] = -1, 0.0
    for k in range(len(rules.acts_on)):
        if forecasts.group[rules.acts_on[k, 0]] == group:
            owner[rules.acts_on[k, 1]] = rules.acts_on[k, 0]
    for _ in range(_RADIUS):
        for i in range(len(owner)):
            near[i] = owner[i] >= 0
        for k in range(len(rules.neighbours)):
            a, b = rules.neighbours[k, 0], rules.neighbours[k, 1]
            if near[a] != near[b]:
                owner[a] = owner[b] = owner[a] if near[a] else owner[b]
    for i in range(len(owner)):
        if owner[i] >= 0:
            forecasts.charge[owner[i]] += forecasts.harm[i]


@glue
def grade(rules: Rules, space: Workspace, forecasts: Forecasts, u: Floats, onward: int) -> None:
    """Start from the backup's control, and give back each input of u that does no harm."""
    differing = differences(u, space.fallback)
    groups, seen = differing if differing <= _ONE_BY_ONE else _GROUPS, 0
    for c in range(len(u)):
        differs = u[c] != space.fallback[c]
        forecasts.group[c] = seen % groups if differs else -1
        forecasts.wanted[c], u[c], seen = u[c], space.fallback[c], seen + differs
    _forecast(rules, space, u, onward, forecasts.kept)
    for group in range(groups):
        for c in range(len(u)):
            if forecasts.group[c] == group:
                u[c] = forecasts.wanted[c]
        harm = _weigh(rules, space, forecasts, u, onward)
        if groups < differing:
            _apportion(rules, space, forecasts, group)
            for c in range(len(u)):
                if forecasts.charge[c] > forecasts.tie:
                    u[c] = space.fallback[c]
            harm = _weigh(rules, space, forecasts, u, onward)
        if harm <= forecasts.tie:
            for row in range(len(forecasts.kept)):
                copy(forecasts.tried[row], forecasts.kept[row])
        else:
            for c in range(len(u)):
                if forecasts.group[c] == group:
                    u[c] = space.fallback[c]

"""The MILP of one step, built once for a certificate.

Its trace is the history, then the H predicted states, then the states of an ending. The last
prediction must lie below the ending's first state, and every window that reaches past the present
must hold. Only the windows that end within the horizon count toward the robustness ρ.

The controls must also fit those of the ending: keep the timing rules across the joint, lose the
same time there as its bounds allow for, and leave no red clock older than it serves in time.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from monoenv.numeric import Floats, floats, ints
from monoenv.stl.normal_form import Obligation, obligations, with_past
from monoenv.systems import System
from monoenv.systems.controls import Choice, values_of
from synthesis.certificate import Certificate
from synthesis.invariant.rejoin import loses_alike
from synthesis.milp.controls import (
    Flags,
    StepInputs,
    encode_clock,
    encode_timing,
    free_inputs,
    timer_flags,
)
from synthesis.milp.dynamics import encode_below, encode_run
from synthesis.milp.model import ONE, ZERO, Model, State, Term, total
from synthesis.milp.program import Effort, Status
from synthesis.milp.stl import Trace
from synthesis.milp.template import Box, Template, columns
from synthesis.mpc.plans import Cost, Forecaster, Moment
from synthesis.red_limits import clocked, max_clocks


@dataclass(frozen=True, eq=False)
class Ending:
    """A terminal box, and what follows it.

    Attributes:
        states: The box's corner, and bounds on the states that the formula reads after it.
        controls: Those that follow, which the timing rules must allow; None for any.
        before: The control after which the bounds hold for those; None for any.
    """

    states: Floats
    controls: Floats | None
    before: Floats | None


@dataclass(frozen=True, eq=False)
class Proposal:
    """What a solver answered: if it found anything, H controls and the phase that they end in."""

    status: Status
    controls: Floats | None = None
    phase: int = 0


def _reach(choice: Choice) -> int:
    """The number of steps over which a timing rule acts."""
    return max(choice.min_dwell, choice.clearance) + 1


def _mix(flags: Sequence[Term], values: Iterable[float]) -> Term:
    """Return the value whose flag is 1, or 0 if none is."""
    return total(flag * float(value) for flag, value in zip(flags, values, strict=False))


def _alike(system: System, c: int, before: Floats, first: Floats) -> NDArray[np.bool_]:
    """Mark each value of a choice after which `first` loses the same time as after `before`."""
    alike = loses_alike(system, c, ints([before[c]]), ints([first[c]]))[0]
    return np.asarray(alike[-len(values_of(system.controls.choices[c])) :])


def _joined(parts: Iterable[ArrayLike]) -> Floats:
    return np.concatenate([np.ravel(part) for part in parts], dtype=np.float64)


class Problem:
    """The model of a cost for a certificate. It is set to a moment, and then given an ending.

    Args:
        choosing: Whether the model itself may choose among the boxes of the cycle.

    Attributes:
        memory: The formula's horizon, h.
        lead: How many controls an ending needs.
    """

    def __init__(self, certificate: Certificate, cost: Cost, choosing: bool) -> None:
        scenario, model, system = certificate.scenario, Model(), certificate.scenario.system
        self._system, self._cost, self._period = system, cost, certificate.period * choosing
        duties = with_past(obligations(scenario.requirement))
        self.memory = max((duty.horizon for duty in duties), default=0)
        self._timed = [(c, v) for c, v in enumerate(system.controls.choices) if v.timed]
        space = system.controls
        reaches = (_reach(choice) for _, choice in self._timed)
        self.lead = max([self.memory, *reaches, *space.red_limits[:, 1].tolist()])
        read = frozenset().union(*(duty.formula.variables for duty in duties if duty.horizon))
        self._kept = ints(i for i, name in enumerate(system.state_names) if name in read)

        # The parameters that a moment sets, and those that an ending does, in their order.
        known: list[Term] = []
        wanted = [model.binary() for _ in range(self._period + 1)]
        *phases, given = wanted
        model.equal(total(wanted), 1)

        def state(parameters: list[Term], indices: Iterable[int]) -> State:
            made = {i: model.variable(0, system.ceiling[i]) for i in indices}
            parameters += made.values()
            return [made.get(i, ZERO) for i in range(len(system.ceiling))]

        def flags(parameters: list[Term], choice: Choice) -> Flags:
            made = {value: model.variable(0, 1) for value in values_of(choice)}
            parameters += made.values()
            return made

        everything = range(len(system.ceiling))
        past = [state(known, self._kept) for _ in range(self.memory)]
        inputs = [free_inputs(model, system.controls) for _ in range(cost.horizon)]
        start = state(known, everything)
        held = {c: flags(known, space.choices[c]) for c in space.costly}
        last = StepInputs(tuple(held.get(c, {}) for c in range(len(space.choices))), ())
        run = encode_run(model, scenario, start, inputs, before=last, reused=False)
        corner = state(wanted, everything)
        future = [state(wanted, self._kept) for _ in range(self.memory)]
        encode_below(model, run.states[-1], corner)

        steps = (len(certificate.prefix) + np.arange(self._period + self.lead + 1)).tolist()
        bounds = certificate.bounds[[certificate.position(k) for k in steps]]
        self._boxes = np.minimum(bounds, system.ceiling)
        cycle = np.array([certificate.control(k) for k in steps])
        for i, top in enumerate(system.ceiling if choosing else ()):
            model.at_most(corner[i], _mix(phases, self._boxes[:, i]) + given * top)
            for k, later in enumerate(future if i in self._kept else (), 1):
                model.at_most(_mix(phases, self._boxes[k:, i]), later[i])
        for c, choice in self._timed:
            before = [flags(known, choice) for _ in range(_reach(choice))]
            after = [flags(wanted, choice) for _ in range(_reach(choice))]
            for k, step in enumerate(after):
                model.equal(total(step.values()), 1)
                for value, flag in step.items():
                    model.at_most(_mix(phases, cycle[k:, c] == value), flag)
            encode_timing(model, choice, [*before, *(u.choices[c] for u in inputs), *after])
        for c in space.costly:
            allowed = flags(wanted, space.choices[c])
            fits = [
                _alike(system, c, certificate.cycle[k - 1], cycle[k]) for k in range(self._period)
            ]
            for v, (value, flag) in enumerate(inputs[-1].choices[c].items()):
                model.at_most(flag, allowed[value])
                model.at_most(flag, _mix(phases, (fit[v] for fit in fits)) + given)
        oldest = [max_clocks(space, cycle[k:]) for k in range(self._period)]
        for i, light in enumerate(clocked(space)):
            known.append(model.variable(0, light.max_red))
            wanted.append(model.variable(0, light.max_red))
            clock = encode_clock(model, light, known[-1], inputs, light.max_red)[-1]
            model.at_most(clock, wanted[-1])
            model.at_most(clock, _mix(phases, (row[i] for row in oldest)) + given * light.max_red)

        trace = Trace(model, system.state_names, past + run.states + future)
        rho = self._encode_windows(model, trace, duties, known)
        delay = total(d * weight for d, weight in zip(run.delays, cost.discounts, strict=True))
        model.minimise(delay - cost.robustness_weight * rho)
        self._known, self._wanted = columns(known), columns(wanted)
        self._rho = columns([] if rho.is_constant else [rho])
        outputs = [delay, _mix(phases, range(self._period))]
        outputs += (x for predicted in run.states[1:] for x in predicted)
        self._first_control = len(outputs)
        self._template = Template(model, outputs + [v for u in inputs for v in u.vector])

    def _encode_windows(
        self, model: Model, trace: Trace, duties: Sequence[Obligation], known: list[Term]
    ) -> Term:
        """Require each window that is due, and return ρ. Windows start relative to the present."""
        horizon = self._cost.horizon
        windows = [(d, k) for d in duties for k in range(1 - d.horizon, horizon + 1)]
        self._optional = [(d, k) for d, k in windows if d.end is not None or d.start > k]
        due = {window: model.binary() for window in self._optional}
        known += due.values()
        scored = {
            (d, k): trace.span([(d.formula, self.memory + k)])[1]
            for d, k in windows
            if self._cost.robustness_weight and k + d.horizon <= horizon
        }
        highest = max((top for top in scored.values() if top < math.inf), default=0.0)
        highest = min([highest, *(top for window, top in scored.items() if window not in due)])
        rho = model.variable(0, max(highest, 0.0))
        for window in windows:
            duty, k = window
            margin = rho if window in scored else ZERO
            trace.require([(duty.formula, self.memory + k)], margin, due.get(window, ONE))
        return rho

    def at(self, now: Moment) -> Box | None:
        """Return the model's bounds at a moment, or None if they show that no plan is feasible."""
        history = np.minimum(now.history, self._system.ceiling)
        space, values = self._system.controls, [history[:-1, self._kept], history[-1]]
        for c in space.costly:
            taken = math.nan if now.before is None else now.before[c]
            values.append(floats(value == taken for value in values_of(space.choices[c])))
        for (_, choice), timer in zip(self._timed, now.timers.tolist(), strict=True):
            held = floats(f.low for flags in timer_flags(choice, timer) for f in flags.values())
            values += [np.zeros(_reach(choice) * len(values_of(choice)) - len(held)), held]
        reds = np.minimum(now.reds, space.red_limits[:, 1])
        known = _joined([*values, reds, [duty.is_due(now.time + k) for duty, k in self._optional]])
        return self._template.narrowed(self._template.box, self._known, known, known)

    def least_states(self, box: Box) -> Floats:
        """Return a lower bound on each predicted state."""
        return self._template.least(box)[2 : self._first_control].reshape(self._cost.horizon, -1)

    def _ended(self, box: Box, ending: Ending | None) -> Box | None:
        given, period = [ending is not None], self._period
        ends: list[tuple[ArrayLike, ArrayLike]] = [([0] * period, [ending is None] * period)]
        ends.append((given, given))
        for k in range(self.memory + 1):
            states = self._boxes[k : k + period] if ending is None else ending.states[k : k + 1]
            states = np.minimum(states, self._system.ceiling)[:, self._kept if k else slice(None)]
            ends.append((states.min(axis=0), states.max(axis=0)))
        for c, choice in self._timed:
            values, steps = np.array(values_of(choice)), _reach(choice)
            if ending is None or ending.controls is None:
                ends.append((np.zeros((steps, len(values))), np.ones((steps, len(values)))))
            else:
                ends.append((taken := ending.controls[:steps, c, None] == values, taken))
        ends += ((fixed, fixed) for fixed in self._joint(ending))
        return self._template.narrowed(box, self._wanted, *map(_joined, zip(*ends, strict=True)))

    def _joint(self, ending: Ending | None) -> list[ArrayLike]:
        """Return what an ending allows: each costly choice's last values, and the oldest clocks."""
        system, space = self._system, self._system.controls
        if ending is None or ending.controls is None or ending.before is None:
            every = (np.ones(len(values_of(space.choices[c]))) for c in space.costly)
            return [*every, space.red_limits[:, 1]]
        alike = (_alike(system, c, ending.before, ending.controls[0]) for c in space.costly)
        return [*alike, max_clocks(space, ending.controls)]

    def solve(
        self,
        forecaster: Forecaster,
        now: Moment,
        start: Box,
        ending: Ending | None,
        solver: str,
        effort: Effort,
    ) -> Proposal:
        """Plan to end in `ending`, or with None in any box of the cycle. `start` is `at(now)`."""
        template, space = self._template, self._system.controls
        box = self._ended(start, ending)
        if box and len(self._rho):
            # The formula falls as states rise, and no delay is below the least.
            most = forecaster.robustness(now, self.least_states(box))
            if math.isfinite(most):
                least = (template.least(box)[0] - effort.cutoff) / self._cost.robustness_weight
                box = template.narrowed(box, self._rho, floats([least]), floats([most]))
        if box is None:
            return Proposal(Status.INFEASIBLE)
        solution = template.solve(box, solver, effort)
        if solution.x is None:
            return Proposal(solution.status)
        rows = solution.x[self._first_control :].reshape(-1, len(space))
        controls = np.clip(rows, space.lowest, space.highest) + 0.0
        return Proposal(solution.status, controls, round(solution.x[1]))

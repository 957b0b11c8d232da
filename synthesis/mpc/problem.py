"""The MILP of one step, built once for a certificate.

Its signal is the history, then the H predicted states, then the states of an ending. The last
prediction must lie below the ending's first state, and every window that reaches past the present
must hold. Only the windows that end within the horizon count toward the robustness ρ.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from monoenv.numeric import Floats, floats, ints
from monoenv.stl.normal_form import Obligation, obligations
from monoenv.systems.controls import Choice
from synthesis.certificate import Certificate
from synthesis.milp.controls import Flags, encode_timing, free_inputs, timer_flags, values_of
from synthesis.milp.dynamics import encode_below, encode_run
from synthesis.milp.model import ONE, ZERO, Model, State, Term, total
from synthesis.milp.program import Effort, Status
from synthesis.milp.stl import Signal
from synthesis.milp.template import Template
from synthesis.mpc.plans import Cost, Moment


@dataclass(frozen=True, eq=False)
class Ending:
    """A terminal box, and what follows it.

    Attributes:
        states: The box's corner, and bounds on the states that the formula reads after it.
        controls: Those that follow, which the timing rules must allow; None for any.
    """

    states: Floats
    controls: Floats | None


@dataclass(frozen=True, eq=False)
class Proposal:
    """What a solver answered: if it found anything, H controls and the phase that they end in."""

    status: Status
    controls: Floats | None = None
    phase: int = 0


def _reach(choice: Choice) -> int:
    """The number of steps over which a timing rule acts."""
    return max(choice.min_dwell, choice.clearance) + 1


class Problem:
    """The model of `cost` for a certificate.

    Attributes:
        memory: The formula's horizon, h.
        lead: How many controls an ending needs.
    """

    def __init__(self, certificate: Certificate, cost: Cost) -> None:
        scenario, model = certificate.scenario, Model()
        self._system = system = scenario.system
        self._horizon, self._period = cost.horizon, certificate.period
        duties = obligations(scenario.requirement)
        self.memory = max((duty.horizon for duty in duties), default=0)
        self._timed = [(c, v) for c, v in enumerate(system.controls.choices) if v.timed]
        self.lead = max([self.memory, *(_reach(choice) for _, choice in self._timed)])
        read = frozenset().union(*(duty.formula.variables for duty in duties if duty.horizon))
        self._remembered = ints(i for i, name in enumerate(system.state_names) if name in read)
        self._parameters: list[Term] = []  # in the order in which `_bounds` yields their values

        steps = len(certificate.prefix) + np.arange(certificate.period + self.lead)
        self._boxes = certificate.bounds[[certificate.position(k) for k in steps]]
        self._boxes = np.minimum(self._boxes, system.ceiling)
        *phases, given = self._declare(model.binary() for _ in range(certificate.period + 1))
        model.equal(total([*phases, given]), 1)

        past = [self._remembered_state(model) for _ in range(self.memory)]
        start = self._declare(model.variable(0, top) for top in system.ceiling)
        inputs = [free_inputs(model, system.controls) for _ in range(cost.horizon)]
        run = encode_run(model, scenario, start, inputs, reused=False)
        corner = self._declare(model.variable(0, top) for top in system.ceiling)
        encode_below(model, run.states[-1], corner)
        for i, top in enumerate(system.ceiling):
            model.at_most(corner[i], _mix(phases, self._boxes[:, i]) + given * top)
        future = [self._remembered_state(model) for _ in range(self.memory)]
        for k, state in enumerate(future, 1):
            for i in self._remembered:
                model.at_most(_mix(phases, self._boxes[k:, i]), state[i])

        cycle = np.array([certificate.control(k) for k in steps])
        for c, choice in self._timed:
            before, after = self._flags(model, choice), self._flags(model, choice)
            for k, flags in enumerate(after):
                model.equal(total(flags.values()), 1)
                for value, flag in flags.items():
                    model.at_most(_mix(phases, cycle[k:, c] == value), flag)
            encode_timing(model, choice, [*before, *(step.choices[c] for step in inputs), *after])

        signal = Signal(model, system.state_names, past + run.states + future)
        rho = self._encode_windows(model, signal, duties, bool(cost.robustness_weight))
        delay = total(
            term * weight for term, weight in zip(run.delays, cost.discounts, strict=True)
        )
        model.minimise(delay - cost.robustness_weight * rho)
        outputs = [term for step in inputs for term in step.vector]
        outputs.append(_mix(phases, np.arange(certificate.period)))
        self._template = Template(model, self._parameters, outputs)
        del self._parameters

    def _declare(self, variables: Iterator[Term]) -> list[Term]:
        self._parameters += (made := list(variables))
        return made

    def _remembered_state(self, model: Model) -> State:
        state = [ZERO] * len(self._system.state_names)
        for i in self._remembered:
            self._parameters.append(x := model.variable(0, self._system.ceiling[i]))
            state[i] = x
        return state

    def _flags(self, model: Model, choice: Choice) -> list[Flags]:
        values = values_of(choice)
        steps = (self._declare(model.variable(0, 1) for _ in values) for _ in range(_reach(choice)))
        return [dict(zip(values, flags, strict=True)) for flags in steps]

    def _encode_windows(
        self, model: Model, signal: Signal, duties: Sequence[Obligation], robust: bool
    ) -> Term:
        """Require each window that is due, and return ρ. Windows start relative to the present."""
        windows = [(d, k) for d in duties for k in range(1 - d.horizon, self._horizon + 1)]
        self._optional = [(d, k) for d, k in windows if d.end is not None or k < d.start]
        switches = self._declare(model.binary() for _ in self._optional)
        due = dict(zip(self._optional, switches, strict=True))
        scored = {
            (d, k): signal.span([(d.formula, self.memory + k)])[1]
            for d, k in windows
            if robust and k + d.horizon <= self._horizon
        }
        highest = max((top for top in scored.values() if top < math.inf), default=0.0)
        highest = min([highest, *(top for window, top in scored.items() if window not in due)])
        rho = model.variable(0, max(highest, 0.0))
        for window in windows:
            duty, k = window
            margin = rho if window in scored else ZERO
            signal.require([(duty.formula, self.memory + k)], margin, due.get(window, ONE))
        return rho

    def _bounds(self, now: Moment, ending: Ending | None) -> Iterator[tuple[Floats, Floats]]:
        """Yield the intervals of the parameters."""
        ceiling, period, kept = self._system.ceiling, self._period, self._remembered
        given = [ending is not None]
        yield floats([0] * period + given), floats([ending is None] * period + given)
        history = np.minimum(now.history, ceiling)
        known = np.append(history[:-1, kept], history[-1])
        yield known, known
        for k in range(self.memory + 1):
            states = self._boxes[k : k + period] if ending is None else ending.states[k : k + 1]
            states = np.minimum(states, ceiling)[:, kept if k else slice(None)]
            yield states.min(axis=0), states.max(axis=0)
        for (c, choice), timer in zip(self._timed, now.timers.tolist(), strict=True):
            values, steps = np.array(values_of(choice)), _reach(choice)
            before = floats(f.low for flags in timer_flags(choice, timer) for f in flags.values())
            before = np.append(np.zeros(steps * len(values) - len(before)), before)
            yield before, before
            if ending is None or ending.controls is None:
                yield np.zeros_like(before), np.ones_like(before)
            else:
                after = floats((ending.controls[:steps, c, None] == values).ravel())
                yield after, after
        due = floats(is_due(duty, now.time + k) for duty, k in self._optional)
        yield due, due

    def solve(self, now: Moment, ending: Ending | None, solver: str, effort: Effort) -> Proposal:
        """Plan to end in `ending`, or with None in any box of the certificate's cycle."""
        low, high = map(np.concatenate, zip(*self._bounds(now, ending), strict=True))
        solution, space = self._template.solve(low, high, solver, effort), self._system.controls
        if solution.x is None:
            return Proposal(solution.status)
        controls = np.clip(solution.x[:-1].reshape(-1, len(space)), space.lowest, space.highest)
        return Proposal(solution.status, controls + 0.0, round(solution.x[-1]))


def is_due(duty: Obligation, time: int) -> bool:
    """Whether the window that starts at `time` must hold."""
    return duty.start <= time and (duty.end is None or time <= duty.end)


def _mix(flags: Sequence[Term], values: np.ndarray) -> Term:
    """Return the value whose flag is 1, or 0 if none is."""
    return total(flag * float(value) for flag, value in zip(flags, values, strict=False))

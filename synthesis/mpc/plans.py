"""Plans, and the simulation that decides whether one is safe. No solver is trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from monoenv.numeric import Floats, Ints
from monoenv.systems.controls import ControlSpace
from synthesis.invariant import InvariantSet
from synthesis.invariant.kernels import backup_control
from synthesis.red_limits import red_clocks


@dataclass(frozen=True)
class Cost:
    """The paper's cost over `horizon` steps: Σ γᵏ delayₖ − ζ ρ."""

    horizon: int
    robustness_weight: float
    discount: float

    @property
    def discounts(self) -> Floats:
        return self.discount ** np.arange(self.horizon, dtype=np.float64)


@dataclass(frozen=True, eq=False)
class Moment:
    """All that decides the future at step `time`.

    Attributes:
        history: The states that the formula still remembers, oldest first, and the present one.
        timers: One row for each timed choice.
        reds: The clock of each row of the controls' `red_limits`.
        before: The control of the step before; None at step 0.
    """

    time: int
    history: Floats
    timers: Ints
    reds: Ints
    before: Floats | None

    @property
    def state(self) -> Floats:
        return np.asarray(self.history[-1])


@dataclass(frozen=True, eq=False)
class Plan:
    """Some controls, and then the certificate's cycle from `phase` on."""

    controls: Floats
    phase: int

    def shifted(self) -> Self:
        return replace(self, controls=self.controls[1:])


def timers_after(space: ControlSpace, timers: Ints, controls: Floats) -> Ints | None:
    """Return the timers after some controls, or None if these break a timing rule."""
    after = timers.copy()
    for k, c in enumerate(space.timing[:, 0].tolist()):
        for value in controls[:, c].tolist():
            if (timer := space.choices[c].after(tuple(after[k].tolist()), int(value))) is None:
                return None
            after[k] = timer
    return after


@dataclass(frozen=True)
class Forecaster:
    """Simulates plans under the demand bound, rounding up."""

    invariant: InvariantSet
    cost: Cost

    def extended(self, now: Moment, plan: Plan, steps: int) -> Plan:
        """Return the same plan with at least `steps` of its controls written out."""
        sets, certificate = self.invariant, self.invariant.certificate
        space, rows, phase = certificate.scenario.system.controls, [plan.controls], plan.phase
        timers = now.timers
        for _ in range(steps - len(plan.controls)):
            after = timers_after(space, timers, rows[-1])
            assert after is not None, "a stored plan obeys the timing rules"
            timers = after
            rows.append(np.empty((1, len(space))))
            position = len(certificate.prefix) + phase
            backup_control(sets.model, sets.tables, position, timers, rows[-1][0])
            phase = (phase + 1) % certificate.period
        return Plan(np.vstack(rows), phase)

    def run(self, now: Moment, controls: Floats) -> tuple[Floats, Floats]:
        """Return the worst-case states, the present one included, and the delays."""
        scenario = self.invariant.certificate.scenario
        system, demand = scenario.system, scenario.demand_bound
        return system.simulate(now.state, controls, demand, upper=True, before=now.before)

    def robustness(self, now: Moment, states: Floats) -> float:
        """Return the least robustness of the windows that end at the states after `now`."""
        monitor, past = self.invariant.monitor, len(now.history)
        signal = np.vstack([now.history, states])
        margins = monitor.run(signal, now.time + 1 - past, monitor.blank.copy())
        return float(margins[past:].min(initial=math.inf))

    def price(self, now: Moment, plan: Plan) -> float:
        states, delays = self.run(now, plan.controls[: self.cost.horizon])
        rho = self.robustness(now, states[1:])
        reward = self.cost.robustness_weight * rho if math.isfinite(rho) else 0.0
        return float(delays @ self.cost.discounts) - reward

    def after(self, now: Moment, controls: Floats) -> Moment | None:
        """Return the worst case after some controls, or None if it breaks a rule on the way."""
        space = self.invariant.certificate.scenario.system.controls
        states = self.run(now, controls)[0][1:]
        timers = timers_after(space, now.timers, controls)
        if timers is None or not self.robustness(now, states) >= -self.invariant.monitor.tolerance:
            return None
        if not len(controls):
            return now
        reds = red_clocks(space, now.reds, controls)
        if (reds > space.red_limits[:, 1]).any():
            return None
        history = np.vstack([now.history, states])[len(states) :]
        return Moment(now.time + len(controls), history, timers, reds[-1], controls[-1])

    def backup(self, now: Moment, phase: int | None) -> int | None:
        """Return a phase from which the cycle is safe for ever, trying only `phase` if given."""
        return self.invariant.backup(
            now.history, phase, time=now.time, timers=now.timers, reds=now.reds
        )

    def safe_plan(self, now: Moment, controls: Floats, phases: Sequence[int | None]) -> Plan | None:
        """Return a plan that starts with `controls` and is safe for ever, if a phase gives one."""
        if (end := self.after(now, controls)) is not None:
            for wanted in phases:
                if (phase := self.backup(end, wanted)) is not None:
                    return Plan(controls, phase)
        return None

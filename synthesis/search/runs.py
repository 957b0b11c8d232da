"""Score any system's controls by simulating the worst case, and improve them by local search."""

import math
import random
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from monoenv.jit import packed
from monoenv.limits import MAX_PERIOD
from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from monoenv.scenario.monitors import requirement_monitor
from monoenv.stl.normal_form import Obligation, obligations
from monoenv.systems.controls import CLEAR, ControlSpace
from monoenv.systems.kernels import drive_size
from synthesis.clock import Clock
from synthesis.red_limits import limit_table
from synthesis.search.run_kernels import Buffers, Setting, run

Objective = Literal["feasibility", "robustness", "delay"]

_CALL_WORK = 5_000


def is_global(due: Iterable[Obligation]) -> bool:
    """Whether every obligation is due at every step."""
    return all(duty.start == 0 and duty.end is None for duty in due)


class Score(NamedTuple):
    """Lower is better. The formula holds when `fault` is 0."""

    fault: float
    cost: float


class Runs:
    """Worst-case runs of one scenario.

    Attributes:
        work: The effort spent on them so far.
        transient: A fair length for a prefix. It is 0 if no prefix can help: from an empty start,
            a run stays below its orbit, and the formula asks the same of every step.
    """

    def __init__(self, scenario: Scenario, objective: Objective, clock: Clock) -> None:
        self.scenario, self.objective, self.clock, self.work = scenario, objective, clock, 0
        system, due = scenario.system, obligations(scenario.requirement)
        self.monitor = monitor = requirement_monitor(scenario)
        self.transient = 0
        if scenario.initial_state.any() or not is_global(due):
            self.transient = min(max(monitor.settle, 8), MAX_PERIOD)
        n, space = len(system.state_names), system.controls
        setting = Setting(
            scenario.initial_state.copy(),
            scenario.demand_bound.copy(),
            monitor.blank,
            space.timing,
            limit_table(space, space.strictest_lights),
            monitor.settle + max((duty.horizon for duty in due), default=0),
        )
        buffers = Buffers(
            state=np.zeros(n),
            after=np.zeros(n),
            lap_start=np.zeros(n),
            flow=np.zeros(n),
            drive=np.zeros(drive_size(system.dynamics, len(space))),
            control=np.zeros(len(space)),
            memory=monitor.blank.copy(),
            values=monitor.buffer(),
            timers=space.first_timers(),
        )
        self._fixed = packed(system.dynamics), packed(monitor.program), packed(setting)
        self._buffers = packed(buffers)
        sizes = n, len(monitor.program.clause_number), len(buffers.values)
        pieces = system.dynamics.piecewise
        self._step_work = sum(sizes) + (len(pieces.column) if pieces else 0) + 10

    def score(self, controls: Floats, prefix: int) -> Score:
        """Score rows of controls, of which all after the first `prefix` repeat for ever."""
        fault, least, delay, steps = run(*self._fixed, controls, prefix, self._buffers)
        self.work += steps * self._step_work + _CALL_WORK
        return Score(fault, {"robustness": -least, "delay": delay}.get(self.objective, 0.0))

    def improve(
        self, controls: Floats, prefix: int, work: int, *, free: int | None = None
    ) -> Floats:
        """Return the best controls that annealing finds by changing the first `free` rows."""
        rng, first = random.Random(self.work), self.work
        best, score = controls, self.score(controls, prefix)
        record = score
        while (spent := (self.work - first) / work) < 1 and not self.clock.expired:
            if not record.fault and self.objective == "feasibility":
                break
            trial = controls.copy()
            for _ in range(rng.choice((1, 1, 2))):
                _mutate(trial[:free], self.scenario.system.controls, rng)
            new = self.score(trial, prefix)
            allowance = -0.1 * (1 - spent) ** 2 * math.log(1 - rng.random())
            if new <= (score.fault * (1 + 2 * allowance), score.cost + allowance * abs(score.cost)):
                controls, score = trial, new
                if new < record:
                    best, record = trial, new
        return best


def _mutate(rows: Floats, space: ControlSpace, rng: random.Random) -> None:
    """Shift one input, swap two of its steps, or repaint a stretch of it."""
    c, steps = rng.randrange(len(space)), len(rows)
    column, at, kind = rows[:, c], rng.randrange(steps), rng.random()
    length = rng.randint(1, rng.randint(1, steps))
    if kind < 0.1:
        column[:] = np.roll(column, rng.choice((-length, length)))
    elif kind < 0.3:
        column[at], column[at - length] = column[at - length], column[at]
    elif c < len(space.choices):
        choice = space.choices[c]
        stretch = [rng.randrange(len(choice.options))] * max(length, choice.min_dwell)
        before, after = ([CLEAR] * choice.clearance * (rng.random() < 0.7) for _ in range(2))
        for k, value in enumerate(before + stretch + after):
            column[(at + k) % steps] = value
    else:
        top = space.levels[c - len(space.choices)].maximum
        nearby = column[at] + top * rng.gauss(0, 10 ** rng.uniform(-3, -0.5))
        level = rng.choice((0.0, top, top * rng.random(), nearby, nearby, nearby))
        column[np.arange(at, at + length) % steps] = min(max(float(f"{level:.4g}"), 0.0), top)

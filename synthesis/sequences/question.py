"""The MILP for one shape of open-loop sequence: a prefix, and then a cycle or nothing.

The run is that of the largest demand. Where the cycle begins it may step up to any higher state,
as a certificate's bounds may. So the MILP is feasible exactly when a certificate of that shape
exists, also for a run that only nears its orbit from below.

Where junctions lose time at a change, the cycle's first step follows other phases in the first lap
than in the later ones. So that step is written out once, and the certificate's cycle begins after
it. Any certificate can be unrolled in this way, so a no covers them all.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monoenv.scenario import Scenario
from monoenv.stl.normal_form import Obligation
from synthesis.milp.caps import state_caps
from synthesis.milp.controls import StepInputs, encode_controls, encode_red_limit, free_levels
from synthesis.milp.dynamics import Trajectory, encode_below, encode_run
from synthesis.milp.frames import FINEST, Frame, unit_of
from synthesis.milp.model import ZERO, Model, State, Term, constants
from synthesis.milp.stl import Due, Trace
from synthesis.sequences.objectives import Goal


@dataclass(frozen=True)
class Question:
    """Do `prefix` controls, and then `period` more for ever, meet the duties?

    Attributes:
        period: 0 for a run that ends. An endless duty is then due while its window fits.
        least: The robustness that the duties must have. The region is always kept.
        anchored: False for a cycle alone, which any prefix may have led to. Its first step then
            follows its last.
    """

    scenario: Scenario
    duties: tuple[Obligation, ...]
    prefix: int
    period: int
    goal: Goal
    least: float = 0.0
    anchored: bool = True

    @property
    def lead(self) -> int:
        """The length of the certificate's prefix."""
        unrolled = self.period and self.anchored and self.scenario.system.controls.costly
        return self.prefix + bool(unrolled)

    @property
    def dues(self) -> list[Due]:
        def times(duty: Obligation) -> range:
            if duty.end is not None:
                return range(duty.start, duty.end + 1)
            if self.period:
                return range(duty.start, max(duty.start, self.lead) + self.period)
            return range(duty.start, self.prefix - duty.horizon + 1)

        return [(duty.formula, t) for duty in self.duties for t in times(duty)]

    def inputs(self, model: Model, frame: Frame) -> list[StepInputs]:
        """Return the certificate's controls, under the timing rules and the red limits."""
        space, loop = frame.scenario.system.controls, self.prefix if self.period else None
        steps = self.prefix + self.period
        inputs = encode_controls(model, space, steps, loop=loop, anchored=self.anchored)
        for light in space.strictest_lights:
            encode_red_limit(model, light, inputs, loop)
        if self.lead > self.prefix:  # a meter's rate acts on one state only
            inputs.append(StepInputs(inputs[self.prefix].choices, free_levels(model, space)))
        return inputs

    def before(self, inputs: Sequence[StepInputs], step: int) -> StepInputs | None:
        """Return the control that a step follows, if any."""
        return inputs[step - 1] if step or not self.anchored else None

    def trace(self, model: Model, states: Sequence[State], prefix: int) -> Trace:
        """Return the trace of a run's states, the one after the last control included."""
        names = self.scenario.system.state_names
        if self.period:
            return Trace(model, names, states[:-1], loop=prefix)
        return Trace(model, names, states)


@dataclass(frozen=True)
class Encoding:
    """A question's model, in the units of a frame.

    Attributes:
        states: One before each control, and one after the last.
        unit: That of the objective.
        reach: The objective, in its unit, from which a start outside the frame may do better.
        finest: The least size of an optimum that the unit resolves.
    """

    frame: Frame
    model: Model
    inputs: list[StepInputs]
    start: State
    states: list[State]
    objective: Term
    unit: float
    reach: float
    finest: float


def encode(
    question: Question, frame: Frame, guard_room: float = 0.0, formula_room: float = 0.0
) -> Encoding:
    """Build the model. With room to spare, it is no proof if it is infeasible."""
    scenario, prefix, period = frame.scenario, question.lead, question.period
    system, goal, model = scenario.system, question.goal, Model(proving=True)
    inputs = question.inputs(model, frame)
    start = constants(scenario.initial_state)
    if goal.moves_start:
        tops = map(max, scenario.initial_state, frame.tops)
        start = model.variables(scenario.initial_state, tops)
    dues = frame.dues(question.dues)
    caps = state_caps(dues if question.least >= 0 else ())

    def capped(state: State, t: int) -> State:
        tops = (caps.get((name, t), math.inf) for name in system.state_names)
        pairs = zip(state, tops, strict=True)
        return [model.define(x, 0, top) if x.low < top < x.high else x for x, top in pairs]

    def run_from(state: State, steps: range) -> Trajectory:
        run = Trajectory([capped(state, steps.start)], [])
        for t in steps:
            x, before = run.states[-1], question.before(inputs, t)
            step = encode_run(
                model, scenario, x, [inputs[t]], before=before, reused=False, margin=guard_room
            )
            run.states.append(capped(step.states[-1], t + 1))
            run.delays.extend(step.delays)
        return run

    counted = run_from(start, range(prefix))
    states = counted.states
    if period:
        floor = [x.low for x in states[-1]]
        entry = model.variables(floor, map(max, floor, frame.entry_tops(states[-1], period)))
        counted = run_from(entry, range(prefix, prefix + period))
        encode_below(model, states[-1], entry)
        encode_below(model, counted.states[-1], entry)
        states = states[:-1] + counted.states

    trace, least = question.trace(model, states, prefix), question.least + formula_room
    region = question.scenario.system.region
    trace.require(frame.dues((region, t) for t in range(len(states) - bool(period))))
    objective, unit, reach, coarse = ZERO, 1.0, math.inf, frame.coarse
    if goal.name == "robustness":
        unit = frame.margin_unit(question.dues)
        scored = frame.dues(question.dues, unit)
        objective = trace.robustness(scored, least)
        coarse |= scored != dues  # the common unit is too large for some predicates
        if scored != dues and least >= 0:
            trace.require(dues, least)
    else:
        trace.require(dues, least)
    weights, cut = goal.weights, np.flatnonzero(frame.lowered * goal.weights)
    if goal.name == "delay":
        objective, unit = frame.delay(counted)
        objective *= 1 / (period or 1)
    elif goal.name == "start":
        objective, unit = frame.weighted(start, weights)
        reach = (weights * frame.units * frame.tops)[cut].min(initial=math.inf) / unit
    elif goal.name == "square":
        unit = unit_of(goal.size(frame.units))
        slopes = weights * unit / frame.units
        objective = model.variable(0, goal.size(frame.tops * frame.units / unit))
        encode_below(model, [objective * slope for slope in slopes], start)
        reach = (frame.tops[cut] / slopes[cut]).min(initial=math.inf)
    model.maximise(objective * goal.sign)
    return Encoding(frame, model, inputs, start, states, objective, unit, reach, FINEST * coarse)

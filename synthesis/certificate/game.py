"""A scenario of equations as a safety game: limits on its variables, and automata for the rest.

A box is an array (2, variables) of its two ends. Every bound here is rounded outward.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from monoenv.errors import located
from monoenv.jit import packed
from monoenv.numeric import Floats, Ints, float_above, indices
from monoenv.scenario import Scenario
from monoenv.stl import formula as f
from monoenv.stl.automaton import BROKEN, automaton_of
from monoenv.stl.normal_form import negation_normal_form, obligations
from monoenv.systems import Choice, EquationSystem
from monoenv.systems.equations.bound_kernels import enclose_all
from monoenv.systems.equations.margins import with_margins
from monoenv.systems.equations.slopes import Monotonicity, Slopes
from monoenv.systems.equations.tape import DIVIDE, LOAD, POWER, Tape, box_for


class Rule(NamedTuple):
    """A conjunct that is no plain limit, or a dwell time.

    Attributes:
        transitions: The next state, for each state and letter.
        margins: The expressions of its conditions, whose bits make the letter.
        choice: For a dwell time, the input whose option is the letter; otherwise -1.
        horizon: For how many steps a window that has begun can still fail.
    """

    subject: f.Formula | str
    transitions: Ints
    margins: range = range(0)
    choice: int = -1
    horizon: int = 0

    def __str__(self) -> str:
        return self.subject if isinstance(self.subject, str) else f"'{self.subject!s:.300}'"


class Input(NamedTuple):
    """The entries of a control that discrete actions give, and what equations read for options."""

    settings: tuple[float, ...]
    options: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Game:
    """Keep each variable from `low` to `high`, and break no rule, whatever the other slots hold.

    Attributes:
        tape: The next value of each variable, and then the margins. Its first slots are the
            variables and the `inputs`. The signs of its slopes hold within the `widened` limits.
        low: The limit of each variable, or the range of any other slot.
        high: The same from above.
        disturbances: The slots that are.
    """

    tape: Tape
    low: Floats
    high: Floats
    inputs: tuple[Input, ...]
    rules: tuple[Rule, ...]
    disturbances: Ints
    monotonicity: Monotonicity = "unproved"
    reversed_variables: tuple[int, ...] = ()

    @property
    def variables(self) -> int:
        return self.tape.variables

    @property
    def limits(self) -> Floats:
        return np.array([self.low[: self.variables], self.high[: self.variables]])

    @property
    def modes(self) -> int:
        """A mode is a state of each rule, as the digits of a number. The last is the lowest."""
        return math.prod(len(rule.transitions) for rule in self.rules)

    @cached_property
    def reads(self) -> list[list[int]]:
        return self.tape.reads()

    @cached_property
    def work(self) -> float:
        """What a step of a box takes, in short expressions. One that is no tree has more passes."""
        tape = self.tape
        weights = np.where((tape.code[:, 0] == DIVIDE) | (tape.code[:, 0] >= POWER), 10, 1)
        operations = np.add.reduceat(weights, tape.first[:-1]) * np.where(tape.tree, 1, 4)
        return float(np.maximum(operations / 80, 1).sum())

    def within(self, limits: Floats) -> Self:
        """Return the game with other limits, which must lie within the `widened` ones."""
        low, high = self.low.copy(), self.high.copy()
        low[: self.variables], high[: self.variables] = limits
        return replace(self, low=low, high=high)

    def widened(self) -> Self:
        """Limits are rounded inward, as a yes needs. A no needs them rounded outward."""
        ranges = self.tape.low[: self.variables], self.tape.high[: self.variables]
        return self.within(np.clip(np.nextafter(self.limits, [[-np.inf], [np.inf]]), *ranges))

    def values(self, controls: Floats) -> Floats:
        """Return what the equations read for a control, or for rows of them."""
        values = np.array(controls, np.float64)
        for c, one in enumerate(self.inputs):
            if one.options:
                values[..., c] = np.take(one.options, values[..., c].astype(np.int64))
        return values

    def step(self, boxes: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Bound the next state and each margin, from each box under the values of the inputs.

        `values` must broadcast to (boxes, 2, inputs), so that an input may have two ends.
        """
        n, box = self.variables, box_for(self.tape)
        box.low[:], box.high[:] = self.low, self.high
        ends = np.empty((len(boxes), 2, n + len(self.inputs)))
        ends[..., :n], ends[..., n:] = boxes, values
        out = np.empty((len(boxes), 2, len(self.tape.result)))
        enclose_all(packed(self.tape), packed(box), ends, out)
        return out[..., :n], out[..., n:]

    def letters(self, margins: Floats, controls: Floats) -> Ints:
        """Return each rule's letter for each row of margins: (rules, rows)."""
        found, n = np.zeros((len(self.rules), len(margins)), np.int64), self.variables
        for letter, rule in zip(found, self.rules, strict=True):
            if rule.choice >= 0:
                letter[:] = controls[..., rule.choice]
            for bit, k in enumerate(rule.margins):
                letter += (margins[:, k - n] >= 0) << bit
        return found

    def successors(self, modes: Ints, letters: NDArray[np.signedinteger]) -> Ints:
        """Return the mode that follows each mode and column of letters, or `BROKEN`."""
        onward, broken, unit = np.zeros_like(modes), np.zeros(len(modes), np.bool_), 1
        for rule, letter in zip(self.rules[::-1], letters[::-1], strict=True):
            state = rule.transitions[modes // unit % len(rule.transitions), letter]
            onward += unit * state
            broken |= state == BROKEN
            unit *= len(rule.transitions)
        return np.where(broken, BROKEN, onward)

    def slots_of(self, rule: Rule) -> list[int]:
        """Return the variables and inputs that a rule is about."""
        if rule.choice >= 0:
            return [self.variables + rule.choice]
        return [slot for k in rule.margins for slot in self.reads[k]]

    def part(self, variables: Sequence[int], inputs: Sequence[int], rules: Sequence[int]) -> Self:
        """Return the game of some variables, in which all others are anywhere in their limits."""
        tape, chosen, own = self.tape, list(variables), []
        for rule in (self.rules[r] for r in rules):
            margins = range(len(chosen), len(chosen) + len(rule.margins))
            choice = inputs.index(rule.choice) if rule.choice >= 0 else -1
            own.append(rule._replace(margins=margins, choice=choice))
            chosen += rule.margins
        read = [slot for k in chosen for slot in self.reads[k]]
        slots = list(dict.fromkeys([*variables, *(self.variables + c for c in inputs), *read]))
        pieces = [np.arange(tape.first[k], tape.first[k + 1]) for k in chosen]
        rows, place = np.concatenate(pieces), {slot: k for k, slot in enumerate(slots)}
        code = tape.code[rows]
        code[code[:, 0] == LOAD, 1] = [place[slot] for slot in read]
        first = indices([0, *map(len, pieces)]).cumsum(dtype=np.uint32)
        expressions = code, tape.number[rows], tape.sign[rows], first
        ranges = tape.low[slots], tape.high[slots], len(variables)
        local = Tape(
            *expressions,
            tape.result[chosen],
            tape.tree[chosen],
            *ranges,
            first[:0],
            tape.option[:0],
        )
        disturbed = np.flatnonzero(np.array(slots) >= len(tape.low) - len(self.disturbances))
        settings = tuple(self.inputs[c] for c in inputs)
        return type(self)(local, self.low[slots], self.high[slots], settings, tuple(own), disturbed)

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for two games only if they are the same but for their names."""
        arrays = *self.tape, self.low, self.high, self.disturbances
        rules = (
            (rule.transitions.tobytes(), rule.transitions.shape, rule.margins, rule.choice)
            for rule in self.rules
        )
        return *(np.asarray(array).tobytes() for array in arrays), self.inputs, *rules


def dwell_state(held: int, age: int, dwell: int) -> int:
    """Return the state of a dwell time's rule, for a choice's timer."""
    return 0 if held < 0 else held * dwell + age


@cache
def _dwell_transitions(options: int, dwell: int) -> Ints:
    choice = Choice("any", tuple(map(str, range(options))), dwell)
    timers = [choice.first_timer, *((o, age + 1) for o in range(options) for age in range(dwell))]
    rows = ([choice.after(timer, option) for option in range(options)] for timer in timers)
    return np.array([[dwell_state(*t, dwell) if t else BROKEN for t in row] for row in rows])


def _built(scenario: Scenario) -> Game:
    system = scenario.system
    assert isinstance(system, EquationSystem)
    n, controls = len(system.state_names), system.controls
    low, high = system.tape.low.copy(), system.tape.high.copy()
    conditions: list[f.Formula] = []
    rules = []
    for duty in obligations(negation_normal_form(scenario.spec)):
        atom, lasting = duty.formula, duty.start == 0 and duty.end is None
        if lasting and isinstance(atom, f.Predicate) and len(atom.terms) == 1:
            ((name, a),) = atom.terms
            if (i := system.slots[name]) < n:
                if a > 0:
                    high[i] = min(high[i], 0.0 - float_above(-atom.bound / a))
                else:
                    low[i] = max(low[i], float_above(atom.bound / a))
                continue
        with located(f"no certificate can hold '{atom!s:.200}'"):
            own, transitions = automaton_of(duty)
        first = n + len(conditions)
        margins, horizon = range(first, first + len(own)), duty.horizon
        rules.append(Rule(atom, transitions, margins, horizon=horizon))
        conditions += own
    for c, choice in enumerate(controls.choices):
        if choice.timed:
            transitions = _dwell_transitions(len(choice.options), choice.min_dwell)
            rules.append(Rule(f"the min_dwell of {choice.name!r}", transitions, choice=c))
    options = [*system.option_values, *([] for _ in controls.levels)]
    inputs = (Input(tuple(s), tuple(o)) for s, o in zip(controls.settings, options, strict=True))
    tape, disturbances = with_margins(system, conditions), np.arange(n + len(controls), len(low))
    game = Game(tape, low, high, tuple(inputs), tuple(rules), disturbances)
    if (low > high).any():
        return game
    slopes = Slopes(tape, (wide := game.widened()).low, wide.high)
    tape.sign[:] = slopes.sign
    monotonicity, reversed_variables = slopes.monotonicity()
    return replace(game, monotonicity=monotonicity, reversed_variables=reversed_variables)


_games: WeakKeyDictionary[Scenario, Game] = WeakKeyDictionary()


def game_of(scenario: Scenario) -> Game:
    """Return the game of a scenario of equations.

    Raises:
        InputError: If the formula is not bounded-global, or one conjunct is too large.
    """
    if scenario not in _games:
        _games[scenario] = _built(scenario)
    return _games[scenario]

"""One step of a piecewise affine system."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from monoenv.numeric import exact
from monoenv.systems import PiecewiseAffineSystem
from synthesis.milp.controls import StepInputs
from synthesis.milp.model import ONE, SLACK, Model, State, Term, constant, constants, total


def _dot(row: Iterable[float], terms: Iterable[Term]) -> Term:
    return total(a * term for a, term in zip(row, terms, strict=True) if a)


def piecewise_step(
    model: Model,
    system: PiecewiseAffineSystem,
    x: State,
    inputs: StepInputs,
    demand: Sequence[float],
    margin: float,
) -> State:
    """Return the next state: that of the first piece that applies, cut to the state's box."""
    w, v = constants(demand), inputs.levels
    images = [
        [
            _dot(a, x) + _dot(b, v) + _dot(e, w) + c
            for a, b, e, c in zip(piece.A, piece.B, piece.E, piece.c, strict=True)
        ]
        for piece in system.pieces
    ]
    images.append(constants(system.state_bound))
    flags = _selection(model, system, x, inputs, margin)
    cases = [(flag, image) for flag, image in zip(flags, images, strict=True) if flag.high > 0.5]

    after = []
    for i, bound in enumerate(system.state_bound):
        low, high = min(y[i].low for _, y in cases), max(y[i].high for _, y in cases)
        value = model.variable(low, high)
        for flag, image in cases:
            model.equal(value, image[i], when=flag)
        _, positive = model.split(value, 0.0)
        after.append(model.split(positive, bound)[0])
    return after


def _selection(
    model: Model, system: PiecewiseAffineSystem, x: State, inputs: StepInputs, margin: float
) -> list[Term]:
    """Return a flag for each piece and one for saturation, of which the one in force is 1."""
    if _one_piece_an_option(system, inputs):
        options = (pair for needs in system.conditions for pair in needs.items())
        return [*(inputs.choices[c][value] for c, value in options), constant(0)]
    flags, remaining = [], ONE
    for piece, needs in zip(system.pieces, system.conditions, strict=True):
        tests = [inputs.choices[c][value] for c, value in needs.items()]
        for row, h in zip(piece.H, piece.h, strict=True):
            tests.append(_holds(model, row, [*x, *inputs.levels], h, margin))
        flags.append(_all(model, [remaining, *tests]))
        remaining = model.define(remaining - flags[-1], 0, 1)
    return [*flags, remaining]


def _one_piece_an_option(system: PiecewiseAffineSystem, inputs: StepInputs) -> bool:
    """Whether the system is simply switched by one choice, whose flags then pick the piece."""
    needs = sorted(list(condition.items()) for condition in system.conditions)
    return not any(piece.h for piece in system.pieces) and any(
        needs == [[(c, value)] for value in flags] for c, flags in enumerate(inputs.choices)
    )


def _holds(model: Model, row: Sequence[float], z: State, bound: float, margin: float) -> Term:
    """Return a flag that is 1 where `row · z < bound`, and 0 where it is above."""
    side = _dot(row, z)
    unsure = model.proving and not margin and abs(side.high - bound) <= SLACK
    if unsure and side.is_constant:  # the state may have been rounded onto the guard
        return model.binary()
    if side.is_constant:
        value = sum((exact(a) * exact(t.low) for a, t in zip(row, z, strict=True)), Fraction(0))
        if not 0 < abs(value - exact(bound)) <= SLACK:  # a near miss may be rounding
            return constant(value <= exact(bound))
        return model.binary()
    if not unsure and (side.high <= bound or side.low > bound + SLACK):
        return constant(side.high <= bound)
    flag = model.binary()
    model.at_most(side, bound - margin, when=flag)
    model.at_most(-side, -bound - margin, when=1 - flag)
    return flag


def _all(model: Model, flags: Sequence[Term]) -> Term:
    """Return the conjunction of binary terms."""
    if any(flag.high < 0.5 for flag in flags):
        return constant(0)
    unsettled = [flag for flag in flags if flag.low < 0.5]
    if len(unsettled) <= 1:
        return unsettled[0] if unsettled else ONE
    result = model.binary()
    for flag in unsettled:
        model.at_most(result, flag)
    model.at_most(total(unsettled) - (len(unsettled) - 1), result)
    return result

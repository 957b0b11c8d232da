"""The checker. Nothing is called certified until it passes here, in exact arithmetic.

Let b be the certificate's bounds, with the cycle's rows repeated for ever. `verify` shows that:

1. the controls obey the timing rules, and leave no light red past its limit;
2. the initial state lies below b[0], and no bound is negative;
3. f(b[k], u[k], w*) ⪯ b[k+1] at each step, and the last bound lies below the cycle's first. Where
   f depends on the control before, the cycle's first step is checked after both that it can have;
4. b meets the formula, whose predicates are lower sets, and stays in the monotone region.

By induction, monotonicity then keeps every run with demand up to w* below b. What holds on b
holds on every signal below it, so each such run meets the formula. A formula that is due once
needs the region only up to its horizon, so later bounds promise nothing.

With tolerances, f is a monotone bound on the step for all values within them, and the region is one
in which none of them lets a link be blocked. So the same induction covers values that vary by step.

A system of equations need not be monotone, and `box_checker` has the argument for it.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache

from monoenv.errors import CertificateError, InputError
from monoenv.numeric import exact
from monoenv.stl import formula as f
from monoenv.stl.normal_form import Obligation, obligations
from synthesis.certificate.box_checker import verify_boxes
from synthesis.certificate.certificate import Certificate

_State = Sequence[Fraction]


class StepError(CertificateError):
    """A certificate fails at a step. The arguments are the step and the cause."""

    def __str__(self) -> str:
        return "step {}: {}".format(*self.args)


def verify(certificate: Certificate) -> None:
    """Check a certificate in exact arithmetic, and raise unless it holds.

    For a system of equations the arithmetic is that of intervals, rounded outward.

    Raises:
        CertificateError: For the first condition that fails, naming its earliest step and the
            predicate.
    """
    if certificate.scenario.system.signed:
        return verify_boxes(certificate)
    _check_timing(certificate)
    _check_reds(certificate)
    return verify_bounds(certificate)


def verify_bounds(certificate: Certificate) -> None:
    """Like `verify`, without the timing rules."""
    scenario = certificate.scenario
    try:
        requirement, evidence = scenario.requirement, scenario.system.monotonicity
    except InputError as error:
        raise CertificateError(str(error)) from None
    if evidence == "assumed" and certificate.monotonicity != "assumed":
        raise CertificateError("it says that monotonicity is proved, but it can only be assumed")
    if not certificate.period and len(certificate.prefix) < requirement.horizon:
        raise StepError(len(certificate.prefix), "the controls end here, but the formula goes on")
    bounds = [[exact(x) for x in state] for state in certificate.bounds.tolist()]
    _check_steps(certificate, bounds)
    check_formula(certificate, bounds, requirement)


def _check_timing(certificate: Certificate) -> None:
    # Within two laps of the cycle, each switch comes up with the whole run that precedes it.
    steps = len(certificate.prefix) + 2 * certificate.period
    controls = [certificate.control(step) for step in range(steps)]
    for c, choice in enumerate(certificate.scenario.system.controls.choices):
        timer = choice.first_timer
        for step, control in enumerate(controls):
            after = choice.after(timer, int(control[c]))
            if after is None:
                raise StepError(
                    step,
                    f"{choice.name!r} breaks its minimum green of {choice.min_dwell} "
                    f"or its clearance of {choice.clearance}",
                )
            timer = after


def _check_reds(certificate: Certificate) -> None:
    space, period = certificate.scenario.system.controls, certificate.period
    longest = max((light.max_red for light in space.lights), default=0)
    steps = len(certificate.prefix) + (period + longest if period and longest else 0)
    red = [0] * len(space.lights)
    for step in range(steps):
        control = certificate.control(step).tolist()
        for k, light in enumerate(space.lights):
            red[k] = 0 if control[light.choice] in light.greens else red[k] + 1
            if red[k] > light.max_red:
                raise StepError(
                    step,
                    f"{space.names[light.choice]!r} holds {light.name!r} at red for longer than "
                    f"its limit of {light.max_red} steps",
                )


def _check_steps(certificate: Certificate, bounds: list[list[Fraction]]) -> None:
    scenario, system = certificate.scenario, certificate.scenario.system

    def require(state: _State, bound: _State, step: int, what: str) -> None:
        for name, x, b in zip(system.state_names, state, bound, strict=True):
            if x > b:
                claim = f.Predicate(((name, Fraction(1)),), b)
                raise StepError(step, f"'{claim}' fails: {what} {float(x)!r}")

    demand = [exact(w) for w in scenario.demand_bound]
    require([exact(x) for x in scenario.initial_state], bounds[0], 0, "the initial state has")
    second_lap = bool(certificate.period and system.controls.costly)
    for step in range(len(bounds) - 1 + second_lap):
        k, u = certificate.position(step), [exact(v) for v in certificate.control(step)]
        after = system.exact_step_after(certificate.before(step), bounds[k], u, demand)
        require([Fraction(0)] * len(after), bounds[k + 1], step + 1, "no state is below")
        require(after, bounds[k + 1], step + 1, "under the largest demand it reaches")
    if certificate.period:
        first = bounds[len(certificate.prefix)]
        require(bounds[-1], first, len(bounds) - 1, "the loop does not close, as it ends at")


def check_formula(
    certificate: Certificate, bounds: Sequence[Sequence[Fraction | float]], formula: f.Formula
) -> None:
    """Raise unless a formula holds on bounds of a certificate's shape: exact ones, or infinity."""
    column = {name: i for i, name in enumerate(certificate.scenario.system.state_names)}

    def times(now: int, start: int, end: int | None) -> range:
        """The times of an interval. An endless one sees nothing new after a lap of the cycle."""
        lap = max(now + start, len(certificate.prefix)) + certificate.period
        return range(now + start, lap if end is None else now + end + 1)

    def value(atom: f.Predicate, t: int) -> Fraction | float:
        state = bounds[certificate.position(t)]
        return sum(a * state[column[name]] for name, a in atom.terms)

    def holds(node: f.Formula, t: int) -> bool:
        if isinstance(node, f.Predicate):
            return value(node, t) <= node.bound
        return composite_holds(node, certificate.position(t))

    @cache
    def composite_holds(node: f.Formula, t: int) -> bool:
        if isinstance(node, f.Until):
            window = times(t, node.start, node.end)
            for s in range(t, window.stop):
                if not holds(node.hold, s):
                    return False
                if s in window and holds(node.goal, s):
                    return True
            return False
        quantifier = all if isinstance(node, f.And | f.Always) else any
        return quantifier(holds(*part) for part in parts(node, t))

    def parts(node: f.Formula, t: int) -> Iterator[tuple[f.Formula, int]]:
        """The subformulas that decide a node, each with its time."""
        if isinstance(node, f.Always | f.Eventually):
            yield from ((node.operand, s) for s in times(t, node.start, node.end))
        elif isinstance(node, f.Until):
            yield from ((node.hold, s) for s in times(t, 0, node.end))
            yield from ((node.goal, s) for s in times(t, node.start, node.end))
        else:
            yield from ((child, t) for child in node.children)

    def cause(node: f.Formula, t: int) -> str:
        for part in parts(node, t):
            if not holds(*part):
                return cause(*part)
        if isinstance(node, f.Predicate):
            return f"'{node}' fails at step {t}, where its sum is {float(value(node, t))!r}"
        return f"'{node}' fails"

    try:
        duties = obligations(formula)
    except InputError:  # not bounded-global, so it is checked whole
        duties = (Obligation(formula, 0, 0),)
    due = ((duty.formula, t) for duty in duties for t in times(0, duty.start, duty.end))
    if broken := [part for part in due if not holds(*part)]:
        node, t = min(broken, key=lambda part: part[1])
        raise StepError(t, f"the bounds break '{node!s:.300}': {cause(node, t)}")

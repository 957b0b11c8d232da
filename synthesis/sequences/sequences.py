"""Control for ever: the paper's φ-sequences, for every safety formula that can be rewritten.

For φ_b ∧ G[Δ,∞] φ_g, the sequence of length T and transient T0 has a prefix of Δ + T0 + h controls,
where h is the horizon of φ_g, and then a cycle of T − T0. With lost time, its certificate holds the
cycle's first step in its prefix too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, Context
from typing import NamedTuple

import numpy as np

from monoenv.errors import InputError, SolverError
from monoenv.limits import MAX_PERIOD
from monoenv.numeric import Floats, count
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import ScenarioLike
from monoenv.scenario.scenario import Amounts
from monoenv.stl.normal_form import Obligation, lower_set_form, obligations
from monoenv.systems.equations.system import require_affine
from synthesis.answer import Answer, Grounds, prover, weakest
from synthesis.attribution import attributed, controller_words
from synthesis.balance.flow_balance import refute_demand, refute_period
from synthesis.certificate import Certificate
from synthesis.certificate.checker import verify
from synthesis.milp.trust import TIME_LIMIT
from synthesis.sequences.bounded import METHOD, certified, no_controller, prepared
from synthesis.sequences.cyclic import no_cycle
from synthesis.sequences.fragility import fragility_bound
from synthesis.sequences.objectives import Goal, Objective
from synthesis.sequences.open_loop import Attempt, Solver, attempt, refutation
from synthesis.sequences.question import Question
from synthesis.sequences.rewrite import BoundedGlobal, rewrite_safety
from synthesis.start import refute_start
from synthesis.witness import only_a_bound, qualified

DEFAULT_LENGTHS = 16
"""How many lengths are tried when no limit is given."""
_FEW_LENGTHS = 4
_MAX_LAPS = 1_000_000


class _Shape(NamedTuple):
    """What was asked of the sequence."""

    length: int | None
    transient: int | None
    period: int | None
    max_length: int | None


@dataclass
class _Search:
    """The search for one disjunct, which remembers the periods that it has ruled out."""

    scenario: Scenario
    case: BoundedGlobal
    duties: tuple[Obligation, ...]
    solver: Solver
    refuted: dict[int, Grounds | None] = field(default_factory=dict)

    def question(self, steps: int, period: int, goal: Goal | None = None) -> Question:
        prefix = self.case.delay + steps + int(self.case.lasting.horizon)
        aim = goal or Goal.checked(self.scenario)
        return Question(self.scenario, self.duties, prefix, period, aim)

    def lacks_cycle(self, period: int) -> Grounds | None:
        """Return what shows that no cycle of this period works, whatever leads to it."""
        if period not in self.refuted:
            alone = replace(
                self.question(0, period),
                scenario=prepared(self.scenario, free_start=True),
                duties=(Obligation(self.case.lasting, 0, None),),
                prefix=0,
                anchored=False,
            )
            short = refute_period(self.scenario, period) is not None
            self.refuted[period] = "flow balance" if short else refutation(alone, self.solver)
        return self.refuted[period]

    def attempt(self, length: int, transient: int, goal: Goal) -> Attempt:
        if grounds := self.lacks_cycle(length - transient):
            return Attempt(rests_on=grounds)
        return attempt(self.question(transient, length - transient, goal), self.solver)

    def fails_within(self, length: int) -> Grounds | None:
        """Return what shows that every run breaks the disjunct within such a sequence."""
        return refutation(self.question(length, 0), self.solver)


def _searches(scenario: Scenario, solver: Solver) -> Iterator[_Search]:
    spec = lower_set_form(scenario.spec)
    for case in rewrite_safety(spec):
        try:  # as the checker reads it
            duties = obligations(spec)
        except InputError:
            duties = (Obligation(case.bounded, 0, 0), Obligation(case.lasting, case.delay, None))
        yield _Search(scenario, case, duties, solver)


def _lengths(asked: _Shape) -> range:
    """Return the values of T that agree with what was asked."""
    length, transient, period, max_length = asked
    for value, what in ((length, "the length"), (period, "the period"), (max_length, "max_length")):
        count(1 if value is None else value, what, 1, MAX_PERIOD)
    least = count(transient or 0, "the transient", 0, MAX_PERIOD - 1) + (period or 1)
    most = least if transient is not None and period else math.inf
    top = min(most, length or math.inf, max_length or math.inf)
    found = range(
        max(least, length or 1), least + DEFAULT_LENGTHS if top == math.inf else int(top) + 1
    )
    if not found:
        raise InputError(
            "no sequence has that shape: its length is its transient plus its period, "
            "which is at least 1, and must not pass the largest length"
        )
    return found


def solve_bounded_global(
    scenario: ScenarioLike,
    *,
    length: int | None = None,
    transient: int | None = None,
    period: int | None = None,
    max_length: int | None = None,
    objective: Objective | None = "feasibility",
    weights: Amounts | None = None,
    free_start: bool = False,
    solver: str = "highs",
    time_limit: float | None = None,
) -> Answer:
    """Find the shortest sequence that keeps an endless safety formula.

    The objective is optimised among the sequences of that length, over all disjuncts. A no covers
    the shapes asked for, or with `all_periods` every controller that serves each light within its
    red limit. If nothing limits the length and nothing is found or proved, it is "undecided".

    Args:
        length: T, the transient and the period together. By default 1, 2, ... are tried.
        transient: T0. By default each one below T is tried.
        period: T − T0.
        objective: As in `solve_bounded`, like the other arguments. Delay is the cycle's mean.

    Raises:
        InputError: If `rewrite_safety` refuses the formula.
        SolverError: If the solver fails.

    >>> solve_bounded_global("switched").certificate
    <Certificate for 'switched': prefix 0, period 2>
    """
    world = prepared(scenario, free_start)
    if world.once:
        raise InputError(f"the formula of {world.name!r} is due once, so it needs no cycle")
    goal, effort = Goal.checked(world, objective, weights), Solver.started(solver, time_limit)
    asked = _Shape(length, transient, period, max_length)
    lengths = _lengths(asked)
    rewrite_safety(lower_set_form(world.spec))  # bad input is neither yes nor no
    if answer := refute_start(world):
        return answer

    def find(part: Scenario) -> Certificate | None:
        aim, brief = Goal.checked(part), effort.briefly()
        return _solve(part, aim, brief, asked, lengths[:_FEW_LENGTHS], free_start).certificate

    answer = _solve(world, goal, effort, asked, lengths, free_start)
    periods = range(period, period + 1) if period else None
    return attributed(qualified(answer, world, periods), world, find)


def _solve(
    world: Scenario, goal: Goal, effort: Solver, asked: _Shape, lengths: range, free_start: bool
) -> Answer:
    length, transient, period, max_length = asked
    every, solver = list(_searches(world, effort)), effort.name
    if proof := refute_period(world, period) if period else refute_demand(world):
        return proof

    searches, doubt = every, ""
    dropped: list[Grounds] = []  # why each disjunct that is no longer searched fails
    tried: list[Grounds] = []
    for size in lengths:
        leads = [size - period] if period else range(size) if transient is None else [transient]
        best, shape = _best_of_length(searches, size, leads, goal)
        if best.certificate:
            finding = f"{best.finder(solver)} found a sequence with {shape[0]}"
            if len(every) > 1:
                finding += f" for the disjunct '{shape[1]!s:.200}'"
            if (length, transient, period) == (None, None, None) and not doubt:
                finding += "; none is shorter"
            return certified(best, goal, finding)
        doubt = doubt or best.doubt
        tried.append(best.rests_on)
        if size.bit_count() == 1 or size == lengths[-1]:
            ahead = size if size == lengths[-1] else 2 * size
            proofs = [search.fails_within(ahead) for search in searches]
            searches = [search for search, why in zip(searches, proofs, strict=True) if not why]
            dropped += filter(None, proofs)
        if not searches:
            grounds = weakest(*dropped)
            reason = (
                f"{no_controller(world, free_start)}: {prover(grounds, solver)} proved that every "
                "run breaks it."
            )
            return Answer("infeasible", reason, METHOD, all_periods=True, rests_on=grounds)
        if period and all(search.lacks_cycle(period) for search in searches):
            grounds = weakest(*dropped, *filter(None, (s.lacks_cycle(period) for s in searches)))
            return Answer("infeasible", no_cycle(period, grounds, solver), METHOD, rests_on=grounds)
        if effort.clock.expired and size < lengths[-1]:
            doubt = TIME_LIMIT
            break

    if doubt:
        return Answer("undecided", f"No sequence was found up to T = {size}, but {doubt}.", METHOD)
    grounds = weakest(*dropped, *tried)
    reason = _exhausted(world, lengths, transient, period, prover(grounds, solver))
    if length or max_length or (period and transient is not None):
        return Answer("infeasible", reason, METHOD, rests_on=grounds)
    return Answer("undecided", reason, METHOD)


def _best_of_length(
    searches: Sequence[_Search], length: int, transients: Sequence[int], goal: Goal
) -> tuple[Attempt, tuple[str, BoundedGlobal | None]]:
    best, shape, case = Attempt(), "", None
    for transient in transients:
        for search in searches:
            found = search.attempt(length, transient, goal)
            best = best.or_better(found, goal.sign)
            if found.certificate and best.certificate is found.certificate:
                shape, case = f"T = {length} and T0 = {transient}", search.case
            if best.doubt == TIME_LIMIT or (best.certificate and goal.name == "feasibility"):
                return best, (shape, case)
    return best, (shape, case)


def _exhausted(
    scenario: Scenario, lengths: range, transient: int | None, period: int | None, proof: str
) -> str:
    first, last = lengths[0], lengths[-1]
    shape = f"T = {last}" if first == last else f"T from {first} to {last}"
    shape += f" and period {period}" if period else ""
    shape += "" if transient is None else f" and T0 = {transient}"
    reason = f"No sequence has {shape}: {proof} proved that. A longer one may exist."
    if first == 1 and transient is None and not period and not only_a_bound(scenario):
        room = fragility_bound(scenario, last)
        if room < scenario.system.ceiling.max():
            shown = Context(prec=4, rounding=ROUND_CEILING).create_decimal(f"{room:.8g}")
            limited = scenario.system.controls.lights
            who = controller_words(scenario) if limited else "controller that does exist"
            reason += (
                f" Any {who} is fragile: none works if each step ends more "
                f"than {float(shown):g} higher in every variable."
            )
    return reason


def limit_orbit(certificate: Certificate) -> Floats:
    """Return the periodic orbit that the worst-case run nears: one state before each control.

    The run starts from the cycle's first bound, so each lap ends lower than the last. Every run
    that the certificate covers ends up below the orbit.

    Raises:
        CertificateError: If the certificate does not hold.
        SolverError: If the run has not settled after a million laps.
    """
    require_affine(certificate.scenario.system, "a limit orbit")
    if not certificate.period:
        raise InputError("this certificate has no cycle, so it has no limit orbit")
    verify(certificate)
    scenario, x = certificate.scenario, certificate.bounds[len(certificate.prefix)]
    cycle = certificate.cycle
    for _ in range(_MAX_LAPS):
        lap = scenario.system.worst_run(x, cycle, scenario.demand_bound, cycle[-1])[0]
        if (lap[-1] >= x - 1e-13 * (1 + x)).all():
            return lap[:-1]
        x = np.minimum(x, lap[-1])  # rounding must not push the run off an unstable orbit
    raise SolverError(f"the run has not settled after {_MAX_LAPS:,} laps")

"""The paper's examples on its switched system."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from benchmarks.paper import figures
from benchmarks.paper.findings import Finding, Section
from monoenv.errors import CertificateError
from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import load_scenario
from monoenv.stl import parse
from synthesis.certificate import Certificate
from synthesis.certificate.bounds import certify
from synthesis.sequences.bounded import solve_bounded
from synthesis.sequences.fragility import fragility_bound
from synthesis.sequences.rewrite import rewrite_safety
from synthesis.sequences.sequences import limit_orbit, solve_bounded_global

VISIT = " or ".join(f"(F[0,{t}] p1 and F[{t},{t}] p2)" for t in range(11))
PATROL = "F[0,5] p1 and G[5,inf] (F[0,6] p1 and F[0,6] p2)"

_FLOWS = np.array([[[1.0, 1.0], [1.0, -5.0]], [[-8.0, 1.0], [1.0, 2.0]]])
_TAU = 0.1


def _written(certificate: Certificate) -> str:
    prefix, cycle = (
        " ".join(f"{mode + 1:.0f}" for mode in rows[:, 0])
        for rows in (certificate.prefix, certificate.cycle)
    )
    return f"{prefix} ({cycle})".strip() if cycle else prefix


def _point(x: Floats) -> str:
    return f"({x[0]:.4f}, {x[1]:.4f})"


def _holds(scenario: Scenario, start: Floats, written: str) -> bool:
    """Whether controls, as `_written` gives them, are certified from a start."""
    lead, _, loop = written.strip(")").partition("(")
    prefix, cycle = ([[int(mode) - 1] for mode in part.split()] for part in (lead, loop))
    try:
        certify(replace(scenario, initial_state=start), prefix, cycle)
    except CertificateError:
        return False
    return True


def _controls(what: str, printed: str, ours: Certificate) -> Finding:
    """Equal starts can have several best sequences, so the printed one is tried from ours."""
    holds = _holds(ours.scenario, ours.scenario.initial_state, printed)
    tie = "The optimum is not unique: the printed controls are certified from our start too."
    return Finding(
        what, printed, _written(ours), holds, tie * (holds and printed != _written(ours))
    )


def _model() -> Iterator[Finding]:
    squares = {"r2": np.arange(7.0) ** 2}
    for text, printed in (("G[0,3] (r2 <= 10)", 1), ("F[4,6] (r2 <= 10)", -6)):
        ours = float(parse(text).robustness(squares)[0])
        yield Finding(f"Robustness of {text}", str(printed), f"{ours:g}", ours == printed)
    least = min(np.linalg.solve(a, np.eye(2) - expm(-a * _TAU)).min() for a in _FLOWS)
    yield Finding(
        "Input matrix",
        "A⁻¹(I − exp(−Aτ))",
        "A⁻¹(exp(Aτ) − I)",
        bool(least >= 0),
        f"The printed one has an entry of {least:.4f}, so it is not positive. "
        "Ours is the zero-order hold.",
    )


def examples(solver: str) -> Section:
    world = load_scenario("switched")
    visit, patrol = world.with_spec(VISIT, once=True), world.with_spec(PATROL)
    bounded = solve_bounded(visit, objective="square", solver=solver).require()
    shortest = solve_bounded_global(world, solver=solver).require()
    five, seven = (
        solve_bounded_global(s, length=t, transient=0, objective="start", solver=solver).require()
        for s, t in ((world, 5), (patrol, 7))
    )
    square, wide, far = (c.scenario.initial_state for c in (bounded, five, seven))
    orbit, room = limit_orbit(seven), fragility_bound(world, 144)
    stay = " or ".join(map(str, rewrite_safety(parse("F[0,3] G (x1 <= 1)"))))
    findings = [
        *_model(),
        Finding(
            "Bounded example: start",
            "(2.82, 2.82)",
            _point(square),
            bool(np.abs(square - 2.82).max() < 0.01),
            "This is the largest square of starts. The text calls it the largest ‖x0‖∞.",
        ),
        _controls("Bounded example: controls", "1 2 1 2 2 1 1 1 1 1", bounded),
        Finding(
            "Shortest s-sequence",
            "T = 5",
            f"T = {shortest.period}: {_written(shortest)}",
            shortest.period == 5,
        ),
        _controls("s-sequence of largest ‖x0‖₁ at T = 5", "(2 1 2 1 1)", five),
        Finding("Its start", "–", _point(wide), None),
        Finding(
            "φ-sequence at T = 7, T0 = 0: start",
            "(12.4, 0)",
            _point(far),
            bool(np.abs(far - [12.4, 0]).max() < 0.1),
        ),
        _controls("φ-sequence: controls", "2 2 2 2 1 2 1 1 1 1 2 (2 2 1 1 1 1 2)", seven),
        Finding("Points of its limit orbit", "7", str(len(orbit)), len(orbit) == 7),
        Finding(
            "Fragility if no sequence had T ≤ 144",
            "0.25",
            f"{room:.4g}",
            abs(room - 0.25) < 1e-6,
            "The corollary should read ε > (A / Tmax)^(1 / (n (h + 1))), as its example does.",
        ),
        Finding(
            "Reach and stay, F[0,3] G (x1 <= 1)",
            "a disjunct for each arrival",
            stay,
            None,
            "The same formula: each earlier arrival implies the last.",
        ),
    ]
    pictures = {
        "The bounded example, under the largest demand and under a uniform one.": figures.bounded(
            bounded
        ),
        "The s-sequence of T = 5, and its invariant set.": figures.invariant(five),
        "The φ-sequence's first 19 points, and its limit orbit.": figures.patrol(seven, orbit),
    }
    return Section("The switched system", findings, pictures)

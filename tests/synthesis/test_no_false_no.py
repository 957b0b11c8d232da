"""No "no" where brute force finds a controller. MONOENV_PROPERTY_SECONDS makes it run that long."""

import itertools
import math
import os
import time
from collections import Counter

import pytest
from scaled_cases import LONGEST_PREFIX, draw, draw_street, has_controller

from monoenv import SolverError
from synthesis import inner_start_set, solve_bounded, solve_bounded_global, synthesize
from synthesis.sequences import open_loop

SECONDS = float(os.environ.get("MONOENV_PROPERTY_SECONDS", 0))
OBJECTIVES = ("feasibility", "feasibility", "robustness", "delay", "start")


def status(case, seed, solver):
    """Ask in one of the ways that can end in a no."""
    scenario, period = case.scenario, case.period
    effort, way = {"solver": solver, "time_limit": 5}, seed // 3 % 4
    if not period and not way:
        found = inner_start_set(scenario, 1, **effort)
        return (
            "certified" if found.certificates else "infeasible" if found.gap == 0 else "undecided"
        )
    effort["objective"] = OBJECTIVES[seed % 5]
    if not period:
        return solve_bounded(scenario, **effort).status
    if not way:
        return solve_bounded_global(scenario, max_length=period + LONGEST_PREFIX, **effort).status
    periods = {"max_period" if way == 1 else "period": period}
    return synthesize(scenario, method="milp", **periods, **effort).status


@pytest.mark.property
@pytest.mark.parametrize(("draw", "quick_cases"), [(draw, 48), (draw_street, 21)])
def test_no_no_where_brute_force_finds_a_controller(draw, quick_cases, monkeypatch, capsys):
    end = time.monotonic() + SECONDS / 2
    seeds = itertools.takewhile(lambda _: time.monotonic() < end, itertools.count())
    cases, answers, false = Counter(), {True: Counter(), False: Counter()}, []
    for seed in seeds if SECONDS else range(quick_cases):
        case = draw(seed)
        cases[feasible := has_controller(case)] += 1
        with monkeypatch.context() as patch:
            if seed // 12 % 2:  # as for a large case, where no enumeration covers for the solver
                patch.setattr(open_loop, "sequence_count", lambda _: math.inf, raising=False)
            for solver in ("highs", "glpk"):
                try:
                    said = status(case, seed, solver)
                except SolverError:
                    said = "failed"
                answers[feasible][said] += 1
                if feasible and said == "infeasible":
                    false.append((seed, solver))
    if SECONDS:
        with capsys.disabled():
            print(f"\n{cases.total()} cases, {cases[True]} feasible by enumeration; two solvers")
            for feasible, said in answers.items():
                print(
                    f"{'feasible' if feasible else 'the rest'}: {said['certified']} certified, "
                    f"{said['undecided']} undecided, {said['infeasible']} no, "
                    f"{said['failed']} failed"
                )
    assert not false
    assert not answers[True]["failed"] + answers[False]["failed"]
    assert answers[True]["certified"] >= 0.9 * answers[True].total() > 0
    assert answers[False]["infeasible"] >= 0.5 * answers[False].total() > 0

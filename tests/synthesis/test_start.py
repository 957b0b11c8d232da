import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_models import rho

from monoenv import load_scenario, save_scenario, stl
from synthesis import admissible
from synthesis.start import refute_start

MERGE, SWITCHED = load_scenario("merge"), load_scenario("switched")


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--method search",
        "--method milp",
        "--method milp --solver glpk --period 6",
        "--period 1",
        "--max-period 4 --objective delay",
        "--objective square",
        "--shortest",
        "--length 8",
        "--max-length 3",
        "--time-limit 0",
        "--demand-scale 9",
        "--tolerance turn_ratio=0.1",
        "--once --spec G[0,9](merge<=25)",
        "--once --spec G[0,2](merge<=25) --objective robustness",
        "--spec (merge<=25)U[2,3](ramp<=1)",
    ],
)
def test_a_start_that_breaks_the_formula_is_a_no_at_step_0(cli, flags):
    code, out, _ = cli("synth", "merge", "--start", "merge=30", *flags.split(), "--json")
    answer = json.loads(out)
    assert (code, answer["all_periods"], answer["only_for_bound"]) == (1, True, False)
    assert "'merge <= 25' fails at step 0, as its sum is 30.0" in answer["reason"]


def test_capacity_and_admissible_say_so_too(cli, tmp_path):
    assert "step 0" in admissible(MERGE, {"merge": 30}).reason
    save_scenario(replace(MERGE, initial_state={"merge": 30}), tmp_path / "s.toml")
    code, out, _ = cli("capacity", tmp_path / "s.toml")
    assert code == 1 and "step 0" in out


def test_a_start_outside_the_region_does_not_refute_the_formula_alone():
    reason = admissible(MERGE.with_spec("ramp <= 30"), {"onward": 81}).reason
    assert "step 0" in reason and "does not show that the formula alone" in reason


def _grow(parts):
    spans = st.tuples(st.integers(0, 1), st.integers(0, 1)).map(lambda p: (p[0], sum(p)))
    return st.one_of(
        st.builds(lambda p, q: p & q, parts, parts),
        st.builds(lambda p, q: p | q, parts, parts),
        st.builds(lambda p, i: p.always(*i), parts, spans),
        st.builds(lambda p, i: p.eventually(*i), parts, spans),
        st.builds(lambda p, q, i: p.until(q, *i), parts, parts, spans),
    )


ATOMS = st.builds(lambda n, b: stl.var(n) <= b, st.sampled_from(["x1", "x2"]), st.integers(0, 3))


@given(st.recursive(ATOMS, _grow, max_leaves=6))
def test_a_start_is_refuted_just_when_even_an_empty_future_fails(formula):
    world = replace(SWITCHED.with_spec(formula, once=True), initial_state=[2, 3])
    signals = {name: np.r_[x, np.zeros(int(formula.horizon))] for name, x in (("x1", 2), ("x2", 3))}
    assert (refute_start(world) is not None) == (rho(formula, signals, 0) < 0)

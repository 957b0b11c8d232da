"""The text of equations, their repeated parts, and their files."""

import math
import pickle
import re

import numpy as np
import pytest
from plain_equations import PLAIN, SAMPLES, sample

from monoenv import InputError, Scenario, load_scenario, save_scenario
from monoenv.systems import Choice, EquationSystem, Level, Repeat

SWITCH = [Choice("u", (0, 1))]


def system_of(text, **keywords):
    return EquationSystem({"x": (-10, 10)}, {"x": text}, choices=SWITCH, **keywords)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - x - 2 + 3", -1),
        ("12 / 3 / 2 * x", 6),
        ("-x^2", -9),
        ("2 × x − 0.5·x", 4.5),
        ("2**-1 * -x", -1.5),
        ("2^3^2", 512),
        ("(x - 5)^3", -8),
        ("abs(x - 5)^1.5", 2**1.5),
        ("min(x, 4, 2) + max(x, -1e1, .5)", 5),
        ("sqrt(abs(x)) * exp(-x) + log(x + 11)", math.sqrt(3) * math.exp(-3) + math.log(14)),
        ("sin(pi * x / 2) + cos(x) * tanh(x)", -1 + math.cos(3) * math.tanh(3)),
        ("gain * twice\n + u", -2),
    ],
)
def test_text_is_read_as_in_mathematics(text, value):
    system = system_of(text, constants={"gain": -0.5}, terms={"twice": "2 * x"})
    assert system.simulate([3], [[1]], [])[0][1, 0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x +", "next.x: column 3: the text ends too early"),
        ("2x", "column 2: unexpected 'x'; a product needs its *"),
        ("x +\n  z", "line 2, column 3: unknown name 'z'"),
        ("tan(x)", "column 1: unknown function 'tan'"),
        ("min(x)", "min takes two arguments or more"),
        ("__import__('os')", "column 12: unknown character"),
        ("x.real", "column 2: unknown character '.'"),
        ("1e99", "is above 1e+12"),
        ("x[i-1]", "not in a repeated part"),
        ("1 / x", "column 3: the divisor may be 0, as at x = 0"),
        ("1 / (x^2 - 2)", "the divisor may be 0, as near x = 1.41421"),
        ("x / u", "the divisor may be 0, as at u = 0"),
        ("x^-1", "the divisor may be 0"),
        ("1 / (2 - 2)", "the divisor may be 0"),
        ("sqrt(x + 9)", "under the root may be negative, as at x = -10"),
        ("log(x + 10)", "log may be 0 or less, as at x = -10"),
        ("x^0.5", "base of this power may be negative"),
        ("abs(" * 101 + "x" + ")" * 101, "nested more than 100 deep"),
        ("-" * 5000 + "x", "nested more than 100 deep"),
        ("x + " * 25_001 + "x", "longer than 100,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_text_is_refused_with_its_place(text, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        system_of(text)


def test_a_divisor_is_taken_if_it_only_seems_to_meet_zero():
    assert system_of("1 / (x * x - x + 1) + 1 / (2 * u - 1)").simulate([1], [[0]], [])[0][1] == 0


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"terms": {"a": "b", "b": "a"}}, "is defined by itself"),
        ({"terms": {"a": "z"}}, "terms.a: column 1: unknown name 'z'"),
        ({"constants": {"x": 1}}, "'x'"),
        ({"disturbances": {"w": (1, 0)}}, "disturbances.w: a range goes from low to high"),
        ({"disturbances": {"w": 1}}, "must be a range"),
        ({"levels": [Level("x", 1)]}, "'x'"),
    ],
)
def test_bad_declarations_are_named(keywords, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        system_of("x", **keywords)


@pytest.mark.parametrize("name", PLAIN)
def test_the_sample_and_the_built_in_step_as_plain_python_does(name):
    plain, rng = PLAIN[name], np.random.default_rng(0)
    for system in (sample(name).system, load_scenario(name).system):
        for _ in range(20):
            x = rng.uniform(system.floor, system.ceiling)
            w = rng.uniform(*np.transpose(plain.disturbances))
            picks = rng.integers(system.controls.sizes)
            control = [own[k] for own, k in zip(system.controls.settings, picks, strict=True)]
            values = [own[k] for own, k in zip(plain.values, picks, strict=True)]
            assert system.simulate(x, [control], w)[0][1] == pytest.approx(plain.step(x, values, w))


@pytest.mark.parametrize(("directed", "after"), [(False, [12, 25, 32]), (True, [10, 21, 32])])
def test_a_part_repeats_over_a_graph(directed, after):
    part = Repeat(
        {"x": (0, 99)},
        {"x": "k + sum(x[j])"},
        constants={"k": [10, 20, 30]},
        nodes=3,
        edges=[(0, 1), (1, 2)],
        directed=directed,
    )
    system = EquationSystem({"y": (0, 99)}, {"y": "mean(x[j]) + x2"}, choices=SWITCH, repeat=part)
    assert system.state_names == ("y", "x0", "x1", "x2")
    assert system.simulate([0, 1, 2, 4], [[0]], [])[0][1] == pytest.approx([7 / 3 + 4, *after])


@pytest.mark.parametrize("source", [*SAMPLES.glob("*.toml"), "rooms:7", "epidemic:5"], ids=str)
def test_a_scenario_comes_back_from_its_file_and_no_cut_of_it_opens_as_another(source, tmp_path):
    scenario, path = load_scenario(source), tmp_path / "again.toml"
    save_scenario(scenario, path)
    for again in (load_scenario(path), pickle.loads(pickle.dumps(scenario))):
        assert again.fingerprint == scenario.fingerprint
        assert again.initial_state.tolist() == scenario.initial_state.tolist()
    lines = path.read_text(encoding="utf-8").splitlines(keepends=True)
    assert lines[0] == "format = 3\n"
    for kept in range(len(lines)):
        path.write_text("".join(lines[:kept]), encoding="utf-8")
        with pytest.raises(InputError):
            load_scenario(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format = 3", "format = 2", "needs 'format = 3'"),
        ("oil = 10", "oil = 50", "'oil' starts at 50, outside its range of 0 to 40"),
        ("2.2 * pump", "2.2 * pmup", "system.next.oil: column 13: unknown name 'pmup'"),
        ("disturbances", "disturbance", "did you mean disturbances?"),
        ("<= oil", "<= use", "unknown variable 'use'"),
        ("[0, 1], min", '[0, "on"], min', "must be all numbers, or all words"),
    ],
)
def test_a_bad_file_is_named_with_its_key(old, new, cause, cli, tmp_path):
    path = tmp_path / "bad.toml"
    path.write_text((SAMPLES / "pump.toml").read_text(encoding="utf-8").replace(old, new), "utf-8")
    code, _, error = cli("synth", path)
    assert code == 2
    assert "bad.toml" in error
    assert cause in " ".join(error.split())


def test_the_error_for_a_lower_limit_points_to_equations():
    with pytest.raises(InputError, match=r'not a lower set.*type = "equations"'):
        _ = load_scenario("switched").with_spec("G (x1 >= 1)").requirement


def test_a_formula_about_a_repeated_name_is_due_at_each_node():
    scenario = Scenario("ring", load_scenario("rooms:3").system, "G (t <= 21)", None, {"t": 20})
    assert scenario.spec.variables == {"t0", "t1", "t2"}
    assert str(scenario.spec) == "G (t <= 21)"

import json
from pathlib import Path

import pytest

from monoenv import Scenario, load_scenario
from monoenv.systems import Choice, Mode, Piece, PiecewiseAffineSystem, SwitchedSystem
from synthesis import certify, synthesize
from synthesis.certificate.clipping import clipped_variables

CLIPPED = Path(__file__).parents[2] / "samples" / "systems" / "clipped.toml"
SAID = "rests on state_bound, at which the model cuts off x:"


def test_every_command_that_certifies_names_the_variable(cli, tmp_path):
    file = tmp_path / "c.json"
    once = ("synth", CLIPPED, "--spec", "G[0,5] (x <= 5)", "--once")
    for words in (
        ("synth", CLIPPED, "-o", file),
        ("verify", file),
        once,
        (*once, "--start-set", 1),
    ):
        code, out, _ = cli(*words)
        assert code == 0 and SAID in out
        assert json.loads(cli(*words, "--json")[1])["clipped"] == ["x"]
    assert SAID in cli("capacity", CLIPPED)[1]


@pytest.mark.parametrize("name", ["switched", "dosing", "merge"])
def test_nothing_is_said_of_a_result_that_needs_no_cut(name, cli, tmp_path):
    for words in (("synth", name, "-o", tmp_path / "c.json"), ("verify", tmp_path / "c.json")):
        code, out, _ = cli(*words)
        assert code == 0 and "state_bound" not in out


@pytest.mark.parametrize(
    ("a", "spec", "named"),
    [  # x⁺ = A x + 1, cut at 5
        ([[2, 0], [0, 2]], "G (x <= 5 and y <= 5)", "xy"),
        ([[2, 0], [0, 2]], "G (x <= 7)", "x"),
        ([[2, 0], [0, 2]], "G (x <= 1000000)", "x"),
        ([[2, 0], [0, 2]], "G (x <= 5 or y <= 5)", "y"),  # either would do
        ([[1, 0], [0, 0]], "G (x <= 5)", "x"),
        ([[0, 0], [0, 2]], "G (x <= 1)", ""),  # y is cut, and nothing reads it
        ([[0, 0], [0, 1]], "G (x <= 1 or y <= 1)", ""),
        ([[0, 0.1], [0, 2]], "G (x <= 2)", "y"),  # x never nears its own bound
        ([[0, 1e-9], [0, 2]], "G (x <= 2)", "y"),
        ([[0.875, 0], [0, 0]], "G (x <= 9)", ""),  # it is cut, but would settle at 8
        ([[0.875, 0], [0, 0]], "G (x <= 7)", "x"),
        ([[0.875, 0], [0, 2]], "G (x <= 9 and y <= 9)", "y"),
        ([[0, 0], [4, 0]], "G (y <= 5)", ""),  # it just reaches the bound
    ],
)
def test_a_variable_is_named_only_if_the_formula_needs_its_cut(a, spec, named):
    system = SwitchedSystem((Mode("only", a),), (5, 5), ("x", "y"))
    assert synthesize(Scenario("s", system, spec, [1, 1])).clipped == tuple(named)


@pytest.mark.parametrize(("spec", "named"), [("F[0,9] (x <= 1)", ()), ("G[0,9] (x <= 5)", ("x",))])
def test_a_cut_after_the_formula_is_met_does_not_count(spec, named):
    once = load_scenario(CLIPPED).with_spec(spec, once=True)
    assert clipped_variables(certify(once, [[0]] * 9, [])) == named


def two(*pieces):
    choices = (Choice("u", ("a", "b")),)
    system = PiecewiseAffineSystem(("x", "y"), (5, 5), ("w",), pieces, choices)
    return Scenario("s", system, "G (x <= 4)", [1])


def test_only_the_pieces_that_the_controls_use_count():
    world = two(
        Piece(A=[[0, 0], [0, 2]], E=[[1], [1]], when={"u": "a"}),
        Piece(A=[[0, 0.5], [0, 2]], E=[[1], [1]], when={"u": "b"}),
    )
    assert [clipped_variables(certify(world, [], [[u]])) for u in (0, 1)] == [(), ("y",)]


@pytest.mark.parametrize(("beyond", "named"), [([0, 1], ()), ([4, 0], ("y",))])
def test_a_guard_passes_a_cut_on_to_what_it_decides(beyond, named):
    plain = {"A": [[0, 0], [0, 2]], "E": [[1], [1]]}
    world = two(Piece(**plain, H=[[0, 1]], h=[6]), Piece(**plain, c=beyond))
    assert clipped_variables(certify(world, [], [[0]])) == named

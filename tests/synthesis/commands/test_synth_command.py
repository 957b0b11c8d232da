import json

import pytest


def answer(cli, *words):
    code, out, _ = cli("synth", *words, "--json")
    return code, json.loads(out)


def test_a_certificate_is_written_that_verifies(cli, tmp_path):
    assert cli("synth", "traffic", "--demand", "1=6", "-o", tmp_path / "c.json")[0] == 0
    assert json.loads((tmp_path / "c.json").read_text())["scenario"]["demand_bound"]["1"] == 6
    assert cli("verify", tmp_path / "c.json")[0] == 0


def test_a_no_names_the_bottleneck_and_keeps_the_old_file(cli, tmp_path):
    (old := tmp_path / "c.json").write_text("old")
    code, found = answer(cli, "traffic", "--demand-scale", 1.36, "-o", old)
    assert (code, found["bottleneck"], found["all_periods"]) == (1, "f", True)
    assert old.read_text() == "old"


def test_no_time_is_undecided(cli):
    code, found = answer(cli, "traffic-rush", "--method", "milp", "--time-limit", 0)
    assert (code, found["status"]) == (3, "undecided")


def test_each_problem_of_the_paper_has_its_flags(cli):
    once = ("switched", "--once", "--spec")
    assert answer(cli, *once, "p1 or p2", "--objective", "start")[1]["objective"] == 6
    assert answer(cli, *once, "p1 or p2", "--start", "x1=2", "--start", "x2=2")[0] == 1
    assert len(answer(cli, *once, "p1 or p2", "--start-set", 4)[1]["boxes"]) == 2
    assert len(answer(cli, "switched", "--shortest", "--orbit")[1]["orbit"]) == 2
    assert "fragile" in answer(cli, "switched", "--max-length", 1)[1]["reason"]
    rewritten = answer(cli, "switched", "--spec", "F[0,3] G (x1 <= 1)", "--rewrite")[1]
    assert [case["formula"] for case in rewritten["disjuncts"]] == ["G[3,inf] (x1 <= 1)"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("trafic", "traffic"),
        ("traffic --demand 99=1", "99"),
        ("traffic --demand 1", "NAME=NUMBER"),
        ("traffic --demand 1=nan", "nan"),
        ("traffic --demand-scale -1", "-1"),
        ("traffic --period 100000", "period"),
        ("traffic --solver gurobi", "gurobi"),
        ("switched --spec x1>=1", "x1 >= 1"),
        ("switched --once", "--spec"),
        ("switched --rewrite --period 2", "--period"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(cli, words, cause):
    code, out, err = cli("synth", *words.split())
    assert (code, out) == (2, "")
    assert cause in err

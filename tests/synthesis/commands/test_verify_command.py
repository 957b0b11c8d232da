import json
import subprocess
import sys

import pytest


@pytest.fixture
def saved(table3, tmp_path):
    """Write Table III's certificate, after a change to its data."""

    def save(change=lambda data: None):
        data = table3.to_data()
        change(data)
        (tmp_path / "c.json").write_text(json.dumps(data))
        return tmp_path / "c.json"

    return save


def test_a_valid_certificate_is_checked_with_no_solver_loaded(saved):
    code = (
        "import sys, monoenv.__main__ as cli\n"
        "print(cli.main(sys.argv[1:]), {'pyomo', 'highspy', 'swiglpk'} & set(sys.modules))"
    )
    out = subprocess.check_output([sys.executable, "-c", code, "verify", saved()], text=True)
    assert out.startswith("valid: the cycle of period 5, after a prefix of 3, meets the formula")
    assert out.endswith("\n0 set()\n")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data["cycle"][1].update(a="NS"), ("step 5", "x1 <=")),
        (lambda data: data["scenario"]["demand_bound"].update({"1": 5}), ("step 1", "x1 <= 4.5")),
        (lambda data: data["scenario"].update(spec="G x49 <= 3"), ("step 2", "x49 <= 3")),
        (lambda data: data["bounds"][4].__setitem__(0, 0.0), ("step 4", "x1 <= 0")),
    ],
)
def test_damage_exits_1_and_names_the_step_and_the_predicate(cli, saved, change, words):
    code, out, _ = cli("verify", saved(change))
    assert (code, out[:8]) == (1, "invalid:")
    assert all(word in out for word in words), out
    code, out, _ = cli("verify", saved(change), "--json")
    assert (code, json.loads(out)["valid"]) == (1, False)


def test_json_says_what_was_proved(cli, saved):
    data = json.loads(cli("verify", saved(), "--json")[1])
    assert (data["valid"], data["prefix"], data["period"]) == (True, 3, 5)
    assert "F[0,3]" in data["spec"]


def test_what_is_not_a_certificate_exits_2(cli, saved, tmp_path):
    (tmp_path / "cut.json").write_text(saved().read_text()[:500])
    for path in (tmp_path / "cut.json", tmp_path / "none.json", saved(lambda d: d.pop("bounds"))):
        code, out, err = cli("verify", path)
        assert (code, out) == (2, "")
        assert path.name in err

"""`--tolerance`, and files that hold tolerances."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from monoenv import NetworkBuilder, load_scenario, save_scenario
from synthesis import Certificate

SAMPLES = Path(__file__).parents[2] / "samples"
STREET, UNSURE = SAMPLES / "scenario-v1-traffic.toml", SAMPLES / "scenario-v2-tolerance.toml"
BOTH = "--tolerance", "turn_ratio=0.05", "--tolerance", "max_outflow=0.1"


def test_a_certificate_keeps_its_tolerances_and_verify_says_what_it_covers(cli, tmp_path):
    file = tmp_path / "c.json"
    assert cli("synth", STREET, *BOTH, "-o", file)[0] == 0
    data = json.loads(file.read_text())
    assert data["format"] == 2
    assert data["scenario"]["system"]["tolerance"] == {"turn_ratio": 0.05, "max_outflow": 0.1}
    covered = "turn ratios within ±5 % and saturation flows within ±10 %, changing at every step"
    assert covered in cli("verify", file)[1]
    assert "no tolerance" in cli("verify", SAMPLES / "certificate-v1-traffic.json")[1]
    data["scenario"]["system"]["tolerance"]["turn_ratio"] = 0.06
    file.write_text(json.dumps(data))
    assert cli("verify", file)[0] == 1


def test_the_sample_files_open_and_verify(cli, tmp_path):
    code, out, _ = cli("verify", file := SAMPLES / "certificate-v2-tolerance.json", "--json")
    assert code == 0
    assert json.loads(out)["tolerance"] == {
        "turn_ratio": {"least": 0.05, "largest": 0.5},
        "max_outflow": {"least": 0.1, "largest": 0.2},
    }
    save_scenario(load_scenario(UNSURE), copy := tmp_path / "copy.toml")
    assert load_scenario(copy).fingerprint == Certificate.load(file).scenario.fingerprint


def test_capacity_shows_and_draws_what_each_tolerance_costs(cli, tmp_path):
    builder = NetworkBuilder().link("a", 100, 500, demand=10).junction("A", {"go": ["a"]})
    builder.link("b", 10, 500, kind="freeway").movement("a", "b", 0.5)
    save_scenario(builder.scenario("two"), file := tmp_path / "two.toml")
    rows = json.loads(cli("capacity", file, *BOTH, "--json")[1])["costs"]
    kinds = [list(row["tolerance"]) for row in rows]
    assert kinds == [[], ["turn_ratio"], ["max_outflow"], ["turn_ratio", "max_outflow"]]
    for row, share in zip(rows, (1, 1 / 1.05, 0.9, 0.9 / 1.05), strict=True):
        assert row["cap"] == pytest.approx(2 * share)
        assert row["certified"] == pytest.approx(2 * share, abs=1e-3)
        assert 1 - (row["cost"] or 0) == pytest.approx(share, abs=1e-3)
    out = cli("capacity", file, *BOTH[2:], "--plot", plot := tmp_path / "plot.svg")[1]
    assert "max_outflow ±7.5 %" in out
    assert "Tolerance on max_outflow, ± %" in ElementTree.parse(plot).getroot().itertext()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("synth traffic --tolerance 0.05", "--tolerance takes NAME=NUMBER, such as turn_ratio"),
        ("synth traffic --tolerance turn_ratio=5%", "--tolerance takes NAME=NUMBER"),
        ("capacity traffic --tolerance turn_ratios=0.1", "--tolerance: unknown kind 'turn_ratios'"),
        ("synth traffic --tolerance turn_ratio=5", "a share below 1, such as 0.05 for 5 %"),
        ("synth traffic --tolerance max_outflow=nan", "max_outflow must be finite"),
        ("synth traffic --tolerance max_outflow=0 --tolerance max_outflow=0.1", "given twice"),
        ("synth switched --tolerance turn_ratio=0.1", "only a traffic network has tolerances"),
        ("capacity traffic --plot p.svg", "--plot needs a tolerance"),
        ("capacity traffic --tolerance turn_ratio=0.1 --plot p.png", "must end in .svg"),
    ],
)
def test_a_bad_flag_is_named(cli, words, message):
    code, _, errors = cli(*words.split())
    assert (code, message in errors) == (2, True), errors


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 2", "format = 1", "'tolerance' needs 'format = 2'"),
        ("{ turn_ratio = 0.05,", "{ turn = 0.05,", "system.tolerance"),
        ("tolerance = 0.2", "tolerance = 20", "link 'south': tolerance is a share below 1"),
        ("tolerance = 0.5", "tolerance = -1", "'north' -> 'middle': tolerance must not be"),
    ],
)
def test_a_bad_key_is_named(cli, tmp_path, old, new, message):
    (file := tmp_path / "bad.toml").write_text(UNSURE.read_text().replace(old, new))
    code, _, errors = cli("synth", file)
    assert (code, message in errors, str(file) in errors) == (2, True, True), errors

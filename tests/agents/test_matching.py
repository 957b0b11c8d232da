"""A certificate of an imported city runs in SUMO, and one of another model is told what differs."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from agents import evaluate, make_policy, train, tuned
from agents.environments import load_world
from monoenv import CertificateError, load_scenario
from synthesis import Certificate, InvariantSet, synthesize
from synthesis.certificate import checker, verified
from synthesis.purpose import certificate_for
from synthesis.sumo import sumo_plan

LIVE = Path(__file__).parents[1] / "samples" / "live"


@pytest.fixture
def certified(cli, tmp_path, monkeypatch):
    """Import and certify base.sumocfg, as a user does."""
    monkeypatch.chdir(shutil.copytree(LIVE, tmp_path / "live"))

    def run(*options, synth=()):
        assert cli("import", "sumo", "base.sumocfg", "-o", "city.toml", *options)[0] == 0
        assert cli("synth", "city.toml", "-o", "city.json", *synth)[0] == 0

    return run


def measure(cli, *more):
    words = "timetable+shield", "--scenario", "base.sumocfg", "--certificate", "city.json"
    return cli("eval", *words, "--episodes", 1, "--json", *more)


@pytest.mark.parametrize(
    ("options", "synth"),
    [
        ((), ()),
        (("--step", 5, "--max-red", "inf", "--min-green", 7.5, "--saturation-flow", 1700), ()),
        (("--begin", 30, "--end", 570, "--window", 270, "--estimate-tolerance"), ()),
        ((), ("--tolerance", "turn_ratio=0.05")),
    ],
)
def test_the_certificate_of_an_import_runs_in_sumo(cli, certified, options, synth):
    certified(*options, synth=synth)
    code, out, errors = measure(cli)
    assert code == 0, errors
    assert "as the certificate did: step = " in errors
    assert "certified_share" not in json.loads(out)


def test_a_yellow_that_is_no_whole_second_gives_one_model(cli, certified):
    net = Path("cross.net.xml")
    assert 'duration="3"' in net.read_text()
    net.write_text(net.read_text().replace('duration="3"', 'duration="3.5"'))
    certified()
    code, _, errors = measure(cli)
    assert code == 0, errors


def test_python_and_training_take_the_certificates_step(cli, certified):
    certified()
    found = evaluate("random", "base.sumocfg", [0], shield=Certificate.load("city.json"))
    assert len(found.robustness) == 600 / 15
    words = "--certificate", "city.json", "--no-sumo", "--steps", 64, "-o", "run"
    code, _, errors = cli("train", "base.sumocfg", *words)
    assert code == 0, errors
    assert load_scenario("run/scenario.toml").step_seconds == 15
    settings = tuned("shared", steps=64)
    train("base.sumocfg", "python", settings, certificate=Certificate.load("city.json"))
    assert load_scenario("python/scenario.toml").step_seconds == 15


@pytest.mark.parametrize("policy", ["timetable+shield", "max-pressure+shield"])
def test_eval_verifies_a_certificate_once(cli, certified, monkeypatch, policy):
    certified()
    checked, check = [], checker.verify_bounds
    monkeypatch.setattr(verified, "_accepted", {})
    monkeypatch.setattr(checker, "verify_bounds", lambda one: (checked.append(one), check(one)))
    words = "--scenario", "base.sumocfg", "--certificate", "city.json", "--episodes", 1
    assert cli("eval", policy, *words)[0] == 0
    stored = Certificate.load("city.json").bounds  # the shield's larger boxes are checked too
    assert sum(np.array_equal(one.bounds, stored) for one in checked) == 1


USES = {
    "shield": lambda where, proof: evaluate("random", where, [0], shield=proof),
    "set": lambda where, proof: InvariantSet(proof),
    "timetable": lambda where, proof: make_policy("timetable", where, proof),
    "mpc": lambda where, proof: make_policy("mpc", where, proof),
    "factory": lambda where, proof: make_policy(lambda certificate: print, where, proof),
    "training": lambda where, proof: train(where, "run", tuned(steps=1), certificate=proof),
    "plan": lambda where, proof: sumo_plan(proof),
}


@pytest.mark.parametrize("where", ["city.toml", "base.sumocfg"])
@pytest.mark.parametrize("part", ["bounds", "cycle"])
def test_a_certificate_that_changes_after_it_was_accepted_is_refused(certified, where, part):
    certified()
    proof = Certificate.load("city.json")
    place = load_world(where, proof)
    USES["shield"](place, proof)
    array = getattr(proof, part)
    array.flags.writeable = True
    array[:] = 0
    for use in USES.values():
        with pytest.raises(CertificateError, match="step "):
            use(place, proof)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--step", 10), "the step is 15 s in the certificate and 10 s here"),
        (("--max-red", 65), "junctions[C].max_red is 7 in the certificate and 4 here"),
        (("--tolerance", "max_outflow=0.1"), "tolerance.max_outflow is not set in the certificate"),
    ],
)
def test_an_option_that_differs_is_named(cli, certified, words, message):
    certified()
    code, _, errors = measure(cli, *words)
    assert (code != 0, message in errors) == (True, True), errors


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda own: own.with_demand(0.5), r"demand_bound\.\w+ is \S+ in the certificate and"),
        (lambda own: own.with_spec("G congestion_free"), "the formula is .* here"),
        (lambda own: load_scenario("switched"), "type is traffic in the certificate and switched"),
        (lambda own: load_scenario("grid:1x1"), r"links\[\w+\] is only in the certificate.* more"),
    ],
)
def test_a_model_that_differs_is_named(other, message):
    certificate = synthesize("merge").require()
    with pytest.raises(CertificateError, match=message):
        certificate_for(other(certificate.scenario), "shield", certificate)

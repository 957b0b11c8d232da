import json

import numpy as np
import pytest

from benchmarks.dev.soak import run
from synthesis.invariant import InvariantSet


@pytest.mark.slow
def test_a_short_soak_has_no_violation_and_no_growth(cli):
    code, out, _ = cli("soak", "--steps", 200_000, "--networks", 10, "--seed", 100, "--json")
    outcome = json.loads(out)
    assert (code, outcome["violations"], outcome["uncertified"]) == (0, 0, 0)
    assert outcome["steps"] >= 200_000
    assert min(outcome["covered"].values()) >= 3
    assert outcome["unshielded_share"] > 0.3


def test_nor_has_one_with_the_nearest_safe_actions(cli):
    options = "--steps", 20_000, "--networks", 4, "--seed", 100, "--json"
    replaced, nearest = (
        json.loads(cli("soak", *options, "--repair", kind)[1]) for kind in ("replace", "nearest")
    )
    assert (nearest["violations"], nearest["uncertified"]) == (0, 0)
    assert nearest["interventions"] != replaced["interventions"]


def test_it_fails_when_the_shield_ignores_the_demand(cli, monkeypatch):
    shield = run.VectorShield

    def blind(env, certificate, repair):
        sets = InvariantSet(certificate)
        sets.model = sets.model._replace(demand=np.zeros_like(sets.model.demand))
        return shield(env, sets, repair=repair)

    monkeypatch.setattr(run, "VectorShield", blind)
    code, out, _ = cli("soak", "--steps", 3000, "--networks", 2)
    assert code == 1
    assert "FAILED" in out


def test_it_fails_when_memory_grows():
    hoard = []
    outcome = run.soak(1000, 1, progress=lambda _: hoard.append(np.ones(2**20)))
    assert outcome.violations == 0
    assert not outcome.passed

import pickle

import numpy as np
import pytest

from agents import evaluate
from benchmarks.experiment.jobs import Job, Trial, run_pickled
from benchmarks.experiment.portable import pack
from monoenv import load_scenario
from synthesis.certificate.bounds import certify

SCENARIO = """
format = 1
name = "tank"
spec = "G (x1 <= 3e{0})"
episode_steps = 30
demand_bound = {{ w1 = 1e{0} }}

[system]
type = "switched"
state_bound = [20e{0}]
modes = [{{ name = "drain", A = [[0.5]], E = [[1]] }}, {{ name = "hold", A = [[1]], E = [[1]] }}]
"""


@pytest.mark.parametrize("exponent", [-12, -4, 0, 6])
def test_a_record_shows_the_envs_violations_and_states_in_any_unit(exponent, tmp_path):
    (tmp_path / "tank.toml").write_text(SCENARIO.format(exponent))
    world = load_scenario(tmp_path / "tank.toml")
    proof = certify(world, [[0]], [[0]])
    trial = Trial("random", "max", False, (0,), {"demand": "max"})
    outcome = run_pickled(pickle.dumps(Job("x", proof, proof, "", pack("random"), (trial,))))
    (record,) = outcome.record["trials"]
    direct = evaluate("random", world, [0], demand="max")
    for robustness in (record["robustness"], record["trace"]["robustness"]):
        assert np.less(robustness, 0).sum() == direct.means()["violations"] > 0
    np.testing.assert_allclose(record["trace"]["state"], direct.trace["state"], rtol=0.01)

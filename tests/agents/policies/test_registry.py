import pytest

import agents
from agents.policies.lookup import parse_policy, stored_setup
from monoenv.errors import InputError


def test_a_name_with_shield_runs_behind_the_shield():
    def run(policy, **keywords):
        return agents.evaluate(policy, "traffic", [0], demand="max", **keywords).means()

    assert run("random+shield") == run("random", shield=True)
    assert run("random+shield")["violations"] == 0
    assert run("random+shield", shield=False) == run("random")
    assert run("random")["violations"] > 0


def test_a_policy_alone_never_drops_the_shield_in_silence():
    with pytest.raises(InputError, match="shield the env"):
        agents.make_policy("pretrained+shield", "traffic")


@pytest.mark.parametrize("given", [("own+shield",), ("actuated", True)])
def test_programs_that_sumo_runs_cannot_be_shielded(given):
    with pytest.raises(InputError, match="no shield can act"):
        parse_policy(*given)


@pytest.mark.parametrize("shield", [True, False])
def test_a_run_folder_tells_how_it_was_trained(tmp_path, shield):
    folder = str(tmp_path / "run+shield")
    settings = agents.tuned(steps=1, envs=16, shield=shield, lookahead=7)
    agents.train("switched", folder, settings)
    assert parse_policy(folder) == (folder, shield)
    assert parse_policy(folder + "+shield") == (folder, True)
    assert parse_policy(folder, as_trained=False) == (folder, None)
    setup = stored_setup(folder)
    assert (setup.lookahead, setup.city, setup.certificate() is not None) == (7, {}, shield)

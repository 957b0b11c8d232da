from dataclasses import replace
from fractions import Fraction
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from open_loop_oracle import piecewise, step

from agents import Shield, evaluate
from monoenv import InputError, Scenario
from monoenv.systems import MLD, Choice, Piece, PiecewiseAffineSystem
from monoenv.systems.affine import monotonicity
from synthesis import synthesize

SERVER = Choice("server", ("off", "on"))

# A queue loses r = min(x, 3) while it is served. δ says that x is 3 or more, and s is min(x, 3).
QUEUE = MLD(
    variables=("x",),
    state_bound=(10,),
    demands=("w",),
    choices=(SERVER,),
    A=[[1]],
    B_w=[[1]],
    D_r=[[0, -1]],
    E_delta=[[0], [0], [-10], [3], [0], [0], [0], [0]],
    E_r=[[1, 0], [1, 0], [-1, 0], [-1, 0], [0, -1], [0, 1], [-1, 1], [1, -1]],
    E_x=[[1], [0], [-1], [0], [0], [0], [0], [0]],
    E_u=[[0], [0], [0], [0], [0], [3], [0], [-3]],
    e=[0, 3, 0, 0, 0, 0, 0, 3],
)


def one_variable(*pieces):
    return PiecewiseAffineSystem(["x"], [10], ["w"], pieces, [SERVER])


def test_compiled_and_exact_steps_follow_the_plain_model():
    rng = np.random.default_rng(0)
    for _ in range(30):
        system = piecewise(rng)
        assert system.monotonicity == "proved"
        for _ in range(10):
            x, w = rng.integers(0, 9, (2, len(system.variables))) / 2
            u = [int(rng.integers(2))]
            plain = step(system, x, u, w)[0]
            exact = system.exact_step(*([Fraction(z) for z in part] for part in (x, u, w)))
            assert exact == plain.tolist()
            assert (system.simulate(x, u, w)[0][-1] <= plain).all()  # on a guard, it rounds down
            plain = step(system, x + 0.1, u, w)[0]
            assert system.simulate(x + 0.1, u, w)[0][-1] == pytest.approx(plain, abs=1e-9)


def test_an_mld_system_keeps_its_dynamics():
    system = QUEUE.to_piecewise()
    for x, u, w in product(np.arange(0, 8, 0.5), (0, 1), (0, 1.5)):
        assert system.simulate([x], [u], [w])[0][-1, 0] == pytest.approx(x - u * min(x, 3) + w)


def test_an_mld_system_with_several_next_states_is_refused():
    loose = {key: getattr(QUEUE, key)[:-1] for key in ("E_delta", "E_r", "E_x", "E_u", "e")}
    with pytest.raises(InputError, match="not unique"):
        replace(QUEUE, **loose).to_piecewise()


def test_an_mld_system_is_certified_shielded_and_controlled():
    scenario = Scenario("queue", QUEUE.to_piecewise(), "G (x <= 5)", [2], episode_steps=20)
    certificate = synthesize(scenario).require()
    assert certificate.monotonicity == "proved"
    bare = gym.make("MonoSwitched-v0", scenario=scenario, demand="max")
    for env, violates in ((bare, True), (Shield(bare, certificate), False)):
        env.reset(seed=0)
        assert any(env.step(0)[4]["cost"] for _ in range(20)) == violates
    assert evaluate("mpc", scenario, [0], demand="max").means()["violations"] == 0


DROP = (Piece([[1]], H=[[1]], h=[4]), Piece([[1]], c=[-0.5]))


@pytest.mark.parametrize(
    ("pieces", "cause"),
    [
        (DROP, r"not monotone.*state \(.*larger state \("),
        ([Piece([[-0.5]], c=[6])], "not monotone"),
        ([Piece([[1]], c=[-1])], "not positive.*clip_at_zero"),
    ],
)
@pytest.mark.parametrize("budget", [monotonicity.PROOF_BUDGET, 0], ids=["proof", "sampling"])
def test_a_counterexample_is_shown(monkeypatch, budget, pieces, cause):
    monkeypatch.setattr(monotonicity, "PROOF_BUDGET", budget)
    with pytest.raises(InputError, match=cause):
        _ = one_variable(*pieces).monotonicity


def test_a_certificate_says_when_monotonicity_was_only_sampled(monkeypatch):
    monkeypatch.setattr(monotonicity, "PROOF_BUDGET", 0)
    scenario = Scenario("queue", QUEUE.to_piecewise(), "G (x <= 5)", [2])
    assert synthesize(scenario).require().to_data()["monotonicity"] == "assumed"

"""What synthesis answers for systems of equations."""

import json
import os
import random
import time
from itertools import product

import numpy as np
import pytest
from plain_equations import PLAIN, SAMPLES, certified

from monoenv import InputError, Scenario, load_scenario
from monoenv.systems import Choice, EquationSystem, Level, Repeat
from synthesis import Certificate, InvariantSet, RobustMPC, limit_orbit, synthesize, verify


@pytest.mark.parametrize("name", PLAIN)
def test_a_sample_is_certified_and_its_file_verified(name, cli, tmp_path):
    certified(name).save(path := tmp_path / "proof.json")
    code, out, _ = cli("verify", path, "--json")
    assert (code, json.loads(out)["kind"]) == (0, "feedback")
    assert "proved monotone" in json.loads(out)["reason"]
    assert Certificate.load(path).to_data() == certified(name).to_data()


@pytest.mark.parametrize("kind", ["cycle", "feedback"])
def test_a_stored_certificate_still_holds(kind):
    verify(stored := Certificate.load(SAMPLES.parent / f"certificate-v3-{kind}.json"))
    assert bool(stored.feedback) == (kind == "feedback")


def test_the_pendulums_set_is_most_of_the_true_one():
    """A safe state stays within each limit under the full torque away from that limit."""
    angle, speed = np.random.default_rng(0).uniform([-0.35, -4], [0.35, 4], (100_000, 2)).T
    true = np.ones(len(angle), bool)
    for side in (1, -1):
        a, v = side * angle, side * speed
        for _ in range(60):
            v = v + 0.05 * (15 * np.sin(a) - 6) + 1e-4
            a = np.maximum(a + 0.05 * v, -1)
            true &= a <= 0.35
    table = certified("pendulum").feedback[0].table
    cells = [np.searchsorted(e, x) - 1 for e, x in zip(table.edges, (angle, speed), strict=True)]
    ours = np.pad(table.cells[0].reshape(table.grid.shape) >= 0, (0, 1))[*cells]
    print(f"share of the true set: {ours.sum() / true.sum():.3f}")
    assert not (ours & ~true).any()
    assert ours.sum() >= 0.9 * true.sum()


def test_parts_that_share_an_input_get_a_cycle(cli):
    code, out, _ = cli("synth", "epidemic:12", "--json")
    assert (code, json.loads(out)["method"]) == (0, "cycle")
    assert {"lockdown": "0"} in json.loads(out)["cycle"]


def test_a_cycle_gets_the_prefix_that_its_start_needs():
    spec = "G[15,inf] (t <= 21) and G (19 <= t <= 26)"
    scenario = Scenario("hot", load_scenario("rooms:5").system, spec, None, {"t": 24})
    assert len(synthesize(scenario, method="cycle").require().prefix) >= 6


def test_parts_that_are_alike_share_one_table():
    parts = synthesize("rooms:50").require().feedback
    assert (len(parts), len({part.table for part in parts})) == (50, 1)


def test_a_variable_with_no_input_joins_the_one_that_drives_it():
    car = Repeat(
        {"v": (-1, 1), "p": (-1, 1)},
        {"v": "0.5 * v + 0.5 * a", "p": "p + 0.3 * v + 0.02 * p[i-1]"},
        levels=[Level("a", 1, 3, -1)],
        ring=3,
    )
    found = synthesize(Scenario("cars", EquationSystem(repeat=car), "true"), effort=0.02).require()
    assert [part.variables for part in found.feedback] == [(0, 1), (2, 3), (4, 5)]


def test_a_wider_bound_is_said_to_be_one():
    system = EquationSystem({"x": (0, 1)}, {"x": "3 * x * (1 - x) + u"}, levels=[Level("u", 0.1)])
    answer = synthesize(Scenario("logistic", system, "G (0.3 <= x <= 0.9)", None, [0.5]))
    assert answer.require().monotonicity == "unproved"
    assert "wider interval bound" in answer.reason


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        ("pump --start oil=3", 1, "fails at step 0"),
        ("pump --demand-scale 2", 1, "With use = 2.4 at every step"),
        ("rooms:100 --spec G[5,inf](t>=27)", 1, "at step 5"),
        ("pump --spec G(9<=oil<=11.5)", 1, "No controller"),
        ("pump --period 2 --time-limit 0.2", 3, "Nothing is proved either way"),
        ("rooms --method cycle", 0, "A cycle of boxes"),
        ("pump --spec F[0,12](oil>=20) --once", 0, "Feedback"),
        ("pump --method milp", 2, "does not apply to a system of equations"),
        ("pump --objective delay", 2, "does not apply to a system of equations"),
        ("pump --start-set 3", 2, "--start-set does not apply"),
        ("pump --method feedback --period 2", 2, "takes no period"),
        ("pump --spec F(G(oil>=20))", 2, "neither bounded nor G"),
        ("switched --method feedback", 2, 'type = "equations"'),
    ],
)
def test_the_command_says_what_it_knows(words, code, said, cli):
    found, out, error = cli("synth", *words.split())
    assert found == code
    assert said in " ".join((out + error).split())


@pytest.mark.parametrize("words", ["capacity pump", "eval mpc --scenario pump"])
def test_what_needs_a_milp_says_that_it_does_not_apply(words, cli):
    code, _, error = cli(*words.split())
    assert code == 2
    assert "does not apply to a system of equations" in " ".join(error.split())


@pytest.mark.parametrize("question", [InvariantSet, RobustMPC, limit_orbit])
def test_and_so_does_it_in_python(question):
    with pytest.raises(InputError, match="does not apply to a system of equations"):
        question(certified("rooms", "cycle"))


def whole_game(seed):
    """Return a scenario, and whether a controller wins against quarters of w, and against its ends.

    A yes covers every disturbance, so it must be a win of the first. A no comes from the ends
    alone, so it must be a loss of the second.
    """
    rng = random.Random(seed)
    gain, top, dwell = rng.choice([1, 1, 1, 1, 2, -1]), rng.randint(4, 12), rng.choice([1, 1, 2])
    options, w = (
        sorted({-rng.randint(1, 4), rng.randint(-2, 2), rng.randint(1, 3)}),
        range(-rng.randint(0, 1), 2),
    )
    start, wait = rng.randint(0, top), rng.choice([0, 2, 3])
    spec = f"G (0 <= x <= {top}" + f" and F[0,{wait}] (u <= {min(options)})" * bool(wait) + ")"
    choice = Choice("u", options, dwell)
    system = EquationSystem(
        {"x": (-9, 20)}, {"x": f"{gain} * x + u + w"}, {"w": (w[0], 1)}, [choice]
    )
    quarters = [k / 4 for k in range(4 * w[0], 5)]

    def wins(values, disturbances):
        safe = set(product(values, [None, *options], (1, 2), range(wait + 1)))

        def stays(x, held, age, waited, u):
            legal = held in (None, u) or age >= dwell
            after = (
                u,
                min(age + 1, 2) if u == held else 1,
                (waited + 1) * (wait and u > min(options)),
            )
            return legal and all((gain * x + u + d, *after) in safe for d in disturbances)

        while lost := {state for state in safe if not any(stays(*state, u) for u in options)}:
            safe -= lost
        return (start, None, 1, 0) in safe

    return (
        Scenario("whole", system, spec, None, [start]),
        wins(np.arange(4 * top + 1) / 4, quarters),
        wins(range(top + 1), (w[0], 1)),
    )


@pytest.mark.property
def test_no_answer_contradicts_brute_force():
    end = time.monotonic() + float(os.environ.get("MONOENV_PROPERTY_SECONDS", 0))
    counts = {"certified": 0, "infeasible": 0, "undecided": 0}
    while (seed := sum(counts.values())) < 50 or time.monotonic() < end:
        scenario, against_quarters, against_ends = whole_game(seed)
        status = synthesize(scenario, effort=0.002).status
        assert status != "certified" or against_quarters, seed
        assert status != "infeasible" or not against_ends, seed
        counts[status] += 1
    print(counts)
    assert min(counts["certified"], counts["infeasible"]) > seed / 10


def test_one_does_if_an_empty_grid_is_taken_for_a_no(monkeypatch):
    monkeypatch.setattr("synthesis.equations.feedback._Solution.refutes", lambda *_: True)
    won = (scenario for scenario, _, against_ends in map(whole_game, range(200)) if against_ends)
    assert any(synthesize(scenario, effort=0.002).status == "infeasible" for scenario in won)


def test_a_ring_needs_a_whole_size():
    with pytest.raises(ValueError, match="rooms:N"):
        load_scenario("rooms:many")

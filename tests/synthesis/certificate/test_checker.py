"""The checker against an independent simulation, and each of its conditions alone."""

import copy
import itertools
import random
import re
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import certificate_oracle as oracle
import numpy as np
import pytest

import monoenv
from monoenv import CertificateError, Scenario
from monoenv.envs.env import MonoEnv
from monoenv.systems import (
    Choice,
    Junction,
    Link,
    Meter,
    Mode,
    Movement,
    Piece,
    PiecewiseAffineSystem,
    SwitchedSystem,
    TrafficNetwork,
)
from synthesis import Certificate, certify, verify

STEPS = 60


def at_most(name, bound):
    return ("<=", ((name, 1),), bound)


def paper_formula(wait=3, limit=5):
    parts = [("F", 0, wait, at_most(str(link), limit)) for link in range(49, 54)]
    body = parts.pop()
    while parts:
        body = ("and", parts.pop(), body)
    return ("G", 0, None, body)


def switched_formula(near=1, far=5):
    p1 = ("and", at_most("x1", near), at_most("x2", far))
    return ("G", 0, None, ("or", p1, ("and", at_most("x1", far), at_most("x2", near))))


def dial(spec, **keywords):
    """A scenario whose x1 is simply the last mode chosen, from 0 to 3."""
    modes = tuple(Mode(str(k), [[0]], [[k]]) for k in range(4))
    return Scenario("dial", SwitchedSystem(modes, (9,)), spec, [1], **keywords)


def claim(scenario, prefix, cycle, bounds):
    def rows(values):
        return [[v] for v in values]

    return Certificate(scenario, rows(prefix), rows(cycle), rows(bounds))


def verdict(certificate):
    """Return None if the checker accepts, and else its message."""
    try:
        verify(certificate)
    except CertificateError as error:
        return str(error)
    return None


def unsafe(data, formula):
    """Whether a run of the file breaks its formula, Π, its timing rules or its own bounds."""
    system, once = data["scenario"]["system"], data["scenario"].get("once")
    steps = STEPS if data["cycle"] else len(data["prefix"])
    states = oracle.run(data, steps)
    if oracle.breaks(formula, states):
        return "formula"
    for junction in system.get("junctions", []):
        lights = [u[junction["id"]] for u in oracle.controls_of(data, steps)]
        if oracle.mistimed(lights, junction.get("min_green", 1), junction.get("clearance", 0)):
            return "timing"
    if once:
        return None
    if system["type"] == "traffic" and any(
        oracle.congestion_margin(system, x) < -oracle.SLACK for x in states
    ):
        return "congestion"
    lead = len(data["prefix"])
    bounds = data["bounds"][:lead] + data["bounds"][lead:-1] * (steps + 1)
    above = np.array([list(x.values()) for x in states]) - bounds[: steps + 1]
    return "bounds" if above.max() > oracle.SLACK else None


def damage(rng, data, other_formula):
    """Change a certificate's data in place. Return what changed, and the new formula if it did."""
    scenario, system = data["scenario"], data["scenario"]["system"]
    names, controls = oracle.names_of(system), data["prefix"] + data["cycle"]
    prefix = "x" if "links" in system else ""
    kinds = ["controls", "order", "bounds", "demand", "formula", "start", "system"]
    kind = rng.choice(kinds + ["timing"] * ("junctions" in system))
    if kind == "controls" and controls:
        options = {j["id"]: list(j["phases"]) for j in system.get("junctions", [])}
        options |= {m["id"]: [0, 1, 2.5] for m in system.get("meters", [])}
        options = options or {"mode": [mode["name"] for mode in system["modes"]]}
        name = rng.choice(list(options))
        for control in rng.sample(controls, rng.randint(1, len(controls))):
            control[name] = rng.choice(options[name])
    elif kind == "order" and len(data["cycle"]) > 1:
        if rng.random() < 0.5:
            data["prefix"].append(data["cycle"].pop(0))
        else:
            del data["cycle"][-1], data["bounds"][-1]
    elif kind == "bounds":
        row = rng.choice(data["bounds"])
        row[rng.randrange(len(row))] *= rng.choice([0, 0.5, 0.999, -1])
    elif kind == "demand":
        name = rng.choice(system.get("demands", names))
        bound = scenario["demand_bound"]
        bound[name] = bound.get(name, 0) + rng.choice([1e-3, 0.3, 4])
    elif kind == "start":
        scenario["initial_state"] = {prefix + rng.choice(names): rng.choice([0.01, 2, 45])}
    elif kind == "system" and "links" in system:
        link = rng.choice([link for link in system["links"] if link.get("kind") != "ramp"])
        link[rng.choice(["capacity", "max_outflow"])] *= rng.choice([0.2, 0.7])
    elif kind == "system":
        rng.choice(rng.choice(system["modes"])["A"])[rng.randrange(len(names))] += 0.4
    elif kind == "timing":
        rng.choice(system["junctions"])[rng.choice(["min_green", "clearance"])] = rng.randint(2, 4)
    elif kind == "formula":
        formula = other_formula()
        scenario["spec"] = oracle.text(formula, prefix)
        return kind, formula
    return kind, None


def attack(rng, certificate, formula, other_formula, caught, tries):
    """Damage a certificate; what is then unsafe must be refused, with fresh bounds as well."""
    original = certificate.to_data()
    assert unsafe(original, formula) is None
    for _ in range(tries):
        data = copy.deepcopy(original)
        kind, changed = damage(rng, data, other_formula)
        damaged = Certificate.from_data(data)
        if not (fault := unsafe(data, changed or formula)):
            continue
        caught[kind] += 1
        message = verdict(damaged)
        assert message, (kind, fault, data)
        assert re.match(r"step \d+: .*('.* <= .*'|minimum green|controls end)", message), message
        if fault != "bounds":
            caught[f"fresh {fault}"] += 1
            with pytest.raises(CertificateError):
                certify(damaged.scenario, damaged.prefix, damaged.cycle)


def test_table3_has_the_recomputed_margin_and_delay(table3):
    verify(table3)
    env = MonoEnv(table3.scenario, demand="max")
    env.reset(seed=0)
    infos = [env.step(monoenv.Control(table3.control(k)))[4] for k in range(200)]
    assert min(info["robustness"] for info in infos) == pytest.approx(1.0)
    assert sum(info["delay"] for info in infos[:41]) == pytest.approx(4290.0935, abs=5e-5)
    states = [list(x.values()) for x in oracle.run(table3.to_data(), 200)[1:]]
    np.testing.assert_allclose([info["state"] for info in infos], states, atol=1e-9)


def test_bounds_cover_runs_under_any_lighter_demand(table3):
    data, rng = table3.to_data(), random.Random(0)
    bounds = table3.bounds[[table3.position(k) for k in range(STEPS + 1)]]
    for _ in range(10):
        states = oracle.run(data, STEPS, rng)
        assert (np.array([list(x.values()) for x in states]) <= bounds + 1e-9).all()
        assert not oracle.breaks(paper_formula(), states)


def test_damage_to_table3_is_refused(table3):
    rng, caught = random.Random(0), Counter()

    def tighter():
        return paper_formula(rng.randint(0, 3), rng.choice([1, 3, 3.9]))

    attack(rng, table3, paper_formula(), tighter, caught, tries=64)
    kinds = {"controls", "order", "bounds", "demand", "formula", "start", "system", "timing"}
    assert kinds | {"fresh formula", "fresh congestion", "fresh timing"} <= caught.keys()


def test_damage_to_the_switched_cycle_is_refused():
    rng, caught = random.Random(0), Counter()
    certificate = certify(monoenv.load_scenario("switched"), [], [[0], [1]])

    def tighter():
        return switched_formula(rng.choice([0.3, 0.6, 0.9]), rng.choice([0.9, 1.2, 5]))

    attack(rng, certificate, switched_formula(), tighter, caught, tries=60)
    assert {"controls", "order", "bounds", "demand", "formula", "start", "system"} <= caught.keys()


def random_switched(rng):
    def matrix(rows, columns, values):
        return [[rng.choice(values) for _ in range(columns)] for _ in range(rows)]

    n = rng.randint(1, 3)
    modes = tuple(
        Mode(f"m{k}", matrix(n, n, [0, 0, 0.1, 0.3, 0.6, 1.1]), matrix(n, 2, [0, 0.5, 1]))
        for k in range(rng.randint(2, 3))
    )
    controls = [[rng.randrange(len(modes))] for _ in range(7)]
    return SwitchedSystem(modes, (12,) * n), {"w1": 1, "w2": 0.7}, controls


def random_network(rng):
    """Two roads cross at a light, and then merge with a metered ramp."""
    kinds = ["road", "road", "ramp", "unsignalised"]
    links = [Link(str(k), rng.choice([4, 6]), rng.choice([12, 20]), kinds[k]) for k in range(4)]
    moves = [Movement(str(k), "3", rng.choice([0.3, 0.8]), rng.choice([0.5, 1])) for k in range(3)]
    green, clearance = rng.randint(1, 2), rng.randint(0, 1)
    junction = Junction("j", {"A": ("0",), "B": ("1",)}, green, clearance)
    lights = [*[0] * green, *[-1] * clearance, *[1] * green, *[-1] * clearance]
    network = TrafficNetwork(links, moves, [junction], [Meter("m", "2")])
    return network, dict.fromkeys("012", 1), [[u, rng.choice([1.5, 4])] for u in lights]


@pytest.mark.parametrize("shape", oracle.SHAPES)
@pytest.mark.parametrize("make", [random_switched, random_network])
def test_damage_to_generated_certificates_is_refused(make, shape):
    rng, caught, certified = random.Random(shape), Counter(), 0
    while certified < 6:
        system, demand, controls = make(rng)
        traffic = isinstance(system, TrafficNetwork)
        names = system.demand_names if traffic else system.state_names

        def atom(names=names):
            chosen = rng.sample(names, rng.randint(1, min(2, len(names))))
            return ("<=", tuple((v, rng.choice([1, 0.5])) for v in chosen), rng.randint(2, 12) / 2)

        def generated(atom=atom):
            return oracle.safety_formula(rng, atom, shape)

        formula, cut = generated(), rng.randint(0, 3)
        spec = oracle.text(formula, "x" * traffic)
        scenario = Scenario("generated", system, spec, demand, once=shape == "once")
        prefix, cycle = ([], controls) if traffic else (controls[:cut], controls[cut : cut + 3])
        if shape == "once":
            prefix, cycle = (controls * 9)[: int(scenario.spec.horizon)], []
        try:
            certificate = certify(scenario, prefix, cycle)
        except CertificateError:
            continue
        certified += 1
        attack(rng, certificate, formula, generated, caught, tries=14)
    assert caught["fresh formula"] >= 1


@pytest.mark.parametrize("shape", oracle.SHAPES)
def test_the_verdict_on_exact_bounds_is_the_semantics(shape):
    """The dial's bounds are its run, so the checker must agree in both directions."""
    rng, verdicts = random.Random(shape), Counter()
    for _ in range(300):
        formula = oracle.safety_formula(rng, lambda: at_most("x1", rng.randint(0, 3)), shape)
        prefix, cycle = ([rng.randrange(4) for _ in range(rng.randint(k, 4))] for k in (0, 1))
        prefix.append(cycle[-1])
        start = rng.randrange(4)
        scenario = dial(oracle.text(formula), initial_state=[start], once=shape == "once")
        states = [{"x1": x} for x in [start, *prefix, *cycle * 50]]
        broken = oracle.breaks(formula, states)
        message = verdict(claim(scenario, prefix, cycle, [start, *prefix, *cycle]))
        assert (message is not None) == broken, (oracle.text(formula), start, prefix, cycle)
        verdicts[broken] += 1
    assert min(verdicts[True], verdicts[False]) > 40


@pytest.mark.parametrize(("min_green", "clearance"), [(2, 0), (3, 0), (1, 1), (2, 1), (1, 2)])
def test_the_timing_verdict_matches_the_lengths_of_runs(min_green, clearance):
    junction = Junction("j", {"A": ("a",), "B": ("b",)}, min_green, clearance)
    network = TrafficNetwork([Link("a", 1, 1), Link("b", 1, 1)], junctions=[junction])
    scenario, verdicts = Scenario("idle", network, "G congestion_free", {}), set()
    for lights in itertools.product([0, 1, -1][: 2 + bool(clearance)], repeat=5):
        for cut in range(4):
            rows = [[u] for u in lights]
            message = verdict(Certificate(scenario, rows[:cut], rows[cut:], np.zeros((6, 2))))
            run = [["A", "B", "clear"][u] for u in lights[:cut] + lights[cut:] * 6]
            assert (message is not None) == oracle.mistimed(run, min_green, clearance), (
                lights,
                cut,
            )
            verdicts.add(message is None)
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("spec", "start", "prefix", "cycle", "bounds", "message"),
    [
        ("G x1 <= 1", 2, [], [1], [1, 1], "step 0: 'x1 <= 1' fails: the initial state has 2.0"),
        ("G x1 <= 1", 0, [2], [1], [0, 1, 1], "step 1: 'x1 <= 1' fails: under the largest demand"),
        ("G x1 <= 1", 0, [1], [2], [0, 1, 1], "step 2: 'x1 <= 1' fails: under the largest demand"),
        ("G x1 <= 1", 0, [], [1, 2], [0, 1, 2], "step 2: 'x1 <= 0' fails: the loop does not close"),
        ("G x1 <= 1", 0, [1], [1], [0, 1, -1], "step 2: 'x1 <= -1' fails"),
        ("G x1 <= 1", 0, [1, 1], [], [0, 1, 1], "step 2: the controls end here"),
        ("G x1 <= 1", 0, [0], [1, 2, 0], [0, 0, 1, 2, 0], "step 3: .* 'x1 <= 1' fails at step 3"),
        ("G x1 <= 1", 0, [], [1], [1 + 2**-52, 1], "step 0: .* 'x1 <= 1' fails at step 0"),
        # A window that spans the end of a lap, and one that looks ahead.
        ("G F[0,1] x1 <= 1", 0, [2], [0, 2, 2], [0, 2, 0, 2, 2], "step 3: .*'x1 <= 1'"),
        ("G G[2,2] x1 <= 1", 3, [3, 2], [0], [3, 3, 2, 0], "step 0: .* 'x1 <= 1' fails at step 2"),
        ("G[9,inf] x1 <= 1", 0, [0], [2, 0], [0, 0, 2, 0], "step 10: .*'x1 <= 1'"),
        ("F G x1 <= 1", 0, [0], [2, 0], [0, 0, 2, 0], "'x1 <= 1' fails at step 2"),
        ("G F x1 <= 1", 0, [2], [2], [0, 2, 2], "'x1 <= 1' fails at step 1"),
        # The earliest step is named, and in an until the side that gave way.
        ("G x1 <= 2 and G x1 <= 1", 0, [2], [3, 2], [0, 2, 3, 2], "step 1: .*'x1 <= 1'"),
        ("G (x1 <= 2 U[0,2] x1 <= 0)", 1, [3], [0, 3], [1, 3, 0, 3], "'x1 <= 2' fails at step 1"),
        ("G x1 >= 1", 0, [], [0], [2, 2], "not a lower set"),
        ("G not x1 <= 1", 0, [], [0], [2, 2], "not a lower set"),
    ],
)
def test_each_condition_refuses_by_step_and_predicate(spec, start, prefix, cycle, bounds, message):
    with pytest.raises(CertificateError, match=message):
        verify(claim(dial(spec, initial_state=[start]), prefix, cycle, bounds))


def test_a_bounded_formula_needs_controls_up_to_its_horizon():
    scenario = dial("F[0,2] x1 <= 1", once=True)
    verify(claim(scenario, [3, 3], [], [0, 3, 3]))
    with pytest.raises(CertificateError, match="step 1: the controls end here"):
        verify(claim(scenario, [3], [], [0, 3]))


def test_until_needs_its_left_side_at_the_step_of_the_goal():
    scenario = dial("x1 <= 1 U[1,1] x1 <= 3", once=True)
    verify(claim(scenario, [1], [], [0, 1]))
    with pytest.raises(CertificateError, match="'x1 <= 1' fails at step 1"):
        verify(claim(scenario, [2], [], [0, 2]))


def test_numbers_are_exact_decimals():
    system = SwitchedSystem((Mode("a", [[0]], [[1, 1]]),), (9,))
    scenario = Scenario("sum", system, "G x1 <= 0.3", [0.1, 0.2])
    verify(claim(scenario, [], [0], [0.3, 0.3]))  # in floats, 0.1 + 0.2 is more
    with pytest.raises(CertificateError, match="under the largest demand"):
        verify(claim(replace(scenario, demand_bound=[0.1, 0.2 + 1e-16]), [], [0], [0.3, 0.3]))


def test_a_leak_too_slow_to_simulate_is_refused():
    system = SwitchedSystem((Mode("a", [[1]]),), (9,))
    with pytest.raises(CertificateError):
        certify(Scenario("leak", system, "G x1 <= 5", [1e-12]), [], [[0]])


def test_the_monotone_region_is_required_even_if_the_formula_leaves_it_out():
    """Without Π the bounds would ignore that the full link b holds a back."""
    links = [Link("a", 4, 50), Link("b", 4, 5, "unsignalised")]
    network = TrafficNetwork(links, [Movement("a", "b")], [Junction("j", {"go": ("a",)})])
    certificate = Certificate(Scenario("s", network, "G a <= 4", {"a": 4}), [], [[0]], [[4, 4]] * 2)
    assert oracle.breaks(("G", 0, None, at_most("a", 4)), oracle.run(certificate.to_data(), 20))
    with pytest.raises(CertificateError, match=r"step 0: .*a \+ b <= 5"):
        verify(certificate)


def pieces(spec, *parts, **keywords):
    system = PiecewiseAffineSystem(("x",), (10,), ("w",), parts, (Choice("m", ("a",)),), **keywords)
    return Scenario("pieces", system, spec, [1])


def test_a_system_that_is_not_monotone_is_refused():
    falling = pieces("G x <= 5", Piece(A=[[-2]], c=[10]), clip_at_zero=True)  # 0 goes to 10
    with pytest.raises(CertificateError, match="not monotone"):
        verify(claim(falling, [], [0], [5, 0]))


def test_bounds_cannot_escape_through_a_piece_outside_the_box():
    growing, emptying = Piece(A=[[1]], E=[[1]], H=[[1]], h=[10]), Piece(A=[[0]])
    with pytest.raises(CertificateError, match="step 1"):
        verify(claim(pieces("G F[0,1] x <= 1", growing, emptying), [], [0, 0], [11, 0, 1]))


def test_sampled_monotonicity_cannot_be_passed_off_as_proved():
    scenario = pieces("G x <= 5", Piece(A=[[0]], E=[[1]]))
    vars(scenario.system)["monotonicity"] = "assumed"
    certificate = certify(scenario, [], [[0]])
    assert certificate.monotonicity == "assumed"
    with pytest.raises(CertificateError, match="can only be assumed"):
        verify(replace(certificate, monotonicity="proved"))


def test_checking_loads_no_solver(table3, tmp_path):
    table3.save(tmp_path / "table3.json")
    script = (
        "import sys; from synthesis import Certificate, verify; from monoenv.__main__ import main;"
        "verify(Certificate.load(sys.argv[1])); assert main(['verify', sys.argv[1]]) == 0;"
        "print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, tmp_path / "table3.json"]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "synthesis.certificate.checker" in loaded
    assert not loaded & {"pyomo", "highspy", "swiglpk", "scipy.optimize", "torch", "matplotlib"}

"""The paper's case study: Tables II and III, and robust MPC."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from agents.evaluation.rollout import Evaluation
from agents.evaluation.runner import evaluate
from agents.policies.controllers import Predictive, Timetable
from agents.policies.policy import Policy
from agents.seeds import episode_seeds
from benchmarks.paper import figures
from benchmarks.paper.findings import Finding, Section
from benchmarks.paper.printed import table3_certificate, tables
from monoenv.scenario.catalog import load_scenario
from synthesis.auto import synthesize
from synthesis.certificate import Certificate
from synthesis.mpc import RobustMPC

_STEPS = 41  # the paper sums the delay over steps 0 to 40
_OPEN_LOOP_EPISODES = 200
_MPC_EPISODES = 4


def existence(solver: str) -> Section:
    world, findings = load_scenario("traffic"), []
    for row in tables()["table2"]:
        answer = synthesize(
            world.with_demand(1, row["demand"]), period=row["period"], solver=solver
        )
        changes = ", ".join(f"w{link} = {w:g}" for link, w in row["demand"].items())
        printed = "yes" if row["printed_exists"] else "no"
        ours = {"certified": "yes", "infeasible": "no"}.get(answer.status, answer.status)
        what = f"T = {row['period']}, {changes or 'nominal demand'}"
        findings.append(
            Finding(what, printed, ours, ours == printed, answer.reason * (ours != printed))
        )
    answers = (synthesize(world, period=period, solver=solver) for period in count(1))
    period = next(answer.certificate for answer in answers if answer.certificate).period
    findings.append(Finding("Shortest sequence found", "T = 5", f"T = {period}", period == 5))
    return Section("Table II: does a φ-sequence exist?", findings)


def _run(policy: Policy, demand: str, episodes: int) -> Evaluation:
    world = replace(load_scenario("traffic"), episode_steps=_STEPS)
    return evaluate(policy, world, episode_seeds("test", episodes), demand=demand)


def _delay(what: str, printed: int | None, run: Evaluation) -> Finding:
    """The paper prints one draw of the demand, which agrees if it lies among ours."""
    totals = _STEPS * run.episodes["delay"]
    mean, spread = float(totals.mean()), float(totals.std(ddof=1))
    return Finding(
        f"Delay, {what}",
        str(printed or "–"),
        f"{mean:.0f} ± {spread:.0f}",
        None if printed is None else abs(printed - mean) <= 3 * spread,
        f"Mean and standard deviation of {len(totals)} episodes of uniform demand, "
        f"with {run.means()['violations']} violations.",
    )


def _myopia(certificate: Certificate) -> Iterator[Finding]:
    world = certificate.scenario
    for weight, printed in ((1000, "at step 8"), (0, "–")):
        mpc = RobustMPC(certificate, terminal="none", robustness_weight=weight)
        state, ours = world.initial_state, f"not in {_STEPS} steps"
        for step in range(_STEPS):
            control = mpc.control(state)
            if mpc.status == "recovering":
                ours = f"at step {step}"
                break
            state = world.system.simulate(state, control, world.demand_bound)[0][-1]
        what = f"With no terminal set and ζ = {weight}, MPC turns infeasible at the bound"
        yield Finding(what, printed, ours, ours == printed if weight else None)


def control(solver: str) -> Section:
    """MPC runs on HiGHS, whose node limit makes it repeat exactly."""
    table = table3_certificate()
    best = synthesize("traffic", period=2, objective="delay", method="milp", solver=solver)
    worst = _run(Timetable(table), "max", 1)
    fixed = _run(Timetable(table), "uniform", _OPEN_LOOP_EPISODES)
    cycle = _run(Timetable(best.require()), "uniform", _OPEN_LOOP_EPISODES)
    margin = worst.means()["least_robustness"]
    findings = [
        Finding("Table III: least robustness at the bound", "positive", f"{margin:g}", margin > 0),
        Finding("Delay, Table III at the bound", "–", f"{worst.trace['delay'].sum():.4f}", None),
        _delay("Table III", 2299, fixed),
        Finding("Best 2-cycle: delay a step at the bound", "–", f"{best.objective:.3f}", None),
        _delay("best 2-cycle", None, cycle),
    ]
    runs = {}
    for name, certificate in (("Table III", table), ("the 2-cycle", best.require())):
        for weight in (1000, 0):
            policy = Predictive(certificate, robustness_weight=weight)
            runs[name, weight] = run = _run(policy, "uniform", _MPC_EPISODES)
            printed = 1843 if (name, weight) == ("Table III", 1000) else None
            findings.append(_delay(f"MPC on the set of {name}, ζ = {weight}", printed, run))
    findings += _myopia(table)
    traces = {
        "Table III, at the bound": worst,
        "MPC, uniform": runs["Table III", 1000],
        "Table III, uniform": fixed,
    }
    states = {
        name: np.vstack([table.scenario.initial_state, run.trace["state"]])
        for name, run in traces.items()
    }
    caption = "Queues and robustness. The last two rows meet the same demand."
    return Section(
        "Table III and robust MPC, over steps 0 to 40",
        findings,
        {
            "The network.": figures.network(table.scenario),
            caption: figures.case_study(table.scenario, states),
            "The outflow of a link, against the queue that it feeds.": figures.supply(
                table.scenario
            ),
        },
    )

import json

import numpy as np
import pytest

from agents import evaluate
from benchmarks.dev.speed.mpc import plain_cost
from monoenv import load_scenario
from synthesis import RobustMPC, synthesize
from synthesis.mpc.plans import Plan


@pytest.mark.slow
@pytest.mark.filterwarnings("error:constrained_layout")
def test_the_report_says_where_we_differ(cli, tmp_path):
    code, out, _ = cli("paper", "switched", "table2", "-o", tmp_path, "--json")
    findings = json.loads(out)["findings"]
    differing = [(f["printed"], f["ours"][:5]) for f in findings if f["agrees"] is False]
    assert code == 0
    assert differing.count(("no", "yes")) == 6
    assert differing.count(("T = 5", "T = 2")) == 2
    assert len(differing) == 9  # and the input matrix
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 3


def test_the_shield_holds_on_every_row_of_table_2(paper_tables):
    """Two of the rows have no margin at all."""
    for row in paper_tables["table2"]:
        scenario = load_scenario("traffic").with_demand(1, row["demand"])
        proof = synthesize(scenario, period=row["period"]).require()
        found = evaluate("random", scenario, range(4), shield=proof, demand="max").means()
        assert found["violations"] == found["uncertified"] == 0, row["demand"]
        assert evaluate("random", scenario, [0], demand="max").means()["violations"] > 0


@pytest.mark.slow
def test_the_plain_encoding_that_speed_compares_with_has_the_same_optimum(table3):
    scenario, mpc = table3.scenario, RobustMPC(table3)
    history = np.zeros((4, len(scenario.initial_state)))
    for _ in range(3):
        control = mpc.control(history[-1])
        assert mpc.status == "optimal"
        plan = Plan(np.vstack([control, mpc._plan.controls]), 0)
        ours = mpc._setup.forecaster.price(mpc._last, plan)
        assert plain_cost(table3, history) == pytest.approx(ours, rel=1e-4)
        state = scenario.system.simulate(history[-1], control, scenario.demand_bound)[0][-1]
        history = np.vstack([history[1:], state])

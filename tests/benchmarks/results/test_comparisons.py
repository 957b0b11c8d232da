"""One table holds only policies that met the same episodes."""

import base64
import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import pytest
import quick_bench

from agents import evaluate
from agents.seeds import episode_seeds
from benchmarks import Experiment, run_experiment
from benchmarks.results.markdown import markdown_text
from monoenv import load_scenario
from monoenv.scenario.file import save_scenario

WORLD = replace(load_scenario("merge"), episode_steps=10)
OTHERS = {"max-pressure", "random", "timetable"}
BESIDE_MPC = {"max-pressure", "mpc", "timetable"}


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    quick_bench.shorten(monkeypatch)


def markdown_tables(text):
    found = re.findall(r"(?:^\|.*\n)+", text, re.M)
    return [{line.split("|")[1].strip() for line in t.splitlines()[2:]} for t in found]


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_mpc_is_set_apart_in_every_output(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_scenario(WORLD, "short.toml")
    names = json.dumps(sorted(OTHERS | BESIDE_MPC))
    Path("x.toml").write_text(
        f'format = 1\nscenario = "short.toml"\nepisodes = 4\npolicies = {names}'
    )
    code, out, _ = cli("bench", "x.toml", "-o", ".")
    assert code == 0
    main, rest = out.split("Set apart, on the first of the 4 episodes")
    assert "mpc" not in main
    assert "mpc" in rest

    expected = [OTHERS, BESIDE_MPC] * 2 + [OTHERS | BESIDE_MPC]  # at the bound, all are alike
    text, page = (Path(name).read_text("utf-8") for name in ("results.md", "report.html"))
    assert markdown_tables(text) == expected
    tables = re.findall(r"<tbody>.*?</tbody>", page, re.S)
    assert [set(re.findall(r"<tr><td>(.*?)</td>", table)) for table in tables] == expected

    assert [
        (row["policy"], row["vs_max_pressure"])
        for row in read_csv(Path("results.csv"))
        if row["apart"] == "True"
    ] == [("mpc", "")]
    rows = {row["policy"]: row for row in read_csv(Path("results-apart.csv"))}
    delays = {name: float(row["delay"]) for name, row in rows.items()}
    alone = evaluate("max-pressure", WORLD, episode_seeds("test", 1)).means()["delay"]
    assert delays["max-pressure"] == pytest.approx(alone)
    assert list(delays.values()) == sorted(delays.values())
    for name, row in rows.items():
        assert float(row["vs_max_pressure"]) == pytest.approx(delays[name] / alone - 1)

    earlier = json.loads(Path("results.json").read_text())
    del earlier["apart"]
    assert markdown_tables(markdown_text(earlier))[:2] == [OTHERS, {"mpc"}]


def test_the_plots_leave_out_what_missed_episodes(tmp_path):
    policies = {"timetable": "timetable", "mpc": "mpc"}
    run_experiment(Experiment("x", WORLD, policies, episodes=2, demands=("own",)), tmp_path)
    plots = re.findall(r'base64,(.*?)"', (tmp_path / "report.html").read_text("utf-8"))
    assert len(plots) == 2
    for plot in (base64.b64decode(plot).decode() for plot in plots):
        assert re.findall(r"(?:<!-- +|> *)(timetable|mpc)\b", plot) == ["timetable"]


def test_a_failed_episode_sets_its_policy_apart(tmp_path, monkeypatch):
    def unlucky(policy, scenario, seeds, **keywords):
        if seeds == (episode_seeds("test", 1)[0],) and not failed:
            failed.append(seeds)
            raise RuntimeError
        return evaluate(policy, scenario, seeds, **keywords)

    failed, names = [], ("mpc", "mpc-no-terminal", "random")
    monkeypatch.setattr("benchmarks.experiment.jobs.evaluate", unlucky)
    experiment = Experiment("x", WORLD, dict(zip(names, names, strict=True)), episodes=2)
    run_experiment(replace(experiment, mpc_episodes=2, demands=("own",)), tmp_path)
    text = (tmp_path / "results.md").read_text("utf-8")
    assert markdown_tables(text)[:2] == [set(names[1:]), set(names)]
    assert "on number 2 of the 2 episodes" in text
    assert '"policy":"mpc"' not in (tmp_path / "report.html").read_text("utf-8")  # the replay


def test_mpc_alone_has_a_report(tmp_path):
    run_experiment(Experiment("x", WORLD, {"mpc": "mpc"}, demands=("own",)), tmp_path)
    assert "Set apart" in (tmp_path / "report.html").read_text("utf-8")

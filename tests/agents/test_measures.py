"""Each printed figure has one meaning and a unit, and losing vehicles never pays."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from live_runs import as_sampled

from agents import evaluate
from agents.commands.summary import summary
from agents.evaluation.measures import MEASURES, RANKED, figure, share, tally, uncontrolled_notes
from monoenv.envs.sumo.city import open_city

ROOT = Path(__file__).parents[2]
LIVE = ROOT / "tests" / "samples" / "live"
TRAFFIC_WORDS = re.compile(r"delay|throughput|light|vehicle|junction|phase|queue|traffic", re.I)


def printed(cli, policy, scenario, *more):
    """Return the whole text, and each line's figure and unit by its label."""
    code, out, errors = cli("eval", policy, "--scenario", scenario, *more)
    assert code == 0, errors
    lines = (re.split(r" {2,}", line.strip()) for line in out.splitlines() if line[:2] == "  ")
    return out, {label: (value, unit) for label, value, unit in lines}


def in_sumo(cli, policy, city, *more):
    return printed(cli, policy, LIVE / f"{city}.sumocfg", "--episodes", 1, *more)


@as_sampled
def test_sumo_leads_with_time_loss_and_prints_nothing_of_the_formula(cli):
    out, lines = in_sumo(cli, "own", "base")
    assert next(iter(lines.items())) == ("time loss", ("38.09", "s a vehicle"))
    assert not re.search("delay|violat|robustness|overridden|faults", out)
    old = {"median_time_loss", "time_loss", "delay", "violations", "switches", "least_robustness"}
    assert (
        old
        <= json.loads(
            cli("eval", "own", "--scenario", LIVE / "base.sumocfg", "--episodes", 1, "--json")[1]
        ).keys()
    )


@as_sampled
def test_an_episode_with_no_end_runs_until_the_streets_are_empty(cli):
    out, lines = in_sumo(cli, "own", "no-end")
    assert (lines["time loss"][0], "until the streets are empty" in out) == ("136.75", True)


def test_episodes_of_different_lengths_are_each_measured_over_their_own():
    both = evaluate("random", LIVE / "no-end.sumocfg", [0, 1])
    alone = evaluate("random", LIVE / "no-end.sumocfg", [1])
    steps = both.episodes["steps"]
    assert steps[0] != steps[1]
    assert len(both.robustness) == max(steps)
    assert all(both.episodes[key][1] == values[0] for key, values in alone.episodes.items())
    np.testing.assert_allclose(both.episodes["throughput"] * steps, both.episodes["arrived"])
    np.testing.assert_allclose(both.episodes["switches"] * steps, both.episodes["stage_changes"])
    assert both.means()["longest_red"] == max(both.episodes["longest_red"])


def test_a_policy_that_is_slow_to_empty_the_city_has_no_fewer_standing():
    own, blind = (evaluate(name, LIVE / "no-end.sumocfg", [0]).means() for name in ("own", "stuck"))
    assert blind["steps"] > own["steps"]
    assert blind["waiting"] > own["waiting"]


@as_sampled
def test_dropped_vehicles_are_reported_and_charged(cli):
    (out, own), (_, stuck) = (in_sumo(cli, name, "discard") for name in ("own", "stuck"))
    assert (own["dropped"][0], stuck["dropped"][0]) == ("262", "308")
    assert float(own["SUMO's own time loss"][0]) == pytest.approx(18.7, abs=0.05)
    kept = in_sumo(cli, "own", "discard", "--sumo-args", "--max-depart-delay -1")[1]
    losses = [float(lines["time loss"][0]) for lines in (kept, own, stuck)]
    assert losses == sorted(losses)
    assert ("SUMO dropped vehicles" in out, "SUMO's own time loss" in kept) == (True, False)


def test_eval_and_train_name_a_signal_that_is_not_controlled(cli, tmp_path):
    city = shutil.copytree(LIVE, tmp_path / "live") / "ramp.sumocfg"
    short = "--sumo-args", "--end 100", "--no-meters"
    said = "Signal meter is not controlled: its program has"
    assert said in printed(cli, "own", city, "--episodes", 1, *short)[0]
    out = cli("eval", "own", "--scenario", city, "--episodes", 1, "--json", *short)[1]
    assert list(json.loads(out)["uncontrolled"]) == ["meter"]
    words = "--no-sumo", "--no-shield", "--algo", "ppo", "--steps", 8, "-o", tmp_path / "run"
    code, out, errors = cli("train", city, *words, *short, "--json")
    assert (code, said in errors) == (0, True), errors
    assert list(json.loads(out)["uncontrolled"]["ramp"]) == ["meter"]


def test_many_signals_with_one_reason_share_a_sentence():
    signals = {f"s{k}": "no vehicle passes it" for k in range(20)} | {"x": "it is switched off"}
    first, second = uncontrolled_notes(signals)
    assert first.endswith("s7 and 12 more is not controlled: no vehicle passes it.")
    assert second == "Signal x is not controlled: it is switched off."


@pytest.mark.parametrize("scenario", ["switched", "dosing"])
def test_other_systems_get_no_traffic_words(cli, scenario):
    out, lines = printed(cli, "random+shield", scenario, "--episodes", 2)
    assert not TRAFFIC_WORDS.search(out)
    assert (next(iter(lines)), "switches" in lines) == ("violating steps", scenario == "switched")


def test_the_model_prints_what_its_json_holds(cli):
    words = "random", "--scenario", "merge", "--episodes", 3, "--demand", "max"
    found, lines = (
        json.loads(cli("eval", *words, "--json")[1]),
        printed(cli, words[0], *words[2:])[1],
    )
    assert float(lines["delay"][0]) == pytest.approx(found["delay"], rel=0.005)
    percent = float(lines["violating steps"][0].removesuffix("%"))
    assert percent == pytest.approx(100 * found["violations"] / (3 * 200), abs=0.05)
    assert "uncertified steps" not in lines  # with no shield, 0 would read as a proof


def test_rounding_hides_no_rare_event():
    assert (share(1e-6), share(1 - 1e-6), tally(1 / 400)) == ("<0.1%", ">99.9%", "0.0025")
    assert float(figure(-1e-5)) < 0


def test_the_glossary_has_every_measure():
    text = (ROOT / "docs" / "glossary.md").read_text(encoding="utf-8")
    rows = {
        f"| {one.heading} | `{key}` | {one.unit} |"
        for measures in MEASURES.values()
        for key, one in measures.items()
    }
    assert sorted(row for row in rows if row not in text) == []


def test_sumo_gives_the_mean_with_its_interval_the_median_and_the_worst_run():
    city = open_city(LIVE / "base.sumocfg", end=30)
    result = evaluate("own", city, [0])
    losses = {RANKED: np.array([20.0, 21, 22, 23, 354]), "gridlocked": np.eye(5)[4]}
    first, second, *_ = summary(
        replace(result, episodes=result.episodes | losses), city, shielded=False
    )
    found = re.search(r"88.00 .* interval (\S+) to (\S+), median 22.00, worst run 354.00", first)
    assert 20 <= float(found[1]) < 88 < float(found[2]) <= 354
    assert second.split() == ["gridlocked", "1", "episodes"]

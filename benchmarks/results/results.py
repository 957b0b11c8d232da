"""Gather the records of jobs into the content of `results.json`."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from agents.evaluation.measures import RANKED, kind_of, uncontrolled_notes
from agents.evaluation.statistics import (
    Statistic,
    estimate,
    interquartile_mean,
    mean,
    median,
    paired_change,
)
from agents.functions import name_of
from agents.runs.folder import versions
from agents.seeds import episode_seeds
from benchmarks.experiment.experiment import Experiment
from benchmarks.experiment.plan import WITHOUT_CHANCE, demands
from benchmarks.experiment.proofs import Proofs
from benchmarks.results import sumo
from benchmarks.results.approaches import pooled
from benchmarks.results.tuning import best_points
from monoenv.errors import InputError
from monoenv.files.text import FilePath, read_json
from monoenv.files.validation import check_format
from monoenv.numeric import Floats
from monoenv.scenario.coverage import coverage_words
from monoenv.sumo.study.streets import streets_of

FORMAT = 5
"""In SUMO, `delay` is a median, in seconds a vehicle. Format 2 ranks and compares by that, and
format 3 by `delay_mean`. Format 4 is for equations, whose `delay` is their running cost.
Format 5 is the summary of a suite."""
_IN_SUMO, _OF_EQUATIONS, OF_A_SUITE = 3, 4, 5
REFERENCES = ("max-pressure", "timetable")
CURVE_POINTS = 16

Data = dict[str, Any]
Group = list[tuple[Data, Data]]
"""The trials of one policy under one demand, each with the record of its job."""

_SUMO_REFERENCES = ("own", *REFERENCES)
_OVERLOAD = "Past the bound, no guarantee applies, with or without the shield."
_TRAINING_TOTALS = ("seed", "steps", "violations", "interventions", "cpu_seconds")
_MEANS = (
    "throughput",
    "mean_robustness",
    "steps_overridden",
    "lights_overridden",
    "switches",
    "uncertified",
)


def groups(records: Sequence[Data]) -> dict[tuple[str, str], Group]:
    """Sort trials by policy and demand."""
    found: dict[tuple[str, str], Group] = defaultdict(list)
    for record in records:
        for trial in record["trials"]:
            found[trial["policy"], trial["demand"]].append((record, trial))
    return dict(found)


def _seeds(group: Group) -> list[int]:
    return sorted({seed for _, trial in group for seed in trial["seeds"]})


def _matrix(group: Group, measure: str, seeds: Sequence[int]) -> Floats:
    """Return a measure with a row for each training seed and a column for each episode seed."""
    runs: dict[int | None, dict[int, float]] = defaultdict(dict)
    for record, trial in group:
        runs[record["seed"]].update(zip(trial["seeds"], trial["episodes"][measure], strict=True))
    return np.array([[run[seed] for seed in seeds] for run in runs.values()])


def references_of(results: Data) -> tuple[str, ...]:
    """Return the policies that rows are compared with, if they ran."""
    certified = ("certified",) * ("certified" in results["experiment"]["policies"])
    return {_IN_SUMO: _SUMO_REFERENCES, _OF_EQUATIONS: ("certified", "timetable")}.get(
        results["format"], REFERENCES + certified
    )


def in_order(results: Data, rows: Iterable[Data]) -> list[Data]:
    """Rank rows as their file does."""
    return sorted(rows, key=itemgetter("delay_mean" if results["format"] == _IN_SUMO else "delay"))


def _delay(group: Group) -> tuple[str, Statistic, Statistic]:
    """Return the measure that is a row's delay, its usual value, and what is compared."""
    if "time_loss" in group[0][1]["episodes"]:
        return RANKED, median, mean
    return "delay", interquartile_mean, interquartile_mean


def _versus(group: Group, reference: Group) -> Data | None:
    ours, theirs = _seeds(group), _seeds(reference)
    if reference[0][1]["keywords"]["demand"] in WITHOUT_CHANCE:  # each episode is the same
        theirs = theirs[:1] * len(ours)
    else:
        ours = theirs = sorted(set(ours) & set(theirs))
    if not ours:
        return None
    name, _, statistic = _delay(group)
    change = paired_change(_matrix(group, name, ours), _matrix(reference, name, theirs), statistic)
    return None if change is None else {"change": change.value, "interval": change.interval}


def _spread(key: str, scores: Floats | None, statistic: Statistic = mean) -> Data:
    """Return a statistic and the ends of its interval."""
    value, ends = (None, None) if scores is None else estimate(scores, statistic)
    low, high = ends or (None, None)
    return {key: value, f"{key}_low": low, f"{key}_high": high}


def _scored(experiment: Experiment, measures: Mapping[str, Floats], runs: list[Any]) -> Data:
    """Return what a row gains if its experiment has a reward, or measures of its own."""
    own = {name: _spread("mean", measures[name]) for name in experiment.measures}
    if experiment.reward is None:
        return {"measures": own} if own else {}
    in_training = np.array([[run["violations"]] for run in runs], float) if runs[0] else None
    steps = measures.get("steps", experiment.episode_steps)
    return {
        **_spread("return", measures["return"], interquartile_mean),
        **_spread("run_violations", in_training),
        **_spread("violating_share", measures["violations"] / steps),
        "measures": own,
    }


def with_measures(row: Data) -> Data:
    """Give a row's own measures columns. One whose name is taken has `own_` before it."""
    flat = {key: value for key, value in row.items() if key != "measures"}
    for name, figures in row.get("measures", {}).items():
        for key, value in figures.items():
            column = name + key.removeprefix("mean")
            while column in flat:
                column = f"own_{column}"
            flat[column] = value
    return flat


def _row(experiment: Experiment, group: Group, references: Mapping[str, Group]) -> Data:
    trial, seeds = group[0][1], _seeds(group)
    measures = {name: _matrix(group, name, seeds) for name in trial["episodes"]}
    ranking, statistic, _ = _delay(group)
    delay, runs = measures[ranking], [record["training"] for record, _ in group]
    usual = estimate(delay, statistic)
    certified = trial["shielded"] or trial["proved"]
    in_bounds = "demand_factor" not in trial["keywords"] and not measures["uncertified"].any()
    return {
        "policy": trial["policy"],
        "demand": trial["demand"],
        "guaranteed": bool(certified and in_bounds),
        "delay": usual.value,
        "delay_interval": usual.interval,
        "delay_mean": float(delay.mean()),
        "versus": {name: _versus(group, other) for name, other in references.items()},
        "violations": int(measures["violations"].sum()),
        "steps": delay.size * experiment.episode_steps,
        "episodes": len(seeds),
        "training_seeds": len(runs) if runs[0] else 0,
        "training_steps": sum(run["steps"] for run in runs) if runs[0] else None,
        "training_violations": sum(run["violations"] for run in runs) if runs[0] else None,
        "least_robustness": float(measures["least_robustness"].min()),
        **{name: float(measures[name].mean()) for name in _MEANS},
        "decision_seconds": float(np.median([t["decision_seconds"] for _, t in group])),
        **(sumo.measured(measures, runs) if "time_loss" in measures else {}),
        **_scored(experiment, measures, runs),
    }


def _on(group: Group, seeds: Sequence[int]) -> Group:
    """Cut trials down to some of their episodes, which each of them must have met."""
    cut = []
    for record, trial in group:
        kept = [k for k, seed in enumerate(trial["seeds"]) if seed in seeds]
        episodes = {name: [values[k] for k in kept] for name, values in trial["episodes"].items()}
        cut.append(
            (record, trial | {"seeds": [trial["seeds"][k] for k in kept], "episodes": episodes})
        )
    return cut


def _rankings(
    experiment: Experiment, records: Sequence[Data], head: Data
) -> tuple[list[Data], list[Data]]:
    """Return a row for each policy and demand, and the tables of those that missed episodes.

    Such a table ranks the policies that met one set of episodes, with the references (or else all
    other policies) measured on that set alone.
    """
    found = groups(records)
    every = tuple(episode_seeds(experiment.split, experiment.episodes))
    rows, tables = [], []

    def rank(block: Mapping[str, Group], references: Mapping[str, Group]) -> list[Data]:
        return in_order(head, (_row(experiment, group, references) for group in block.values()))

    for demand, keywords in demands(experiment).items():
        blocks: dict[tuple[int, ...], dict[str, Group]] = defaultdict(dict)
        for (name, under), group in found.items():
            if under == demand:
                alike = keywords["demand"] in WITHOUT_CHANCE  # then one episode is every episode
                blocks[every if alike else tuple(_seeds(group))][name] = group
        whole = blocks.pop(every, {})
        references = {name: whole[name] for name in references_of(head) if name in whole}
        rows += rank(whole, references)
        for seeds, block in blocks.items():
            beside = {name: _on(group, seeds) for name, group in (references or whole).items()}
            ranked = rank(block | beside, {name: beside[name] for name in references})
            rows += [row for row in ranked if row["policy"] in block]
            numbers = [seed - every[0] + 1 for seed in seeds]
            tables.append(
                {"demand": demand, "episodes": numbers, "policies": list(block), "rows": ranked}
            )
    return rows, tables


def _training(records: Sequence[Data]) -> list[Data]:
    runs = []
    for record in records:
        if run := record["training"]:
            parts = np.array_split(run["curve"], min(CURVE_POINTS, len(run["curve"])))
            curve = {"steps": [int(part[-1]["steps"]) for part in parts]} | {
                name: [round(float(np.mean([point[name] for point in part])), 4) for part in parts]
                for name in ("delay", "violations", "interventions")
            }
            totals = {name: run[name] for name in _TRAINING_TOTALS}
            runs.append({"policy": record["trials"][0]["policy"]} | totals | {"curve": curve})
    return runs


def _approaches(experiment: Experiment, records: Sequence[Data]) -> Iterator[Data]:
    streets = streets_of(experiment.scenario)
    for (policy, demand), group in groups(records).items():
        episodes = [episode for _, trial in group for episode in trial["approaches"]]
        yield from ({"policy": policy, "demand": demand} | k for k in pooled(episodes, streets))


def describe(experiment: Experiment) -> Data:
    """Return an experiment as plain data, with every tuned setting filled in."""
    seeds = episode_seeds(experiment.split, experiment.episodes)
    reward = {} if experiment.reward is None else {"reward": name_of(experiment.reward)}
    measures = {name: name_of(function) for name, function in experiment.measures.items()}
    return {
        "name": experiment.name,
        "scenario": experiment.scenario.name,
        "kind": kind_of(experiment.city or experiment.scenario),
        "fingerprint": experiment.scenario.fingerprint,
        "episode_steps": experiment.episode_steps,
        "demands": demands(experiment),
        "split": experiment.split,
        "episode_seeds": [seeds[0], seeds[-1]],
        "training_seeds": list(experiment.seeds),
        "policies": list(experiment.policies),
        "learners": {one.name(one.tests[0]): one.settings.to_data() for one in experiment.learners},
        "mpc": {"episodes": experiment.mpc_episodes, **experiment.mpc},
        **reward,
        **({"measures": measures} if measures else {}),
    } | ({"sumo": sumo.described(experiment.city, experiment.published)} if experiment.city else {})


def _coverage(experiment: Experiment) -> str:
    if not experiment.scenario.system.uncertain:
        return ""
    drawn = " Each episode draws its true values from those ranges." * (not experiment.city)
    return f"Certificates cover {coverage_words(experiment.scenario)}.{drawn}"


def gather(
    experiment: Experiment, proofs: Proofs, records: Sequence[Data], failures: Sequence[Data]
) -> Data:
    warning = sumo.METHOD if experiment.city else _OVERLOAD * ("overload" in experiment.demands)
    head = {
        "format": _IN_SUMO
        if experiment.city
        else _OF_EQUATIONS
        if experiment.scenario.system.signed
        else 1,
        "experiment": describe(experiment),
    }
    rows, apart = _rankings(experiment, records, head)
    idle = uncontrolled_notes(experiment.city.uncontrolled) if experiment.city else []
    notes = proofs.note, _coverage(experiment), *experiment.notes, *idle, warning
    best = list(best_points(experiment, rows))
    return {
        **head,
        "versions": versions(),
        "certified_share": proofs.share if proofs.shield else None,
        "periods": {key: own and own.period for key, own in proofs.certificates.items()},
        "notes": list(filter(None, notes)),
        "failures": list(failures),
        "rows": rows,
        "apart": apart,
        "training": _training(records),
        **({"best": best} if best else {}),
    } | ({"approaches": list(_approaches(experiment, records))} if experiment.city else {})


def read_results(path: FilePath) -> Data:
    data: Data = read_json(path)
    try:
        check_format(data, FORMAT, "a results file")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return data


def results_text(results: Data) -> str:
    """Write results as JSON, with a line for each row and each training run."""
    entries = []
    for key, value in results.items():
        text = json.dumps(value, allow_nan=False)
        if value and isinstance(value, list):
            text = "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"
        entries.append(f' "{key}": {text}')
    return "{\n" + ",\n".join(entries) + "\n}\n"

"""What episodes in SUMO say of each class of road user, of the city's rules and of its detectors.

Each such measure has a key of two parts in `Evaluation.episodes`, as in "delay:bus".
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import betaincinv

from agents.evaluation.measures import figure, share
from monoenv.envs.sumo.city import SumoCity
from monoenv.envs.sumo.episode import Episode
from monoenv.numeric import Floats
from monoenv.scenario.streets import CAR, counted
from monoenv.sensing.installed import SILENT, STUCK

CONFIDENCE = 0.95
Findings = dict[str, Any]

_FAULTS = {STUCK: "stuck", SILENT: "silent"}


def street_measures(city: SumoCity, episode: Episode) -> dict[str, float]:
    """Return those of an episode that has ended, and whose SUMO still runs."""
    assert episode.census
    found, totals, street = dict[str, float](), episode.by_class(), episode.street
    people, seconds = 0.0, 0.0
    for kind in dict.fromkeys((CAR, *city.classes)):
        trips, lost = totals.get(kind, (0, 0.0))
        found |= {f"trips:{kind}": trips, f"delay:{kind}": lost / max(trips, 1)}
        found[f"longest_wait:{kind}"] = episode.census.longest[kind]
        weight = city.weights.get(kind, 1.0)
        people, seconds = people + weight * trips, seconds + weight * lost
    found["delay_per_person"] = seconds / people if people else 0.0
    for rule, worst, kept in street.judge.findings(over=True):
        found |= {f"{'worst' if rule in city.limits.caps else 'robustness'}:{rule}": worst}
        found[f"kept:{rule}"] = kept
    for name in city.installed.names if city.installed else ():
        found |= {f"{word}:{name}": street.failed.get(name) == k for k, word in _FAULTS.items()}
    return found


def breach_limit(broken: int, runs: int) -> float:
    """Return the upper confidence limit on the chance of a breach (Clopper and Pearson).

    >>> round(breach_limit(0, 10), 3), breach_limit(3, 3)
    (0.259, 1.0)
    """
    return float(betaincinv(broken + 1, runs - broken, CONFIDENCE)) if broken < runs else 1.0


def _named(episodes: Mapping[str, Floats], part: str) -> Iterator[tuple[str, Floats]]:
    split = ((*key.partition(":"), values) for key, values in episodes.items())
    return ((name, values) for first, _, name, values in split if name and first == part)


def _verdict(episodes: Mapping[str, Floats], rule: str, kept: Floats) -> Findings:
    """Agents of several training seeds meet the same episodes, so only those count as draws."""
    is_cap, by_episode = f"worst:{rule}" in episodes, np.atleast_2d(kept).min(axis=0)
    worst = episodes[f"worst:{rule}"].max() if is_cap else episodes[f"robustness:{rule}"].min()
    return {
        "rule": rule,
        "kept": int(kept.sum()),
        "runs": kept.size,
        "worst": float(worst),
        "unit": ("s" if rule.startswith("max_wait") else "vehicles") if is_cap else "robustness",
        "breach_limit": breach_limit(int((by_episode == 0).sum()), len(by_episode)),
    }


def findings(episodes: Mapping[str, Floats]) -> Findings:
    """Sum up the `classes`, the `verdicts`, and in how many runs each detector failed."""
    classes = {
        kind: {
            "trips": float(trips.mean()),
            "delay": float((episodes[f"delay:{kind}"] * trips).sum() / trips.sum()),
            "longest_wait": float(episodes[f"longest_wait:{kind}"].max()),
        }
        for kind, trips in _named(episodes, "trips")
        if trips.any()
    }
    failed = [
        {"detector": name, "fault": word, "runs": int(runs.sum())}
        for word in _FAULTS.values()
        for name, runs in _named(episodes, word)
        if runs.any()
    ]
    verdicts = [_verdict(episodes, *own) for own in _named(episodes, "kept")]
    return {"classes": classes, "verdicts": verdicts, "failed_detectors": failed}


def verdict_cells(verdict: Findings) -> list[str]:
    """Return the word, the runs in which it was kept, the worst value and the limit, as text."""
    word, unit = "kept" if verdict["kept"] == verdict["runs"] else "BROKEN", verdict["unit"]
    worst = f"{verdict['worst']:,.4g}"
    worst = f"{unit} {worst}" if unit == "robustness" else f"{worst} {unit}"
    return [word, f"{verdict['kept']} of {verdict['runs']}", worst, share(verdict["breach_limit"])]


def failure_words(failure: Findings) -> str:
    cause = "blocked" if failure["fault"] == "stuck" else "closed"
    runs = counted(failure["runs"], "run")
    return f"Detector {failure['detector']} was {failure['fault']}, or its lane {cause}, in {runs}."


def sentences(found: Findings) -> Iterator[str]:
    for kind, own in found["classes"].items():
        longest, trips = f"{own['longest_wait']:,.0f}", f"{own['trips']:,.0f} trips an episode"
        if len(found["classes"]) == 1:
            yield f"  {'longest wait':<23}{longest:>10}  s"
        else:
            delay = figure(own["delay"])
            yield f"  {kind:<23}{delay:>10}  s of delay a trip (longest wait {longest} s, {trips})"
    for verdict in found["verdicts"]:
        word, kept, worst, limit = verdict_cells(verdict)
        yield (
            f"Rule {verdict['rule']}: {word}. It held in {kept} runs, with {worst} at worst. The "
            f"chance of a breach in a run is at most {limit}, with {CONFIDENCE:.0%} confidence."
        )
    yield from map(failure_words, found["failed_detectors"])

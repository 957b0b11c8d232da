"""Split an experiment into jobs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from agents.policies.lookup import built_in, split_shield
from agents.runs.folder import versions
from agents.seeds import episode_seeds
from benchmarks.experiment.experiment import Experiment
from benchmarks.experiment.jobs import Job, Trial, digest
from benchmarks.experiment.portable import Portable
from benchmarks.experiment.proofs import Proofs

WITHOUT_CHANCE = ("max", "recorded")


def demands(experiment: Experiment) -> dict[str, dict[str, Any]]:
    """Return the env keywords of each demand, by its name in results."""
    own, factor = "sumo" if experiment.city else experiment.scenario.demand, experiment.overload
    known: dict[str, tuple[str, dict[str, Any]]] = {
        "own": (own, {"demand": own}),
        "bound": ("max", {"demand": "max"}),
        "overload": (f"{own} x{factor:g}", {"demand": own, "demand_factor": factor}),
    }
    return dict(known[name] for name in experiment.demands)


def _trials(
    experiment: Experiment, name: str, episodes: int, *, draws: bool = False, proved: bool = False
) -> Iterator[Trial]:
    """One episode says all, unless the demand or the policy `draws` random numbers."""
    seeds = tuple(episode_seeds(experiment.split, episodes))
    for demand, keywords in demands(experiment).items():
        varies = draws or keywords["demand"] not in WITHOUT_CHANCE
        met = seeds if varies else seeds[:1]
        yield Trial(name, demand, split_shield(name)[1], met, keywords, proved)


def plan(experiment: Experiment, policies: Mapping[str, Portable], proofs: Proofs) -> list[Job]:
    """Return the jobs, with the long ones first so that the workers end together."""
    job = partial(
        Job,
        shield=proofs.shield,
        timetable=proofs.timetable,
        proofs=digest(proofs.to_data()),
        city=experiment.city,
    )
    long, short = [], []
    for learner in experiment.learners:
        names = [learner.name(shielded) for shielded in learner.tests]
        trials = tuple(t for name in names for t in _trials(experiment, name, experiment.episodes))
        settings = learner.settings
        training = partial(job, policy=settings, trials=trials, versions=versions(settings.library))
        long += [training(f"{names[0]}, seed {seed}", seed=seed) for seed in experiment.seeds]
    for name, policy in policies.items():
        entry = built_in(policy.name)
        if entry and entry.follows == "mpc":
            proved = policy.name == "mpc" and experiment.mpc.get("terminal") != "none"
            long += [
                job(
                    f"{name}, {trial.demand}, episode {k + 1}",
                    policy=policy,
                    trials=(replace(trial, seeds=(seed,)),),
                    mpc=dict(experiment.mpc),
                )
                for trial in _trials(experiment, name, experiment.mpc_episodes, proved=proved)
                for k, seed in enumerate(trial.seeds)
            ]
        else:
            draws = entry is None or entry.draws
            proved = policy.name == "timetable"
            trials = tuple(
                _trials(experiment, name, experiment.episodes, draws=draws, proved=proved)
            )
            short.append(job(name, policy=policy, trials=trials))
    return long + short

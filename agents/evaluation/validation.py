"""Whether a run is worth having in its city, by a comparison with the city's own programs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agents.evaluation.measures import RANKED
from agents.evaluation.runner import evaluate
from agents.policies.lookup import parse_policy, stored_setup
from agents.seeds import episode_seeds
from monoenv.envs.sumo.city import SumoCity
from monoenv.scenario.streets import counted


@dataclass(frozen=True)
class Validation:
    """The time loss on each validation seed, in seconds a vehicle, with dropped ones charged."""

    city: str
    trained: list[float]
    own: list[float]

    @property
    def wins(self) -> bool:
        return bool(np.mean(self.trained) < np.mean(self.own))

    @property
    def sentence(self) -> str:
        trained, own, seeds = np.array(self.trained), np.array(self.own), len(self.own)
        verdict = "beats" if self.wins else "does not beat"
        return (
            f"It {verdict} the own programs of {self.city}: a time loss of {trained.mean():.1f} s "
            f"a vehicle against {own.mean():.1f} s, and at worst {trained.max():.1f} s against "
            f"{own.max():.1f} s. It is ahead on {(trained < own).sum()} of "
            f"{counted(seeds, 'validation seed')}."
        )


def against_own(
    folder: Path, city: SumoCity, episodes: int, progress: Callable[[float], object]
) -> Validation:
    """Run a finished run as it was trained, and the own programs, on seeds that neither has met.

    `progress` is told how many of the twice `episodes` are done.
    """
    seeds, setup = episode_seeds("validation", episodes), stored_setup(folder)
    shield = parse_policy(folder)[1] and (setup.certificate(city.scenario) or True)
    ours = evaluate(
        folder, city, seeds, shield=shield, lookahead=setup.lookahead, progress=progress
    )
    own = evaluate("own", city, seeds, progress=lambda done: progress(episodes + done))
    return Validation(city.scenario.name, *(run.episodes[RANKED].tolist() for run in (ours, own)))

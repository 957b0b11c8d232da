"""Train the weights with which `pretrained` sees a street's lanes, on generated towns in SUMO.

    python -m benchmarks.dev.pretrain FOLDER

An evolution strategy fits the layer that scores a stage from its own few features, which are all
ratios. The rest of the network starts with no say, for `shared` to train on one city. PPO on all
of it did no better on other towns, and far worse on real junctions that are larger than theirs.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import cache, partial
from pathlib import Path

import numpy as np
import typer

from agents.environments import vector_env
from agents.evaluation.rollout import play
from agents.policies.shared import Shared
from agents.seeds import training_seeds
from agents.shared.feature_kernels import LEAVING
from agents.shared.lane_kernels import RELIEF
from agents.shared.sight import LANES
from agents.shared.weights import (
    PRETRAINED,
    Weights,
    joined,
    layer_sizes,
    layers_of,
    parts_of,
    read_weights,
    write_weights,
)
from monoenv.envs.sumo.city import SumoCity, open_city
from monoenv.numeric import Floats
from monoenv.sumo.towns import write_town

_RULE = 8.0  # the weight of the rule's own score, which sets the scale of the others
_NOISE, _RATE = 0.8, 30.0
_OUTLIER = 0.15  # a run that locks up says little about the weights
_LATENESS = 1.0  # what it adds to the logarithm of time loss if all signals are always late


@cache
def _town(folder: Path, number: int) -> SumoCity:
    path = folder / f"t{number}" / "town.sumocfg"
    return open_city(path if path.exists() else write_town(path.parent, number))


def _weights(skip: Floats) -> Weights:
    links, rng = parts_of(read_weights(PRETRAINED))[0], np.random.default_rng(0)
    lanes = {}
    for name, size in layer_sizes(layers_of(links), LANES).items():
        spread = 0.0 if name == "score" else size[1] ** -0.5
        lanes[f"{name}.weight"] = rng.normal(0, spread, size).astype(np.float32)
        lanes[f"{name}.bias"] = np.zeros(size[0], np.float32)
    return joined(links, lanes | {"skip.weight": skip.astype(np.float32)[None]})


def _cost(folder: Path, number: int, seed: int, skip: Floats) -> float:
    town, late = _town(folder, number), []
    stages = town.approaches.tables.stages
    with closing(vector_env(town, 1)) as env:
        simulator = vars(env.unwrapped)["simulator"]
        for _ in play(Shared(_weights(skip), town.scenario), env, [seed]):
            waits = np.maximum.reduceat(
                simulator.surveys[0].memory.waited, stages.first_movement[:-1]
            )
            late.append(waits > stages.max_red - stages.step)
        loss = simulator.episodes[0].totals.time_loss_with_dropped
    return float(np.log(loss) + _LATENESS * np.mean(late))


def pretrain(folder: Path, towns: int = 120, generations: int = 3, seed: int = 0) -> None:
    """Write FOLDER/weights.npz. In each generation, every town tries two opposite changes."""
    rng, skip = np.random.default_rng(seed), np.zeros(LANES.options)
    skip[LEAVING], skip[RELIEF] = _RULE, _RULE / 2
    numbers = np.arange(towns).repeat(2).tolist()
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for generation in range(generations):
            signs = rng.choice([-1.0, 1.0], (towns, len(skip)))
            signs[:, LEAVING] = 0
            tried = (skip + _NOISE * side * own for own in signs for side in (1, -1))
            seeds = [training_seeds(generation, 1)[0]] * len(numbers)
            runs = pool.map(partial(_cost, folder), numbers, seeds, tried, chunksize=2)
            costs = np.reshape(list(runs), (towns, 2))
            slopes = np.clip(costs[:, 0] - costs[:, 1], -_OUTLIER, _OUTLIER) / 2
            skip -= _RATE * _NOISE * slopes @ signs / towns
            print(f"{generation + 1}: cost {costs.mean():.4f}, weights {skip.round(2)}", flush=True)
    write_weights(folder / "weights.npz", _weights(skip))


if __name__ == "__main__":
    typer.run(pretrain)

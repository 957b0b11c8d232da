"""The learner `shared`: PPO, with every junction and meter as an env of one small network."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stable_baselines3 import PPO

from agents.runs.folder import WEIGHTS, saved_files
from agents.runs.settings import SHARED, Settings
from agents.shared.junction_env import JunctionEnv, NeighbourlyBuffer
from agents.shared.layout import Layout
from agents.shared.network import SharedNetwork
from agents.shared.rows import RowShape
from agents.shared.weights import (
    PRETRAINED,
    Weights,
    joined,
    layers_of,
    parts_of,
    read_weights,
    write_weights,
)
from agents.training.recipe import Recipe
from agents.training.tally import Tally
from monoenv.errors import InputError
from monoenv.numeric import count
from monoenv.scenario import Scenario


def _first_weights(settings: Settings) -> Weights:
    if settings.start == "random":
        return {}
    path = PRETRAINED if settings.start == "pretrained" else Path(settings.start)
    if not path.exists() or (file := saved_files(path)[0]).suffix != ".npz":
        raise InputError(
            f"start is random, pretrained, or a run folder of {SHARED}, not {settings.start!r}"
        )
    weights = read_weights(file)
    for layers in map(layers_of, filter(None, parts_of(weights))):
        if layers != list(settings.layers):
            raise InputError(f"{settings.start} has the layers {layers}, and not {settings.layers}")
    return weights


def _even_batch(rollout: int, wanted: int) -> int:
    """Return the size nearest to `wanted` that divides a rollout with nothing left over."""
    sizes = (
        rollout // parts for parts in range(1, 2 * rollout // wanted + 2) if not rollout % parts
    )
    return min(sizes, key=lambda size: max(size / wanted, wanted / size))


class SharedRecipe(Recipe):
    """Each scenario gets an equal part of `envs`, and at least one episode.

    It trains one network. If that sees lanes, the one for links is stored as it was at the start.
    Only signals see lanes, so in a city of meters alone it trains the one for links.
    """

    def __init__(self, scenarios: Sequence[Scenario], settings: Settings) -> None:
        self.settings, self._layouts = settings, [Layout(one) for one in scenarios]
        signals = [len(one.system.controls.choices) for one in scenarios]
        self._sees_lanes = settings.sees == "lanes" and all(signals)
        inputs = signals if self._sees_lanes else [len(layout.sizes) for layout in self._layouts]
        self.episodes = [max(settings.envs // len(inputs) // size, 1) for size in inputs]
        self.stride = sum(a * b for a, b in zip(inputs, self.episodes, strict=True))
        self._links, self._lanes = parts_of(_first_weights(settings))

    def learner(self, envs: Sequence[Tally], seed: int) -> Any:
        env = JunctionEnv(envs, self._layouts, self.settings.penalty, self._sees_lanes)
        network = {"shape": env.shape, "layers": self.settings.layers}
        with self.hyperparameters() as keywords:
            rollout = self.stride * count(keywords["n_steps"], "n_steps", 1, 10**4)
            wanted = count(keywords["batch_size"], "batch_size", 2, 10**9)
            keywords["batch_size"] = _even_batch(rollout, wanted)
            if self._sees_lanes:
                keywords["rollout_buffer_class"] = NeighbourlyBuffer
                keywords["rollout_buffer_kwargs"] = {"neighbours": env.neighbours}
            policy: Any = SharedNetwork
            model: Any = PPO(
                policy, env, policy_kwargs=network, seed=seed, device="cpu", **keywords
            )
        if first := self._lanes if self._sees_lanes else self._links:
            model.policy.take(first)
        if self._sees_lanes and not self._links:
            untrained = env.observation_space, env.action_space, model.lr_schedule, False
            self._links = SharedNetwork(*untrained, RowShape(1, 1), self.settings.layers).weights()
        return model

    def go_on_from(self, model: Any, links: Weights) -> None:
        """Take the network that was trained in the model first."""
        self._links = links
        if not self._sees_lanes:
            model.policy.take(links)

    def save(self, model: Any, folder: Path) -> None:
        trained = model.policy.weights()
        write_weights(
            folder / WEIGHTS, joined(self._links, trained) if self._sees_lanes else trained
        )

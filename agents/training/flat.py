"""Learners with one network over the whole observation."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

from agents.training import runs
from agents.training.distribution import PaddedCategoricals
from agents.training.recipe import Recipe
from agents.training.repeatable import Normalisation
from agents.training.settings import Settings
from agents.training.tally import Tally
from agents.training.vec_env import SB3VecEnv
from monoenv.files.atomic import write_atomically
from monoenv.scenario import Scenario


class FlatRecipe(Recipe):
    def __init__(self, scenarios: Sequence[Scenario], settings: Settings) -> None:
        self.settings, self.episodes, self.stride = settings, [settings.envs], settings.envs

    def learner(self, envs: Sequence[Tally], seed: int) -> Any:
        network = {
            "net_arch": self.settings.layers,
            "activation_fn": torch.nn.ReLU,
            "optimizer_kwargs": {"eps": 1e-5, "fused": True},
        }
        algorithm = {"ppo": PPO, "sac": SAC}[self.settings.algorithm]
        with self.hyperparameters() as keywords:
            env = VecNormalize(SB3VecEnv(envs[0]), gamma=keywords["gamma"])
            model = algorithm(
                "MlpPolicy", env, policy_kwargs=network, seed=seed, device="cpu", **keywords
            )
        if isinstance(model, PPO) and isinstance(env.action_space, spaces.MultiDiscrete):
            model.policy.action_dist = PaddedCategoricals(env.action_space.nvec.tolist())
        return model

    def save(self, model: Any, folder: Path) -> None:
        archive = io.BytesIO()
        model.save(archive)
        write_atomically(folder / runs.MODEL, archive.getvalue())
        normalisation = Normalisation.of(model.get_vec_normalize_env())
        runs.write_record(folder / runs.NORMALISATION, normalisation)

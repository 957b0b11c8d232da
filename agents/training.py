"""Train PPO or SAC, behind the shield or without it."""

import io
import json
import shlex
import sys
import time
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.vec_env import VecNormalize

from agents import runs
from agents.certified import checked_certificate
from agents.distribution import PaddedCategoricals
from agents.environments import vector_env
from agents.models import Normalisation, one_thread
from agents.seeds import training_seeds
from agents.settings import Settings, tuned
from agents.shield import VectorShield
from agents.tally import Tally
from agents.vec_env import SB3VecEnv
from monoenv.catalog import ScenarioLike, load_scenario
from monoenv.errors import InputError
from monoenv.files.atomic import write_atomically
from monoenv.files.scenario_file import save_scenario
from monoenv.files.text import FilePath
from synthesis.certificate import Certificate


def _annealed(rate: float, remaining: float) -> float:
    """A lambda would be saved with the model as bytecode, which other Pythons cannot read."""
    return rate * max(remaining, 0.0)


def _learner(tally: Tally, settings: Settings, seed: int) -> PPO | SAC:
    keywords: dict[str, Any] = {"gamma": 0.99, "learning_rate": 3e-4} | settings.hyperparameters
    if settings.anneal:
        keywords["learning_rate"] = partial(_annealed, keywords["learning_rate"])
    network = {
        "net_arch": settings.layers,
        "activation_fn": torch.nn.ReLU,
        "optimizer_kwargs": {"eps": 1e-5, "fused": True},
    }
    env = VecNormalize(SB3VecEnv(tally), gamma=keywords["gamma"])
    algorithm = {"ppo": PPO, "sac": SAC}[settings.algorithm]
    try:
        model: PPO | SAC = algorithm(
            "MlpPolicy", env, policy_kwargs=network, seed=seed, device="cpu", **keywords
        )
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"the hyperparameters of {settings.algorithm}: {error}") from None
    if isinstance(model, PPO) and isinstance(env.action_space, spaces.MultiDiscrete):
        model.policy.action_dist = PaddedCategoricals(env.action_space.nvec.tolist())
    return model


def _save(folder: Path, model: PPO | SAC, run: runs.Run) -> None:
    archive = io.BytesIO()
    model.save(archive)
    write_atomically(folder / runs.MODEL, archive.getvalue())
    normalisation = Normalisation.of(model.get_vec_normalize_env())
    content: Any
    for name, content in ((runs.NORMALISATION, normalisation), (runs.RECORD, run)):
        write_atomically(folder / name, json.dumps({"format": runs.FORMAT} | asdict(content)))


def train(
    scenario: ScenarioLike,
    out: FilePath,
    settings: Settings | None = None,
    *,
    seed: int = 0,
    certificate: Certificate | None = None,
    progress: Callable[[int], object] | None = None,
    command: str | None = None,
) -> runs.Run:
    """Train an agent into the run folder `out`. One seed gives one set of weights.

    Args:
        settings: By default the tuned PPO, behind the shield.
        certificate: The shield's. By default one is synthesised.
        progress: Called after each step with the number of steps taken.
        command: What to record as the command; by default that of this process.
    """
    world, folder, settings = load_scenario(scenario), Path(out), settings or tuned()
    seeds = training_seeds(seed, settings.envs)
    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty, and a run needs a folder of its own")
    env = vector_env(world, len(seeds), reward=settings.reward, action_mode=settings.action_mode)
    if settings.shield:
        certificate = checked_certificate(world, certificate)
        env = VectorShield(env, certificate, settings.penalty, settings.lookahead)
    tally = Tally(env)
    with one_thread():
        model = _learner(tally, settings, seed)
        write_atomically(folder / runs.CONFIG, settings.to_toml())
        save_scenario(world, folder / runs.SCENARIO)
        if certificate is not None:
            certificate.save(folder / runs.CERTIFICATE)
        logs = str(folder / "tensorboard")
        logger = Logger(None, [TensorBoardOutputFormat(logs)] if find_spec("tensorboard") else [])
        model.set_logger(logger)

        def report(point: dict[str, float]) -> None:
            for name in tally.totals:
                logger.record(f"episode/{name}", point[name])
            for name in ("violations", "interventions"):
                logger.record(f"total/{name}", tally.totals[name])
            logger.dump(tally.steps)

        def go_on(*_: object) -> bool:
            if progress is not None:
                progress(tally.steps)
            return True

        tally.listener = report
        model.env.seed(seeds[0])  # type: ignore[union-attr]
        start, cpu_start = time.perf_counter(), time.process_time()
        try:
            model.learn(settings.steps, go_on, log_interval=None)  # type: ignore[arg-type]
            if not tally.curve:
                tally.mark()
        finally:
            logger.close()
    run = runs.Run(
        scenario=world.name,
        algorithm=settings.algorithm,
        shield=settings.shield,
        command=command or shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]]),
        versions=runs.versions(),
        seed=seed,
        env_seeds=[seeds[0], seeds[-1]],
        steps=tally.steps,
        violations=round(tally.totals["violations"]),
        interventions=round(tally.totals["interventions"]),
        seconds=time.perf_counter() - start,
        cpu_seconds=time.process_time() - cpu_start,
        curve=tally.curve,
    )
    _save(folder, model, run)
    return run

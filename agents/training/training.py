"""Train PPO or SAC, behind the shield or without it."""

import io
import shlex
import sys
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.vec_env import VecNormalize

from agents.certified import checked_certificate
from agents.environments import vector_env
from agents.seeds import training_seeds
from agents.shield.wrappers import VectorShield
from agents.training import run_claim, runs
from agents.training.checkpoints import Training
from agents.training.distribution import PaddedCategoricals
from agents.training.repeatable import Normalisation, one_thread
from agents.training.rewind import Rewind
from agents.training.settings import Settings, tuned
from agents.training.tally import Tally
from agents.training.vec_env import SB3VecEnv
from monoenv.errors import InputError
from monoenv.files.atomic import write_atomically
from monoenv.files.text import FilePath
from monoenv.scenario.catalog import ScenarioLike, load_scenario
from synthesis.certificate import Certificate


def _annealed(rate: float, remaining: float) -> float:
    """A lambda would be saved with the model as bytecode, which other Pythons cannot read."""
    return rate * max(remaining, 0.0)


_annealed.__module__ = "agents.training"  # saved models name it, and should wherever it moves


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
    runs.write_record(folder / runs.NORMALISATION, Normalisation.of(model.get_vec_normalize_env()))
    runs.write_record(folder / runs.RECORD, run)  # last, as it marks the run as finished


def _prepare(folder: Path, request: run_claim.Request) -> Training:
    """Build the learner, and take up the folder's checkpoint if it has one."""
    world, settings, certificate = request.scenario, request.settings, request.certificate
    env = vector_env(world, settings.envs, reward=settings.reward, action_mode=settings.action_mode)
    if settings.shield:
        if certificate is None and (folder / runs.CERTIFICATE).exists():
            certificate = Certificate.load(folder / runs.CERTIFICATE)
        certificate = checked_certificate(world, certificate)
        env = VectorShield(env, certificate, settings.penalty, settings.lookahead)
    rewind = Rewind(env)
    tally = Tally(rewind)
    model = _learner(tally, settings, request.seed)
    run_claim.begin(folder, request, certificate)
    training = Training(model, tally, rewind)
    if (folder / runs.CHECKPOINT).exists():
        training.restore(folder / runs.CHECKPOINT)
    return training


def _learn(
    training: Training, folder: Path, steps: int, progress: Callable[[int], object] | None
) -> None:
    model, tally = training.model, training.tally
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

    tally.listener, done = report, tally.steps
    try:
        with training.saving(folder / runs.CHECKPOINT):
            model.learn(steps - done, go_on, log_interval=None, reset_num_timesteps=not done)
        if not tally.curve:
            tally.mark()
    finally:
        logger.close()


def train(
    scenario: ScenarioLike,
    out: FilePath,
    settings: Settings | None = None,
    *,
    seed: int = 0,
    certificate: Certificate | None = None,
    progress: Callable[[int], object] | None = None,
    command: str | None = None,
    notify: Callable[[str], object] = warnings.warn,
) -> runs.Run:
    """Train an agent into the run folder `out`. One seed gives one set of weights.

    If it is stopped in any way, the same call resumes from the folder's checkpoint, to the same
    weights. A folder that holds anything else is refused. A checkpoint holds a pickle, which can
    run code: resume only what you trust.

    Args:
        settings: By default the tuned PPO, behind the shield.
        certificate: The shield's. By default one is synthesised.
        progress: Called after each step with the number of steps taken.
        command: What to record as the command; by default that of this process.
        notify: Is told when the run resumes, or had finished before.
    """
    world, folder, settings = load_scenario(scenario), Path(out), settings or tuned()
    seeds = training_seeds(seed, settings.envs)
    request = run_claim.Request(world, settings, seed, certificate)
    with run_claim.hold(folder, request), one_thread():
        if (folder / runs.RECORD).exists():
            run = runs.read_run(folder)
            notify(f"{folder} holds this run, finished. To train it again, choose another folder.")
        else:
            training = _prepare(folder, request)
            tally = training.tally
            if tally.steps:
                notify(f"Resuming {folder} from step {tally.steps:,} of {settings.steps:,}.")
            else:
                training.model.env.seed(seeds[0])
            _learn(training, folder, settings.steps, progress)
            seconds, cpu_seconds = training.clocks()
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
                seconds=seconds,
                cpu_seconds=cpu_seconds,
                curve=tally.curve,
            )
            _save(folder, training.model, run)
        (folder / runs.CHECKPOINT).unlink(missing_ok=True)
    return run

"""Checkpoints, from which a run goes on to the weights that it would have had with no break.

A checkpoint is one `torch.save` file of tensors and plain values. It names none of our classes,
so that later releases can open it.
"""

import io
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from agents.shared.junction_env import JunctionEnv
from agents.training.rewind import Rewind
from agents.training.tally import Tally
from monoenv.errors import InputError
from monoenv.files.atomic import write_atomically
from monoenv.files.validation import check_format

FORMAT = 1
INTERVAL = 20.0
"""The seconds after which the next update of the weights is followed by a checkpoint."""

_COUNTERS = ("num_timesteps", "_n_updates", "_episode_num")
_LATEST = ("_last_obs", "_last_original_obs", "_last_episode_starts")
_OF_DQN = ("_n_calls", "exploration_rate")
_MOMENTS = ("obs_rms", "ret_rms")


def _mapped(value: Any, kind: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _mapped(item, kind, change) for key, item in value.items()}
    return change(value) if isinstance(value, kind) else value


def _plain(value: Any) -> Any:
    return torch.from_numpy(value) if isinstance(value, np.ndarray) else value.item()


def _replay_state(buffer: Any) -> dict[str, Any]:
    rows = None if buffer.full else buffer.pos + 1
    arrays = {k: v[:rows] for k, v in vars(buffer).items() if isinstance(v, np.ndarray)}
    return {"position": buffer.pos, "full": buffer.full, "arrays": arrays}


def _restore_replay(buffer: Any, state: dict[str, Any]) -> None:
    buffer.pos, buffer.full = state["position"], state["full"]
    for name, rows in state["arrays"].items():
        getattr(buffer, name)[: len(rows)] = rows


@dataclass
class Training:
    """A run under way: SB3's `model`, and for each scenario the two wrappers that hold state."""

    model: Any
    tallies: list[Tally]
    rewinds: list[Rewind]

    def __post_init__(self) -> None:
        self.set_clocks(0.0, 0.0)

    def set_clocks(self, seconds: float, cpu_seconds: float) -> None:
        self._origin = time.perf_counter() - seconds, time.process_time() - cpu_seconds

    def clocks(self) -> tuple[float, float]:
        """Return the wall time and the CPU time that went into the steps so far."""
        return time.perf_counter() - self._origin[0], time.process_time() - self._origin[1]

    def save(self, path: Path) -> None:
        model, scaler = self.model, self.model.get_vec_normalize_env()
        buffer = getattr(model, "replay_buffer", None)
        names = *_COUNTERS, *_LATEST, *(name for name in _OF_DQN if hasattr(model, name))
        arrays = {
            "learner": {name: getattr(model, name) for name in names},
            "replay": None if buffer is None else _replay_state(buffer),
            "numpy_random": np.random.get_state(legacy=False),  # noqa: NPY002 (SB3 draws from it)
            "action_random": model.action_space.np_random.bit_generator.state,
        }
        if scaler is not None:
            arrays["moments"] = {name: vars(getattr(scaler, name)) for name in _MOMENTS}
            arrays["returns"] = scaler.returns
        if isinstance(model.env, JunctionEnv):
            arrays |= model.env.memory()
        for k, (tally, rewind) in enumerate(zip(self.tallies, self.rewinds, strict=True)):
            arrays |= {f"episodes{k or ''}": rewind.state(), f"tally{k or ''}": tally.state()}
        arrays["numpy_random"]["state"]["key"] = arrays["numpy_random"]["state"]["key"].tolist()
        content = {
            "format": FORMAT,
            "clocks": self.clocks(),
            "weights": model.get_parameters(),
            "log_ent_coef": getattr(model, "log_ent_coef", None),
            "memory": [list(pair) for pair in getattr(model, "_last_lstm_states", ())],
            "torch_random": torch.get_rng_state(),
            "arrays": _mapped(arrays, np.ndarray | np.generic, _plain),
        }
        stream = io.BytesIO()
        torch.save(content, stream)
        write_atomically(path, stream.getvalue())

    def restore(self, path: Path) -> None:
        """Take up a checkpoint. It holds a pickle, of which only tensors and values are let in."""
        try:
            with zipfile.ZipFile(path) as archive:
                if part := archive.testzip():  # torch reads past a wrong checksum
                    raise ValueError(f"{part} fails its checksum")
            content = torch.load(path, "cpu", weights_only=True)
            check_format(content, FORMAT, "a checkpoint")
            self._take_up(content)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except Exception as error:  # a damaged file fails in zipfile, pickle, torch or SB3
            raise InputError(
                f"{path} is damaged ({error!s:.200}): delete it to train from the start"
            ) from error

    def _take_up(self, content: dict[str, Any]) -> None:
        model, scaler = self.model, self.model.get_vec_normalize_env()
        arrays = _mapped(content["arrays"], torch.Tensor, torch.Tensor.numpy)
        model.set_parameters(content["weights"], device="cpu")
        if content["log_ent_coef"] is not None:
            model.log_ent_coef.data.copy_(content["log_ent_coef"].data)
        vars(model).update(arrays["learner"])
        if content.get("memory"):
            model._last_lstm_states = model._last_lstm_states._make(map(tuple, content["memory"]))
        if arrays["replay"] is not None:
            _restore_replay(model.replay_buffer, arrays["replay"])
        if scaler is not None:
            for name in _MOMENTS:
                vars(getattr(scaler, name)).update(arrays["moments"][name])
            scaler.returns = arrays["returns"]
        for k, (tally, rewind) in enumerate(zip(self.tallies, self.rewinds, strict=True)):
            rewind.restore(arrays[f"episodes{k or ''}"])
            tally.restore(arrays[f"tally{k or ''}"])
        if isinstance(model.env, JunctionEnv):
            for name, array in model.env.memory().items():
                array[...] = arrays[name]
        np.random.set_state(arrays["numpy_random"])  # noqa: NPY002
        model.action_space.np_random.bit_generator.state = arrays["action_random"]
        torch.set_rng_state(content["torch_random"])
        self.set_clocks(*content["clocks"])

    @contextmanager
    def saving(self, path: Path) -> Iterator[None]:
        """Write checkpoints between an update and the next rollout.

        SB3's callbacks come too late for this: by then it may have drawn the rollout's noise.
        """
        collect, last = self.model.collect_rollouts, time.monotonic()

        def save_and_collect(*arguments: Any, **keywords: Any) -> Any:
            nonlocal last
            if self.model.num_timesteps and time.monotonic() - last >= INTERVAL:
                self.save(path)
                last = time.monotonic()
            return collect(*arguments, **keywords)

        self.model.collect_rollouts = save_and_collect
        try:
            yield
        finally:
            del self.model.collect_rollouts

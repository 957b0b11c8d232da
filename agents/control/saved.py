"""A controller's state in mid-run, as a file of plain data."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.control.core import Core, Progress
from monoenv.envs.sumo.street import Street
from monoenv.errors import InputError
from monoenv.files.atomic import write_atomically
from monoenv.files.text import FilePath, read_json
from monoenv.files.validation import check_format, validated
from monoenv.sensing.sensor import Readings
from monoenv.sensing.survey import Survey
from monoenv.signals.lights import Lights, Pending

FORMAT = 1

_Numbers = list[float | str]  # JSON has no infinity, so that is text


@dataclass(frozen=True)
class Saved:
    """All that a controller's next lights depend on, apart from its files and the traffic.

    Attributes:
        setting: What must be the same for the rest to apply, in words.
        tick: SUMO's step length.
        model: The measured state, and the timers and memory that go with it.
        survey: What is remembered of each lane.
        reds: Behind the shield, each red keeper's timer and reds.
        advised: Likewise, the stages that the shield chose.
        certificate: A digest of the one that the shield's `backup` follows.
        street: The clocks of travellers, the estimate from detectors, and how the rules stand.
    """

    setting: dict[str, str]
    tick: float
    progress: Progress
    lights: Pending
    model: dict[str, _Numbers]
    survey: list[_Numbers]
    reds: list[tuple[tuple[int, int], tuple[int, ...]]]
    advised: list[int]
    certificate: str
    backup: list[_Numbers]
    policy: dict[str, Any]
    street: dict[str, Any] = field(default_factory=dict)


def _setting(core: Core) -> dict[str, str]:
    city = core.batch.city
    found = {"the shield": "off" if core.guard is None else "on", "the step": f"{city.step:g} s"}
    for rules in city.controlled:
        limits = f"minimum green {rules.min_green:g} s, red limit {rules.max_red:g} s"
        found[f"the signal {rules.name!r}"] = f"{' '.join(rules.stages)}, {limits}"
    rules_kept = ", ".join([*city.limits.caps, *map(str, city.limits.formulas)])
    detectors = ", ".join(city.installed.names) if city.installed else ""
    more = {"the list of rules": rules_kept, "the list of detectors": detectors}
    return found | {key: words for key, words in more.items() if words}


def _digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def _certificate(core: Core) -> str:
    proof = core.guard and core.guard.invariant.certificate
    return _digest([proof.prefix.tolist(), proof.cycle.tolist()]) if proof else ""


def _listed(array: NDArray[Any]) -> _Numbers:
    return [v if math.isfinite(v) else str(v) for v in array.astype(float).ravel().tolist()]


def save(core: Core, street: Street, path: FilePath) -> None:
    if core.progress is None:
        raise InputError("there is nothing to save before the first step")
    guard = core.guard
    state = Saved(
        _setting(core),
        core.batch.city.tick,
        core.progress,
        core.lights.pending,
        {name: _listed(array) for name, array in core.batch.world._asdict().items()},
        list(map(_listed, core.batch.surveys[0].memory)),
        [(own.timer, own.reds) for own in guard.keepers[0]] if guard else [],
        guard.advised[0].tolist() if guard else [],
        _certificate(core),
        list(map(_listed, guard.backup)) if guard else [],
        core.policy.memory(),
        street.memory(),
    )
    write_atomically(
        path, json.dumps({"format": FORMAT, **(data := asdict(state)), "sha256": _digest(data)})
    )


def read_saved(path: FilePath) -> Saved:
    data: Any = read_json(path)
    try:
        check_format(data, FORMAT, "the state of a controller")
        del data["format"]
        if data.pop("sha256", None) != _digest(data):  # signals must not run from a damaged state
            raise InputError("it has changed since it was saved")
        return validated(Saved, data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _fill(arrays: Sequence[NDArray[Any]], values: Sequence[_Numbers]) -> None:
    for array, own in zip(arrays, values, strict=True):
        array[...] = np.array(own, np.float64).reshape(array.shape)


def restore(core: Core, street: Street, state: Saved, path: FilePath) -> None:
    """Bring a core that has not started to a state that was read from `path`."""
    ours = _setting(core)
    for key in ours | state.setting:
        if (theirs := state.setting.get(key, "missing")) != (own := ours.get(key, "missing")):
            raise InputError(f"{path}: {key} is {theirs} in the file, and {own} here")
    batch, world = core.batch, core.batch.world
    try:
        _fill(world, [state.model[name] for name in world._fields])
        nothing = Readings([], [], [], occupancy=[0.0] * len(batch.city.meters))
        batch.surveys = [Survey(batch.city.approaches, nothing)]
        _fill(memory := batch.surveys[0].memory, [*state.survey, [], []][: len(memory)])
        if state.street:
            street.remember(state.street)
        if state.progress.cycle is None:
            core.policy.reset([0])
            core.policy.remember(state.policy)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} was saved with another policy or model: {error!r}") from None
    if core.guard is not None:
        for keeper, reds in zip(core.guard.keepers[0], state.reds, strict=True):
            keeper.timer, keeper.reds = reds
        core.guard.advised[0] = state.advised
        if state.certificate == _certificate(core):  # or else the shield looks for a new backup
            _fill(core.guard.backup, state.backup)
    batch.lights = [Lights(batch.city.controlled, {})]
    core.lights.pending, core.progress = state.lights, state.progress

"""How demand arrives during an episode. Each process fills blocks of steps at a time."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from monoenv.errors import InputError, unknown
from monoenv.limits import MAX_MAGNITUDE
from monoenv.numeric import Floats, Ints
from monoenv.scenario.scenario import DEMAND_KINDS, Scenario
from monoenv.systems.equations.system import EquationSystem
from monoenv.systems.traffic.network import TrafficNetwork

DemandLike = str | ArrayLike | Callable[..., ArrayLike]

_FLIP_PROBABILITY = 1 / 40


class Demand(ABC):
    """A demand process for a batch of episodes, each with its own generator.

    Attributes:
        columns: The components of w that it drives; the rest are 0.
        block_steps: How many steps it draws at once. It never depends on the batch.
    """

    def __init__(self, columns: Ints) -> None:
        self.columns = columns
        self.block_steps = max(1, min(200, 8192 // max(1, len(columns))))

    @abstractmethod
    def fill(self, episode: int, time: int, rng: np.random.Generator, out: Floats) -> None:
        """Write the demand of one episode from `time` on. Time 0 starts it afresh."""

    def waiting(self, time: int) -> Floats | float:
        """Return the vehicles held in entry buffers in each step of the block from `time`."""
        return 0.0


class _Uniform(Demand):
    def __init__(self, bound: Floats) -> None:
        super().__init__(np.flatnonzero(bound))
        self._bound = np.tile(bound[self.columns], (self.block_steps, 1))

    def fill(self, episode: int, time: int, rng: np.random.Generator, out: Floats) -> None:
        rng.random(out=out)
        out *= self._bound


class _Bursty(_Uniform):
    """Each entry is at its bound or uniform in the lower half, and flips between the two."""

    def __init__(self, bound: Floats) -> None:
        super().__init__(bound)
        self._high: dict[int, np.ndarray] = {}

    def fill(self, episode: int, time: int, rng: np.random.Generator, out: Floats) -> None:
        if time == 0:
            self._high[episode] = rng.random(len(self.columns)) < 0.5
        flips = rng.random(out.shape) < _FLIP_PROBABILITY
        high = np.logical_xor.accumulate(flips) ^ self._high[episode]
        self._high[episode] = high[-1]
        np.maximum(0.5 * rng.random(out.shape), high, out=out)
        out *= self._bound


class _Corners(_Uniform):
    """Each entry is at its bound or at 0, and flips between the two at a rate of its own."""

    def fill(self, episode: int, time: int, rng: np.random.Generator, out: Floats) -> None:
        flips = rng.random(out.shape) < rng.random(out.shape[1]) ** 3
        flips[0] = rng.random(out.shape[1]) < 0.5
        np.multiply(np.logical_xor.accumulate(flips), self._bound, out=out)


class _Ranged(Demand):
    """Stretches a process from 0 to 1 over the range of each disturbance."""

    def __init__(self, shares: Demand, low: Floats, high: Floats) -> None:
        super().__init__(shares.columns)
        self._shares, self._low, self._high = shares, low, high

    def fill(self, episode: int, time: int, rng: np.random.Generator, out: Floats) -> None:
        self._shares.fill(episode, time, rng, out)
        out[:] = np.clip(out * self._high + (1 - out) * self._low, self._low, self._high)


class _Table(Demand):
    """Rows that repeat when they run out."""

    def __init__(self, rows: Floats) -> None:
        super().__init__(np.flatnonzero(rows.any(axis=0)))
        self._rows = rows[:, self.columns]

    def fill(self, episode: int, time: int, rng: np.random.Generator, out: Floats) -> None:
        out[:] = self._rows[np.arange(time, time + len(out)) % len(self._rows)]


class _Recorded(Demand):
    """A recording, and then nothing. Only vehicles can wait outside, so only roads have buffers.

    Those drain at the demand bound. Any other system gets the recording as it is.
    """

    def __init__(self, scenario: Scenario) -> None:
        if not scenario.recorded:
            raise InputError(f"the scenario {scenario.name!r} holds no recorded demand")
        position = {name: i for i, name in enumerate(scenario.system.demand_names)}
        super().__init__(np.array([position[name] for name in scenario.recorded], dtype=np.int64))
        self._rate = scenario.demand_bound[self.columns]
        arrivals = np.zeros((max(map(len, scenario.recorded.values())), len(self.columns)))
        for k, row in enumerate(scenario.recorded.values()):
            arrivals[: len(row), k] = row
        self._released, self._held = arrivals, np.zeros_like(arrivals)
        if isinstance(scenario.system, TrafficNetwork):
            self._released, self._held = buffered(arrivals, self._rate)

    def _block(self, time: int) -> tuple[Floats, Floats]:
        """Release and buffer content; past the recording's end the buffers only drain."""
        steps, end = self.block_steps, len(self._held)
        left = self._held[-1] if end else np.zeros(len(self.columns))
        late = np.arange(max(time, end), time + steps)[:, None] - end
        before = np.maximum(left - late * self._rate, 0)
        released = np.minimum(before, self._rate)
        window = slice(time, time + steps)
        return (
            np.vstack([self._released[window], released]),
            np.vstack([self._held[window], before - released]),
        )

    def fill(self, episode: int, time: int, rng: np.random.Generator, out: Floats) -> None:
        out[:] = self._block(time)[0]

    def waiting(self, time: int) -> Floats:
        return np.asarray(self._block(time)[1].sum(axis=1))


class _Function(Demand):
    """A user's `f()`, `f(step)` or `f(step, rng)`, called just before each step."""

    _signed = False

    def __init__(self, function: Callable[..., ArrayLike], size: int, signed: bool) -> None:
        super().__init__(np.arange(size))
        self.block_steps = 1
        self._function, self._signed = function, signed
        signature = inspect.signature(function)
        for arguments in (2, 1, 0):
            try:
                signature.bind(*range(arguments))
            except TypeError:
                continue
            required = sum(p.default is p.empty for p in signature.parameters.values())
            wants_rng = "rng" in list(signature.parameters)[1:2] or required > 1
            self._arguments = 1 if arguments == 2 and not wants_rng else arguments
            return
        raise InputError("a demand function takes (step, rng), (step) or nothing")

    def fill(self, episode: int, time: int, rng: np.random.Generator, out: Floats) -> None:
        given = self._function(*(time, rng)[: self._arguments])
        what = f"the demand function's value at step {time}"
        rows = _rows(given, len(self.columns), what, self._signed)
        if len(rows) != 1:
            raise InputError(f"the demand function returned {len(rows)} rows at step {time}")
        out[:] = rows


def buffered(arrivals: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """Pass rows of arrivals through buffers that release at most `rate` a step.

    Returns:
        What each buffer releases in each step, and what it still holds afterwards.
    """
    released, held = np.empty_like(arrivals), np.empty_like(arrivals)
    content = np.zeros(arrivals.shape[1:])
    for k, row in enumerate(arrivals):
        released[k] = np.minimum(content + row, rate)
        content = held[k] = content + row - released[k]
    return released, held


def _rows(given: ArrayLike, size: int, what: str, signed: bool) -> Floats:
    try:
        rows = np.atleast_2d(np.array(given, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of numbers") from None
    if rows.ndim != 2 or rows.shape[1] != size or not len(rows):
        raise InputError(f"{what} has shape {np.shape(given)}, not ({size},) or (steps, {size})")
    if len(bad := np.argwhere(~((signed | (rows >= 0)) & (abs(rows) <= MAX_MAGNITUDE)))):
        row, column = bad[0]
        raise InputError(
            f"{what} must be finite{'' if signed else ' and not negative'}, "
            f"but is {rows[row, column]} at [{row}, {column}]"
        )
    return rows


def _disturbances(system: EquationSystem, kind: str) -> Demand:
    low, high = system.demand_range
    if kind in ("min", "max"):
        return _Table((low if kind == "min" else high)[None])
    draws = {"uniform": _Uniform, "bursty": _Bursty, "corners": _Corners}
    if kind not in draws:
        raise unknown("demand", kind, (*DEMAND_KINDS, "min", "corners"))
    return _Ranged(draws[kind](np.ones(len(low))), low, high)


def demand_process(scenario: Scenario, demand: DemandLike | Demand | None = None) -> Demand:
    """Return the process for an env's `demand` keyword; by default the scenario's own."""
    demand = scenario.demand if demand is None else demand
    bound, system = scenario.demand_bound, scenario.system
    if isinstance(demand, Demand):
        return demand
    if callable(demand):
        return _Function(demand, len(bound), system.signed)
    if not isinstance(demand, str):
        return _Table(_rows(demand, len(bound), "the demand", system.signed))
    if isinstance(system, EquationSystem) and demand != "recorded":
        return _disturbances(system, demand)
    match demand:
        case "uniform":
            return _Uniform(bound)
        case "bursty":
            return _Bursty(bound)
        case "max":
            return _Table(bound[None])
        case "recorded":
            return _Recorded(scenario)
    raise unknown("demand", demand, DEMAND_KINDS)

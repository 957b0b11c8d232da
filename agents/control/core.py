"""A policy and the signal rules as one function, from readings and the time to each signal's state.

It is made of the same batch, lights, sensor and shield as `MonoSumo-v0`. There the env moves the
traffic in the middle of a step. Here the traffic moves between two calls.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace

from agents.control.cycle import FixedCycle
from agents.policies.policy import Policy
from agents.shield.live import LiveGuard
from monoenv.envs.batch import Control
from monoenv.envs.sumo.live import LiveBatch
from monoenv.errors import InputError
from monoenv.sensing.sensor import Readings, Sensor
from monoenv.signals.lights import Lights

_MILLISECOND = 1e-3


@dataclass
class Progress:
    """Where a run stands. Times are in seconds.

    Attributes:
        time: That of the last call.
        decision: When the next is due.
        delay: By how much calls that came too late have put everything off.
        cycle: Each signal's place in the fixed cycle, once the policy has failed.
    """

    time: float
    decision: float
    delay: float = 0.0
    cycle: list[int] | None = None


class Core:
    """Controls one city.

    Attributes:
        progress: None until `start`.
    """

    def __init__(self, policy: Policy, batch: LiveBatch, guard: LiveGuard | None) -> None:
        self.policy, self.batch, self.guard = policy, batch, guard
        self._sensor, self._cycle = Sensor(batch.city.detectors), FixedCycle(batch.city.rules)
        self.progress: Progress | None = None

    @property
    def lights(self) -> Lights:
        return self.batch.lights[0]

    def _running(self) -> Progress:
        if self.progress is None:
            raise InputError("the controller has not started")
        return self.progress

    def start(self, time: float, readings: Readings, found: Mapping[str, str], seed: int) -> None:
        """Begin a run, and make its first decision.

        Args:
            found: What each signal shows, if traffic is under way.
        """
        arguments = [self._sensor.count(readings)], [readings], [found]
        if self.guard is None:
            self.batch.start(*arguments)
        else:
            self.guard.watch(self.batch.start, *arguments)
        self.progress = Progress(time, time)
        self._decide(self.progress, seed)

    def decides(self, time: float) -> bool:
        """Whether `step` needs readings at this time."""
        progress = self._running()
        return time - progress.delay > progress.decision - _MILLISECOND / 2

    def switches(self, time: float) -> bool:
        return time - self._running().delay > self.lights.next_switch - _MILLISECOND / 2

    def step(self, time: float, readings: Readings | None) -> dict[str, str]:
        """Return what each signal shows from now on.

        A call that comes after something was due puts off all that follows by as much, so that no
        yellow and no intergreen is ever cut short.
        """
        progress = self._running()
        late = time - progress.delay - min(progress.decision, self.lights.next_switch)
        if late > _MILLISECOND / 2:
            if not progress.delay:
                warnings.warn(
                    f"at {time:g} s, the controller is called {late:g} s late. Its changes stay "
                    "safe, but reds may pass their limit: call step() before every step of SUMO",
                    stacklevel=3,
                )
            progress.delay += late
        progress.time = time
        if self.decides(time):
            if readings is None:
                raise InputError(f"at {time:g} s, a decision is due, and needs readings")
            self.batch.arrive([self._sensor.count(readings)], [readings])
            if self.guard is not None:
                self.guard.after_step()
            self._decide(progress)
        while self.switches(time):
            self.lights.switch()
        return self.lights.shown

    def _ask_policy(self, progress: Progress, seed: int | None) -> None:
        batch, world = self.batch, self.batch.world
        as_env = SimpleNamespace(unwrapped=SimpleNamespace(simulator=batch), _guard=self.guard)
        signals = len(batch.city.rules)
        held = world.control[0, :signals].astype(int).tolist() if batch.time else [-1] * signals
        try:
            if seed is not None:
                self.policy.reset([seed])
            batch.request(self.policy.act_in(as_env, world.observation.copy(), batch.states()))
        except Exception as error:  # whatever a policy does, the signals must go on
            progress.cycle = self._cycle.after(held)
            warnings.warn(
                f"at {progress.time:g} s, the policy failed, so a fixed cycle runs from now on: "
                f"{type(error).__name__}: {error}",
                stacklevel=5,
            )

    def _decide(self, progress: Progress, seed: int | None = None) -> None:
        if progress.cycle is None:
            self._ask_policy(progress, seed)
        if progress.cycle is not None:
            opened = self.batch.scenario.system.controls.highest[len(progress.cycle) :]
            self.batch.request(Control([*self._cycle.at(progress.cycle), *opened]))
            progress.cycle = [place + 1 for place in progress.cycle]
        if self.guard is not None:
            self.guard.before_step(advise=progress.cycle is None)
        self.batch.switch(progress.decision)
        progress.decision = round(progress.decision + self.batch.city.step, 3)

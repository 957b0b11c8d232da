"""The classical controllers that learners are measured against."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from agents.policies.policy import Policy
from monoenv.envs.batch import Control
from monoenv.envs.env import Observation
from monoenv.envs.kernels import blank_world
from monoenv.errors import InputError
from monoenv.numeric import Floats, Ints, floats, ints
from monoenv.scenario import Scenario
from monoenv.systems import TrafficNetwork
from synthesis.certificate import Certificate

if TYPE_CHECKING:
    from agents.shield.equations.keeper import Keeper
    from synthesis.mpc import RobustMPC


class Timetable(Policy):
    """Plays a certificate's prefix, and then its cycle for ever."""

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate
        self._step = 0

    def reset(self, seeds: Sequence[int]) -> None:
        self._step = 0

    def memory(self) -> dict[str, Any]:
        return {"step": self._step}

    def remember(self, memory: dict[str, Any]) -> None:
        self._step = int(memory["step"])

    def act(self, observations: Observation, states: Floats) -> Control:
        control = self._certificate.control(self._step)
        self._step += 1
        return Control(np.tile(control, (len(states), 1)))


class Feedback(Policy):
    """Applies the control that a certificate holds for the box of each state."""

    def __init__(self, certificate: Certificate) -> None:
        self._certificate = certificate
        self._keeper: Keeper | None = None

    def reset(self, seeds: Sequence[int]) -> None:
        self._keeper = None

    def act(self, observations: Observation, states: Floats) -> Control:
        from agents.shield.equations.keeper import Keeper

        fresh, system = self._keeper is None, self._certificate.scenario.system
        keeper = self._keeper or Keeper(self._certificate, blank_world(system, len(states)))
        keeper.measure(states, fresh=fresh)
        keeper.world.control[:] = keeper.memory.backup
        keeper.decide()
        self._keeper = keeper
        return Control(keeper.world.control.copy())


def certified(certificate: Certificate) -> Policy:
    """Return the policy that a certificate is about."""
    return Feedback(certificate) if certificate.feedback else Timetable(certificate)


class Predictive(Policy):
    """Robust MPC, with one controller for each episode. `options` go to `RobustMPC`."""

    batched = False

    def __init__(self, certificate: Certificate, **options: Any) -> None:
        self._certificate, self._options = certificate, options
        self._controllers: list[RobustMPC] = []

    def reset(self, seeds: Sequence[int]) -> None:
        from synthesis.mpc import RobustMPC

        self._controllers = [RobustMPC(self._certificate, **self._options) for _ in seeds]

    def act(self, observations: Observation, states: Floats) -> Control:
        pairs = zip(self._controllers, states, strict=True)
        return Control(np.array([controller.control(state) for controller, state in pairs]))


class Random(Policy):
    """Draws each input uniformly from its discrete values."""

    def __init__(self, scenario: Scenario) -> None:
        self._sizes = scenario.system.controls.sizes
        self._rngs: list[np.random.Generator] = []

    def reset(self, seeds: Sequence[int]) -> None:
        # The second word keeps these draws apart from the demand's, which has the same seed.
        self._rngs = [np.random.default_rng([seed, 1]) for seed in seeds]

    def memory(self) -> dict[str, Any]:
        return {"generators": [rng.bit_generator.state for rng in self._rngs]}

    def remember(self, memory: dict[str, Any]) -> None:
        for rng, state in zip(self._rngs, memory["generators"], strict=True):
            rng.bit_generator.state = state

    def act(self, observations: Observation, states: Floats) -> Ints:
        return np.array([rng.integers(self._sizes) for rng in self._rngs])


class _Greedy(Policy):
    """Gives each junction its phase of highest score, the first on a tie, and opens the meters."""

    def __init__(self, scenario: Scenario) -> None:
        network = scenario.system
        if not isinstance(network, TrafficNetwork):
            raise InputError(
                f"max-pressure and longest-queue need a traffic network, "
                f"and {scenario.name!r} is not one"
            )
        self._network = network
        phases = [list(junction.phases.values()) for junction in network.junctions]
        width = max(map(len, phases), default=1)
        depth = max((len(links) for junction in phases for links in junction), default=0)
        # The links of each phase, padded with the index one past the last link.
        self._links = np.full((len(phases), width, max(depth, 1)), len(network.links))
        self._missing = np.full((len(phases), width), -np.inf)
        for j, junction in enumerate(phases):
            self._missing[j, : len(junction)] = 0
            for p, links in enumerate(junction):
                self._links[j, p, : len(links)] = [network.index[link] for link in links]

    def _by_phase(self, values: Floats) -> Floats:
        """Gather a value for each link into (episode, junction, phase, link of the phase)."""
        return np.hstack([values, np.zeros((len(values), 1))])[:, self._links]

    def _choose(self, scores: Floats) -> Control:
        controls = np.tile(self._network.controls.highest, (len(scores), 1))
        controls[:, : len(self._links)] = (scores + self._missing).argmax(axis=2)
        return Control(controls)


class MaxPressure(_Greedy):
    """Serves the phase with the largest Σ (x_l − Σ β x_l') over its links."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        turns, n = self._network.turns, len(self._network.links)
        ends = ints(turn[0] for turn in turns), ints(turn[1] for turn in turns)
        self._ratios = sparse.csr_array((floats(turn[2] for turn in turns), ends), shape=(n, n))

    def act(self, observations: Observation, states: Floats) -> Control:
        pressure = states - (self._ratios @ states.T).T
        return self._choose(self._by_phase(pressure).sum(axis=3))


class LongestQueue(_Greedy):
    """Serves the phase that holds the longest queue, leaving out links that are always green."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._waits = np.ones(len(self._network.links))
        for link, (junction, greens) in self._network.signals.items():
            self._waits[link] = len(greens) <= len(self._network.junctions[junction].phases)

    def act(self, observations: Observation, states: Floats) -> Control:
        return self._choose(self._by_phase(states * self._waits).max(axis=3))

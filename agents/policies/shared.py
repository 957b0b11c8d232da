"""The shared network as a policy. It needs no torch."""

import numpy as np

from agents.policies.metering import with_alinea
from agents.policies.policy import Policy
from agents.shared.feature_kernels import Features, Singles
from agents.shared.lanes import Lanes
from agents.shared.layout import Layout
from agents.shared.score_kernels import BLOCK, Layers, choose
from agents.shared.sight import Sight
from agents.shared.weights import Weights, layers_of, parts_of
from monoenv.envs.batch import Control
from monoenv.envs.env import Observation
from monoenv.jit import packed
from monoenv.numeric import Floats, Ints, indices
from monoenv.scenario import Scenario
from monoenv.sensing.survey import surveys_of


def _padded(weights: Weights) -> Layers:
    sizes = layers_of(weights)
    width, matrices, biases = max(sizes) + max(sizes) % 2, [], []
    for name in [*(f"link{k}" for k in range(len(sizes))), "input", "option"]:
        matrix = weights[f"{name}.weight"].T
        if not name.startswith("link"):  # its own features follow a whole width of embeddings
            matrix = np.insert(matrix, [sizes[-1]] * (width - sizes[-1]), 0, axis=0)
        spare = width - matrix.shape[1]
        matrices.append(np.pad(matrix, ((0, -len(matrix) % BLOCK), (0, spare))))
        biases.append(np.pad(weights[f"{name}.bias"], (0, spare)))
    return Layers(
        indices(np.cumsum([0, *map(len, matrices)])),
        np.ascontiguousarray(np.vstack(matrices)),
        np.array(biases),
        np.pad(weights["score.weight"][0], (0, width - sizes[-1])),
        weights["skip.weight"][0].copy(),
    )


class _Scorer:
    def __init__(self, weights: Weights, sight: Sight) -> None:
        layers, self._sight = _padded(weights), sight
        self._packed = packed(layers), packed(sight.pools)
        items, widths = max(sight.sizes.sum(), len(sight.gate)), sight.widths
        rows = max(len(layers.score) + max(widths.inputs, widths.options), widths.items) + BLOCK
        self._work = np.zeros((3, rows, items), np.float32)

    def __call__(self, seen: Features) -> tuple[Ints, Singles]:
        actions = np.empty(seen.late.shape, np.int64)
        scores = np.empty(seen.options.shape[:2], np.float32)
        choose(*self._packed, self._sight.packed_features, self._work, scores, actions)
        return actions, scores


class Shared(Policy):
    """Gives each junction and meter its option of highest score.

    It looks at the lanes if its weights can, and the states were measured on a street. Meters there
    are left to ALINEA.
    """

    def __init__(self, weights: Weights, scenario: Scenario) -> None:
        links, self._for_lanes = parts_of(weights)
        self._scenario, self._layout = scenario, Layout(scenario)
        self._score = _Scorer(links, self._layout)
        self._street: tuple[Lanes, _Scorer] | None = None

    def scored(self, observations: Observation, states: Floats) -> tuple[Ints, Singles]:
        """Return the actions, and the score of every option."""
        if not self._for_lanes or not (surveys := surveys_of(states)):
            return self._score(self._layout.features(observations, states))
        if not self._scenario.system.controls.choices:
            return np.zeros((len(states), 0), np.int64), np.zeros((len(states), 0), np.float32)
        if self._street is None or self._street[0].approaches is not surveys[0].approaches:
            self._street = (lanes := Lanes(surveys[0].approaches)), _Scorer(self._for_lanes, lanes)
        lanes, score = self._street
        return score(lanes.features(surveys))

    def act(self, observations: Observation, states: Floats) -> Ints | Control:
        actions = self.scored(observations, states)[0]
        if actions.shape[1] == len(self._scenario.system.controls):
            return actions
        return with_alinea(actions, surveys_of(states) or (), self._scenario)

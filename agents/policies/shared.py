"""The shared network as a policy. It needs no torch."""

import numpy as np

from agents.policies.policy import Policy
from agents.shared.feature_kernels import INPUT_FEATURES, LINK_FEATURES, Singles
from agents.shared.layout import Layout
from agents.shared.score_kernels import BLOCK, Layers, Order, choose
from agents.shared.weights import Weights, layers_of
from monoenv.envs.env import Observation
from monoenv.jit import packed
from monoenv.numeric import Floats, Ints, indices
from monoenv.scenario import Scenario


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


class Shared(Policy):
    """Gives each junction and meter its option of highest score."""

    def __init__(self, weights: Weights, scenario: Scenario) -> None:
        self._layout, layers = Layout(scenario), _padded(weights)
        sizes, links, width = self._layout.sizes, len(self._layout.gate), len(layers.score)
        owner = indices(np.arange(len(sizes)).repeat(sizes))
        order = Order(indices(range(links)), np.ones(links, np.float32), owner)
        self._packed = packed(layers), packed(self._layout.gates), packed(order)
        items = max(sizes.sum(), links)
        rows = max(width + INPUT_FEATURES, LINK_FEATURES) + BLOCK
        self._work = np.zeros((3, rows, items), np.float32)

    def scored(self, observations: Observation, states: Floats) -> tuple[Ints, Singles]:
        """Return the actions, and the score of every option."""
        seen = self._layout.features(observations, states)
        actions = np.empty(seen.late.shape, np.int64)
        scores = np.empty(seen.options.shape[:2], np.float32)
        choose(*self._packed, self._layout.packed_features, self._work, scores, actions)
        return actions, scores

    def act(self, observations: Observation, states: Floats) -> Ints:
        return self.scored(observations, states)[0]

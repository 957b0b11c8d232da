"""The shared network as a policy. It needs only numpy."""

import numpy as np

from agents.policies.policy import Policy
from agents.shared.features import WEIGHT, Features, features
from agents.shared.layout import Layout, Singles
from agents.shared.weights import Weights, layers_of
from monoenv.envs.env import Observation
from monoenv.numeric import Floats, Ints
from monoenv.scenario import Scenario


def _rows(array: Singles) -> Singles:
    """Turn (feature, item, episode) into a row of features for each item and episode."""
    return array.reshape(len(array), -1).T


class Shared(Policy):
    """Gives each junction and meter its option of highest score, the first on a tie."""

    def __init__(self, weights: Weights, scenario: Scenario) -> None:
        self._layout = Layout(scenario)
        self._depth = len(layers_of(weights))
        self._weights = {name: np.ascontiguousarray(array.T) for name, array in weights.items()}

    def _joined(self, name: str, pooled: Singles, own: Singles) -> Singles:
        """Apply a layer to summed embeddings and to features, without joining them first."""
        matrix = self._weights[f"{name}.weight"]
        width = matrix.shape[1]
        out: Singles = pooled.reshape(-1, width) @ matrix[:width]
        out += _rows(own) @ matrix[width:]
        return out

    def scores(self, seen: Features) -> Singles:
        """Return the score of each option in each episode, up to a constant."""
        layout, weights, hidden = self._layout, self._weights, _rows(seen.links)
        for k in range(self._depth):
            hidden = hidden @ weights[f"link{k}.weight"]
            hidden += weights[f"link{k}.bias"]
            np.maximum(hidden, 0, out=hidden)
        hidden *= seen.links[WEIGHT].reshape(-1, 1)
        width, episodes = hidden.shape[1], seen.links.shape[2]
        embedded = hidden.reshape(len(layout.gated), episodes * width)
        around = self._joined("input", layout.of_input @ embedded, seen.inputs)
        around += weights["input.bias"] + weights["option.bias"]
        hidden = self._joined("option", layout.service @ embedded, seen.options)
        hidden += around.reshape(len(layout.sizes), -1)[layout.input_of].reshape(hidden.shape)
        np.maximum(hidden, 0, out=hidden)
        scores = hidden @ weights["score.weight"] + _rows(seen.options) @ weights["skip.weight"]
        return np.reshape(scores, (-1, episodes))

    def act(self, observations: Observation, states: Floats) -> Ints:
        layout = self._layout
        table = np.full((layout.sizes.max(), len(layout.sizes), len(states)), -np.inf, np.float32)
        table[layout.position, layout.input_of] = self.scores(
            features(layout, observations, states)
        )
        return np.asarray(table.argmax(axis=0).T)

"""The shared network in torch, as a policy of SB3."""

from collections.abc import Sequence
from typing import Any

import torch
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor, nn

from agents.shared.feature_kernels import LEAVING, WEIGHT
from agents.shared.rows import RowShape
from agents.shared.weights import Weights, layer_sizes

_NEVER = -1e9
_GREED = 8.0  # before it has learnt anything, it leans toward the option that moves the most


class SharedNetwork(BasePolicy):
    """Embeds each link, sums those that an option serves and all of them, and scores the option."""

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        lr_schedule: Any,
        use_sde: bool,
        shape: RowShape,
        layers: Sequence[int],
    ) -> None:
        super().__init__(observation_space, action_space)
        self._shape, self._depth = shape, len(layers)
        self.layers = nn.ModuleDict()
        for name, (outputs, inputs) in layer_sizes(layers, shape.widths).items():
            self.layers[name] = layer = nn.Linear(inputs, outputs)
            self.init_weights(layer, {"score": 0.1, "skip": 0.0, "value": 1.0}.get(name, 2**0.5))
        self.layers.get_parameter("skip.weight").data[0, LEAVING] = _GREED
        self.hints = nn.Linear(shape.hints, layers[-1], bias=False) if shape.hints else None
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-5, fused=True)

    def weights(self) -> Weights:
        return {name: tensor.numpy().copy() for name, tensor in self.layers.state_dict().items()}

    def take(self, weights: Weights) -> None:
        self.layers.load_state_dict({name: torch.tensor(a) for name, a in weights.items()})

    def judge(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Return the log-probability of each option, and the value of the state."""
        parts, layers = self._shape.split(rows), self.layers
        real = (parts.links[..., WEIGHT] > 0).nonzero(as_tuple=True)
        links = hidden = parts.links[real]
        for k in range(self._depth):
            hidden = layers[f"link{k}"](hidden).relu_()
        embedded = hidden.new_zeros(*parts.links.shape[:2], hidden.shape[1])
        embedded[real] = hidden * links[:, WEIGHT, None]
        whole = torch.cat([embedded.sum(1), parts.inputs], 1)
        row, option = parts.allowed.nonzero(as_tuple=True)
        served = (
            (parts.service @ embedded)
            .flatten(0, 1)
            .index_select(0, row * self._shape.options + option)
        )
        own = parts.options[row, option]
        hidden = layers["option"](torch.cat([served, own], 1)) + layers["input"](
            whole
        ).index_select(0, row)
        scores = torch.full(parts.allowed.shape, _NEVER)
        scores[row, option] = (layers["score"](hidden.relu_()) + layers["skip"](own))[:, 0]
        critic = layers["critic"](whole)
        if self.hints is not None:
            critic = critic + self.hints(parts.hints)
        return scores.log_softmax(1), layers["value"](critic.relu_())

    def forward(self, rows: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        logs, values = self.judge(rows)
        actions = logs.argmax(1, keepdim=True) if deterministic else logs.softmax(1).multinomial(1)
        return actions[:, 0], values, logs.gather(1, actions)[:, 0]

    def evaluate_actions(self, rows: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        logs, values = self.judge(rows)
        return values, logs.gather(1, actions[:, None])[:, 0], -(logs.softmax(1) * logs).sum(1)

    def predict_values(self, rows: Tensor) -> Tensor:
        return self.judge(rows)[1]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

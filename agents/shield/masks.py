"""Action masks: which options the shield would let through in the next step."""

from typing import Any

import numpy as np
from gymnasium import spaces

from agents.shield.kernels import ShieldState
from agents.shield.mask_kernels import Requests, try_requests
from agents.shield.tables import rules_for, workspace_for
from monoenv.envs.batch import Batch
from monoenv.envs.kernels import EPOCH, decode
from monoenv.errors import InputError
from monoenv.jit import bind
from monoenv.numeric import Floats, Ints, floats, ints
from synthesis.invariant import InvariantSet
from synthesis.invariant.kernels import Flags


def require_own_actions(space: spaces.Space[Any], simulator: Batch) -> None:
    """Refuse an action space that the masks would not describe."""
    if isinstance(simulator.action_space, spaces.Box):
        raise InputError("action masks need an env made with action_mode='discrete'")
    if space != simulator.action_space:
        raise InputError(
            f"action masks are for the env's own actions, {simulator.action_space}, but a wrapper "
            f"has turned those into {space}. If that is discrete_env, put it around the shield"
        )


class Masks:
    """Asks the shield about each option of each input, or about each row of `joint` actions."""

    def __init__(
        self,
        simulator: Batch,
        sets: InvariantSet,
        lookahead: int,
        shield: ShieldState,
        joint: Ints | None,
    ) -> None:
        controls, self._world = simulator.scenario.system.controls, simulator.world
        sizes = controls.sizes

        def decoded(actions: Ints) -> Floats:
            rows = np.empty(actions.shape)
            tables = floats(sizes), controls.highest, len(controls.choices)
            decode(actions.astype(np.float64), *tables, False, rows)
            return rows

        if joint is None:
            self._sizes = sizes
            inputs = np.repeat(np.arange(len(sizes)), sizes).reshape(-1, 1)
            options = np.concatenate([np.arange(size) for size in sizes]).reshape(-1, 1)
            values = decoded(np.minimum(np.arange(sizes.max())[:, None], sizes - 1))
            values = values[options, inputs]
        else:
            self._sizes = ints([len(joint)])
            inputs, values = np.tile(np.arange(len(sizes)), (len(joint), 1)), decoded(joint)
        self._starts = self._sizes.cumsum() - self._sizes
        self._passes = np.zeros((simulator.size, len(inputs)), np.bool_)
        self._state = shield
        self._copy = shield._replace(
            status=shield.status.copy(), transition=shield.transition.copy()
        )
        asked = Requests(inputs, values, self._passes, np.zeros(len(sizes)))
        self._try_requests = bind(
            try_requests,
            rules_for(sets, lookahead),
            workspace_for(sets),
            self._world,
            self._copy,
            asked,
        )

    def __call__(self) -> Flags:
        """Return a row for each env. Where nothing passes, nothing is ruled out."""
        if not self._world.clock[EPOCH]:
            raise InputError("call reset before action_masks")
        self._copy.status[:], self._copy.transition[:] = self._state.status, self._state.transition
        self._try_requests()
        some = np.logical_or.reduceat(self._passes, self._starts, axis=1)
        return self._passes | ~some.repeat(self._sizes, axis=1)

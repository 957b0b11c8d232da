"""Action masks: which options the shield would let through in the next step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.shield.mask_kernels import Requests
from monoenv.envs.kernels import EPOCH, World
from monoenv.errors import InputError
from monoenv.numeric import Ints, ints
from monoenv.systems.controls import ControlSpace
from synthesis.invariant.kernels import Flags


def require_own_actions(space: spaces.Space[Any], own: spaces.Space[Any]) -> None:
    """Refuse an action space that the masks, which are for the env's `own`, would not describe."""
    if isinstance(own, spaces.Box):
        raise InputError("action masks need an env made with action_mode='discrete'")
    if space != own:
        raise InputError(
            f"action masks are for the env's own actions, {own}, but a wrapper "
            f"has turned those into {space}. If that is discrete_env, put it around the shield"
        )


class Masks:
    """Asks the shield about each option of each input, or about each row of `joint` actions.

    Args:
        trial: Returns the call that marks the requests that would pass.
    """

    def __init__(
        self,
        controls: ControlSpace,
        world: World,
        joint: Ints | None,
        trial: Callable[[Requests], Callable[[], None]],
    ) -> None:
        self._world, sizes, settings = world, controls.sizes, np.concatenate(controls.settings)
        if joint is None:
            self._sizes = sizes
            inputs = np.repeat(np.arange(len(sizes)), sizes).reshape(-1, 1)
            values = settings.reshape(-1, 1)
        else:
            self._sizes = ints([len(joint)])
            inputs = np.tile(np.arange(len(sizes)), (len(joint), 1))
            values = settings[sizes.cumsum() - sizes + joint]
        self._starts = self._sizes.cumsum() - self._sizes
        self._passes = np.zeros((len(world.state), len(inputs)), np.bool_)
        self._try_requests = trial(Requests(inputs, values, self._passes, np.zeros(len(sizes))))

    def __call__(self) -> Flags:
        """Return a row for each env. Where nothing passes, nothing is ruled out."""
        if not self._world.clock[EPOCH]:
            raise InputError("call reset before action_masks")
        self._try_requests()
        some = np.logical_or.reduceat(self._passes, self._starts, axis=1)
        return self._passes | ~some.repeat(self._sizes, axis=1)

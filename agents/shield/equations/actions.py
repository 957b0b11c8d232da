"""Between the actions of an env that is not ours and the controls of its model."""

from typing import Any

import numpy as np
from gymnasium import spaces

from monoenv.errors import InputError
from monoenv.numeric import Floats
from monoenv.systems import EquationSystem
from synthesis.certificate import Certificate


class Actions:
    """A `Discrete` or `MultiDiscrete` holds the index of each option, and a `Box` each value."""

    def __init__(self, space: spaces.Space[Any], certificate: Certificate) -> None:
        system = certificate.scenario.system
        assert isinstance(system, EquationSystem)
        self._space, self._system, controls = space, system, system.controls
        if isinstance(space, spaces.Box):
            n, ends = len(system.state_names), (space.low.ravel(), space.high.ravel())
            if len(ends[0]) != len(controls) or space.dtype.kind != "f":
                raise self._misfit(f"a Box of {len(controls)} floats")
            self._range = [
                own[n : n + len(controls)] for own in (system.tape.low, system.tape.high)
            ]
            low, high = (own.astype(space.dtype) for own in self._range)
            if len(wide := np.flatnonzero((low < ends[0]) | (high > ends[1]))):
                c = wide[0]
                raise self._misfit(f"{controls.names[c]!r} from {low[c]:g} to {high[c]:g}")
            return
        if isinstance(space, spaces.Discrete | spaces.MultiBinary | spaces.MultiDiscrete):
            self._first = np.ravel(getattr(space, "start", 0))
            binary = np.full(space.shape or (), 2)
            sizes = (
                space.n if isinstance(space, spaces.Discrete) else getattr(space, "nvec", binary)
            )
            if np.ravel(sizes).tolist() == controls.sizes.tolist():
                self._require(certificate)
                return
        raise self._misfit(f"a Box, or the numbers of options {controls.sizes.tolist()!s:.80}")

    def _require(self, certificate: Certificate) -> None:
        """Refuse a certificate whose controls the env cannot be given."""
        controls, rows = self._system.controls, np.vstack([certificate.prefix, certificate.cycle])
        used = [
            (part.inputs, part.table.controls[np.unique(part.table.cells[part.table.cells >= 0])])
            for part in certificate.feedback
        ]
        for inputs, table in used or [(tuple(range(len(controls))), rows)]:
            for c, column in zip(inputs, table.T, strict=True):
                if not np.isin(column, controls.settings[c]).all():
                    raise InputError(
                        f"the certificate sets {controls.names[c]!r} between its steps, which the "
                        f"env's {self._space} cannot: give both more steps"
                    )

    def _misfit(self, needed: str) -> InputError:
        return InputError(f"the env's actions are {self._space}, and the model's need {needed}")

    def control(self, action: Any) -> tuple[Floats, Floats]:
        """Return the model's nearest control, and by how much it misses each entry of an action."""
        controls, space = self._system.controls, self._space
        try:
            given = np.array(action, np.float64).reshape(len(controls))
            if np.isnan(given).any():
                raise ValueError
            if not isinstance(space, spaces.Box):
                pairs = zip(controls.settings, (given - self._first).tolist(), strict=True)
                return np.array([own[range(len(own)).index(k)] for own, k in pairs]), 0 * given
        except (TypeError, ValueError):
            raise InputError(f"expected an action in {space}, not {action!r:.80}") from None
        given = np.clip(given, space.low.ravel(), space.high.ravel()).astype(space.dtype)
        control: Floats = np.clip(given.astype(np.float64), *self._range)
        for c, values in enumerate(self._system.option_values):
            control[c] = np.abs(control[c] - values).argmin()
        return control, self._system.values(control).astype(space.dtype) - given

    def action(self, control: Floats) -> tuple[Any, Floats]:
        """Return the action for a control, and the values that the env will read in it."""
        space, values = self._space, self._system.values(control)
        if isinstance(space, spaces.Box):
            action = values.astype(space.dtype)
            return action.reshape(space.shape), action.astype(np.float64)
        pairs = zip(self._system.controls.settings, control, strict=True)
        chosen = self._first + [own.index(u) for own, u in pairs]
        if isinstance(space, spaces.Discrete):
            return int(chosen[0]), values
        return chosen.astype(space.dtype).reshape(space.shape or ()), values

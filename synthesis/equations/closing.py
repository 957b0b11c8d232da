"""From controls that seem safe to a cycle of boxes that closes, with the boxes made large."""

from typing import Any

import numpy as np

from monoenv.errors import CertificateError
from monoenv.jit import packed
from monoenv.limits import MAX_PERIOD
from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from synthesis.certificate import Certificate
from synthesis.certificate.checker import verify
from synthesis.certificate.game import game_of
from synthesis.equations.kernels import Arena, arena_for, play

_LAPS_BEFORE = (0, 4, 32, 256)  # that may join the prefix
_PUSHES = (1e-2, 1e-4, 1e-7, 0.0)  # shares of the limits' width, by which a growing end is outrun
_MOST_STEPS = 2000  # to let a box grow
_MOST_NUMBERS = 2_000_000  # in the boxes of a prefix
_HALVINGS = 6


class Runner:
    """Runs boxes under a table of controls, and counts the expressions that it has bounded."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.game = scenario, game_of(scenario)
        self._arena = arena_for(self.game)
        self._quick = packed(self._arena)
        self._as_checked = packed(self._arena._replace(error=self._arena.error + np.inf))
        self._states = np.zeros(len(self.game.rules), np.int64)
        self.blame = np.zeros(self.game.variables + len(self.game.rules))
        self.start, self.spent = np.tile(scenario.initial_state, (2, 1)), 0.0

    def harm(self, controls: Floats, lead: int, steps: int, enough: float) -> float:
        """Measure how far a run from the start passes the limits and breaks the rules."""
        return self._play(self._quick, self.start, controls, lead, steps, enough)

    def _play(self, arena: Arena, box: Floats, *run: Any) -> float:
        ends, n = self._arena.box, self.game.variables
        ends.low[:n], ends.high[:n] = box
        self._states[:], self.blame[:] = 0, 0
        harm, taken = play(arena, self._states, self.blame, *run)
        self.spent += 200 + taken * self.game.work
        return harm

    def after(self, box: Floats, controls: Floats) -> Floats | None:
        """Return the box after the controls, unless it passes a limit on the way."""
        ends, n = self._arena.box, self.game.variables
        self._play(self._as_checked, box, controls, 0, len(controls), np.inf)
        return None if self.blame[:n].any() else np.array([ends.low[:n], ends.high[:n]])

    def through(self, box: Floats, controls: Floats) -> list[Floats] | None:
        """Return the box before each control, and after the last."""
        boxes = [box]
        for k in range(len(controls)):
            if (onward := self.after(boxes[-1], controls[k : k + 1])) is None:
                return None
            boxes.append(onward)
        return boxes


def _settled(runner: Runner, box: Floats, cycle: Floats, push: float) -> Floats | None:
    """Grow a box until a lap leads back into it."""
    limits, outward = runner.game.limits, np.array([[-1.0], [1.0]])
    for _ in range(max(_MOST_STEPS // len(cycle), 8)):
        if (image := runner.after(box, cycle)) is None:
            return None
        if not (past := (image - box) * outward > 0).any():
            return box
        box = np.clip(
            np.where(past, image + outward * push * (limits[1] - limits[0]), box), *limits
        )
    return None


def _checked(
    runner: Runner, lead_in: list[Floats], prefix: Floats, box: Floats | None, cycle: Floats
) -> Certificate | None:
    if box is None or (lap := runner.through(box, cycle)) is None:
        return None
    lower, upper = np.swapaxes([*lead_in[:-1], *lap], 0, 1)
    found = Certificate(runner.scenario, prefix, cycle, upper, runner.game.monotonicity, lower)
    try:
        verify(found)
    except CertificateError:
        return None
    return found


def _enlarged(
    runner: Runner, found: Certificate, lead_in: list[Floats], push: float
) -> Certificate:
    """Move the first box of the cycle toward the limits, so that a shield finds it sooner."""
    for side in (0, 1):
        for halvings in range(_HALVINGS):
            box = found.boxes[len(found.prefix)]
            box[side] += (runner.game.limits[side] - box[side]) / 2**halvings
            grown = _settled(runner, np.clip(box, *runner.game.limits), found.cycle, push)
            if larger := _checked(runner, lead_in, found.prefix, grown, found.cycle):
                found = larger
                if not halvings:
                    break
    return found


def close(runner: Runner, controls: Floats, lead: int) -> Certificate | None:
    """Return a verified certificate for the first `lead` controls and then a cycle of the rest."""
    cycle = controls[lead:]
    for laps in _LAPS_BEFORE:
        prefix = np.vstack([controls[:lead], *[cycle] * laps])
        if laps and len(prefix) > min(MAX_PERIOD, _MOST_NUMBERS // runner.start.size):
            break
        if (lead_in := runner.through(runner.start, prefix)) is None:
            break
        for push in _PUSHES:
            box = _settled(runner, lead_in[-1], cycle, push)
            if found := _checked(runner, lead_in, prefix, box, cycle):
                return _enlarged(runner, found, lead_in, push)
    return None

"""Whether a backup keeps the red limits.

Its clocks run at every red step, whether or not the predicted queue is empty: a real step can
leave a residue of rounding where a predicted one leaves none. So the answer holds for any state.
"""

from typing import NamedTuple

from monoenv.jit import inline, kernel
from monoenv.numeric import Ints
from synthesis.invariant.kernels import Backup, Flags, Model, Point, successor, timer_slot


class Lights(NamedTuple):
    """The lights that have a red clock, in the order of `red_limits`."""

    choice: Ints
    timer: Ints  # of the choice, or -1
    limit: Ints
    green: Flags  # (lights, values): when clear, then in each phase
    patience: Ints  # (positions, lights): the oldest clock that the certificate serves in time


@inline
def _late(
    model: Model, backup: Backup, lights: Lights, start: Point, position: int, k: int
) -> bool:
    clock, t = start.reds[k], lights.timer[k]
    if t >= 0:
        held, age = start.timers[t, 0], start.timers[t, 1]
        while clock <= lights.limit[k]:
            slot = timer_slot(model, backup, t, held, age)
            if backup.joined[position, slot]:
                break
            value = backup.rejoin[position, slot]
            age = min(age + 1 if value == held else 1, model.timing[t, 2 if value < 0 else 1])
            held, position = value, successor(backup, position)
            clock = 0 if lights.green[k, value + 1] else clock + 1
    return bool(clock > lights.patience[position, k])


@kernel
def keeps_reds(
    model: Model, backup: Backup, lights: Lights | None, start: Point, position: int, late: Flags
) -> bool:
    """Whether no clock ever passes its limit from `position` on. Flags the inputs that are late."""
    kept = True
    if lights is not None:
        late[:] = False
        for k in range(len(lights.limit)):
            if _late(model, backup, lights, start, position, k):
                late[lights.choice[k]], kept = True, False
    return kept

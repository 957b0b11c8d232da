"""What the signals showed in an episode, judged from SUMO's own record."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from monoenv.envs.sumo.city import SumoCity
from monoenv.numeric import Ints
from monoenv.signals.audit import Audit, count_changes
from monoenv.signals.states import Phase


def signal_measures(
    city: SumoCity, shown: Mapping[str, Sequence[Phase]], calls: Sequence[Ints], *, ours: bool
) -> dict[str, float]:
    """Programs that SUMO runs are not held to our rules.

    Args:
        calls: After each step, whether anyone was at each movement.
    """
    times = np.minimum(city.step * np.arange(1, len(calls) + 1), city.end - city.begin)
    every = [] if city.recall else [times[own == 0].tolist() for own in np.transpose(calls)]
    first = city.approaches.tables.stages.first_movement
    reds, faults, changes = [], 0, 0
    empties = [every[start:end] for start, end in pairwise(first)] + [[]] * len(city.meters)
    for rules, empty in zip(city.controlled, empties, strict=True):
        phases, own = shown[rules.name], rules.program
        audit = Audit(own.phases, own.foes, own.walkers)
        reds.append(audit.longest_red(phases, empty))
        changes += count_changes(phases)
        if ours:
            faults += len(list(audit.faults(phases, rules.min_green, rules.max_red, empty)))
    return {"longest_red": max(reds), "signal_faults": faults, "stage_changes": changes}

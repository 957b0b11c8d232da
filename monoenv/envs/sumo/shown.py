"""What the signals showed in an episode, judged from SUMO's own record."""

from pathlib import Path

from monoenv.envs.sumo.city import SumoCity
from monoenv.signals.audit import Audit, count_changes
from monoenv.sumo.files.record import read_record


def signal_measures(city: SumoCity, record: Path, *, ours: bool) -> dict[str, float]:
    """Programs that SUMO runs are not held to our rules."""
    shown, reds, faults, changes = read_record(record, city.end), [], 0, 0
    for rules in city.rules:
        phases, own = shown[rules.name], rules.program
        audit = Audit(own.phases, own.foes, own.walkers)
        reds.append(audit.longest_red(phases))
        changes += count_changes(phases)
        if ours:
            faults += len(list(audit.faults(phases, rules.min_green, rules.max_red)))
    return {"longest_red": max(reds), "signal_faults": faults, "stage_changes": changes}

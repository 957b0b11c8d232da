"""What the signals showed in an episode, judged from SUMO's own record."""

from pathlib import Path

from monoenv.live.city import SumoCity
from monoenv.sumo.audit import shown_faults
from monoenv.sumo.changes import friends_in
from monoenv.sumo.record import longest_red, read_record


def light_measures(city: SumoCity, record: Path, *, ours: bool) -> dict[str, float]:
    """Programs that SUMO runs are not held to our rules."""
    shown, reds, faults = read_record(record, city.end), [], 0
    for rules in city.rules:
        phases, own = shown[rules.junction.id], rules.program.phases
        reds.append(longest_red(phases, friends_in(own)))
        if ours:
            faults += len(list(shown_faults(phases, own, rules.min_green, rules.max_red)))
    return {"longest_red": max(reds), "signal_faults": faults}

"""What went wrong in a run of SUMO: vehicles that it gave up, jams, collisions and hard braking."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from monoenv.files.xml_file import read_xml

_JAMS = ("jam", "yield", "wrongLane")  # SUMO's total of teleports has collisions too


@dataclass(frozen=True)
class Incidents:
    """The incidents of one run.

    Attributes:
        dropped: For each vehicle that SUMO removed before its trip's end, the seconds from its due
            departure to the end of the run. No vehicle that stays can lose more.
    """

    dropped: Mapping[str, float]
    teleports: int
    collisions: int
    emergency_braking: int


def read_incidents(folder: Path) -> Incidents:
    """Read the outputs that `run_sumo` has just left in a folder."""
    figures = {part.tag: part for part in read_xml(folder / "statistics.out.xml", ["statistics"])}
    stop, safety = figures["performance"].number("end"), figures["safety"]
    dropped = {
        trip.text("id"): stop - float(trip.text("depart")) + float(trip.text("departDelay"))
        for trip in read_xml(folder / "trips.out.xml", ["tripinfos"])
        if trip.tag == "tripinfo" and trip.get("vaporized") and float(trip.text("arrival")) >= 0
    }
    teleports = sum(map(figures["teleports"].whole, _JAMS))
    return Incidents(
        dropped, teleports, safety.whole("collisions"), safety.whole("emergencyBraking")
    )

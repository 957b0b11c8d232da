"""What SUMO's own outputs say of a run: its trips, and who stood where in each second."""

from collections import defaultdict
from xml.etree import ElementTree

from live_runs import SAMPLES

from agents import evaluate

EVERYONE, RAMP = SAMPLES / "everyone.sumocfg", SAMPLES / "ramp.sumocfg"


def with_outputs(policy, config, folder, seed=0, **keywords):
    """Return an evaluation of one episode, with the roots of its trips and its positions."""
    trips, places = folder / "trips.xml", folder / "places.xml"
    words = [f"--tripinfo-output={trips}", "--tripinfo-output.write-unfinished", "--precision=4"]
    words += [f"--fcd-output={places}", "--fcd-output.attributes=speed,lane,edge,type"]
    result = evaluate(policy, config, [seed], sumo_args=words, **keywords)
    return result, *(ElementTree.parse(path).getroot() for path in (trips, places))


def waits_in(trips):
    """The longest that a bus, and a walker, stood on a whole trip."""
    buses = (trip for trip in trips.iter("tripinfo") if trip.get("vType") == "bus")
    return {
        kind: max((float(trip.get("waitingTime")) for trip in own), default=0)
        for kind, own in (("bus", buses), ("pedestrian", trips.iter("walk")))
    }


def longest_stands(places):
    """By the type of vehicle, the most seconds in a row below 0.1 m/s."""
    stood, longest = {}, defaultdict(int)
    for second in places:
        still = [own for own in second.iter("vehicle") if float(own.get("speed")) < 0.1]
        stood = {own.get("id"): stood.get(own.get("id"), 0) + 1 for own in still}
        for own in still:
            longest[own.get("type")] = max(longest[own.get("type")], stood[own.get("id")])
    return longest


def queues_on(places, edge):
    """The vehicles that stood on an edge in each second."""
    return [
        sum(
            own.get("lane").rpartition("_")[0] == edge and float(own.get("speed")) < 0.1
            for own in second.iter("vehicle")
        )
        for second in places
    ]


def detectors_on(path, lanes, tag="laneAreaDetector", silent=()):
    """Write one for the last 30 m of each lane. A silent one sees a type that no vehicle has."""
    place = 'pos="-30"' + ' endPos="-0.1"' * (tag == "laneAreaDetector")
    rows = (
        f'<{tag} id="{lane}" lane="{lane}" {place} file="NUL"'
        + ' vTypes="none"' * (lane in silent)
        + "/>"
        for lane in lanes
    )
    path.write_text(f"<additional>{''.join(rows)}</additional>")
    return path


def opposed_turns(folder, seconds):
    """Return a city whose left turns come every so many seconds, and find no gap."""
    flows = [("NC", "CS", 1.5), ("SC", "CN", 1.5), ("NC", "CE", seconds), ("SC", "CW", seconds)]
    (routes := folder / "own.rou.xml").write_text(
        "<routes>"
        + "".join(
            f'<flow id="{a}{b}" from="{a}" to="{b}" end="600" period="{gap}" departLane="best"/>'
            for a, b, gap in flows
        )
        + "</routes>"
    )
    return [SAMPLES / "arrows.net.xml", routes]

"""The signals of a network over which an agent has no say."""

from pathlib import Path

from monoenv.files.xml_file import read_xml
from monoenv.importers.convert import Conversion
from monoenv.sumo.files.net import SumoNet

_RAIL = {"rail_signal": "it is a rail signal", "rail_crossing": "it is a level crossing"}


def uncontrolled(path: Path, net: SumoNet, made: Conversion) -> dict[str, str]:
    """Return the reason for each, given the network that was read from `path`."""
    reasons = {}
    for element in read_xml(path, ["net"]):
        if element.tag == "junction" and element.get("type") in _RAIL:
            reasons[element.text("id")] = _RAIL[element.get("type")]
    on_roads = {turn.signal for turn in net.city.turns.values()}
    for name in net.schedule.running(0, 0):
        if name not in net.programs:
            reasons[name] = "it is switched off"
        elif name not in on_roads:
            reasons.setdefault(name, "it stands on no road for motor vehicles")
        elif name in made.left_out:
            reasons[name] = "it is not among the signals that were chosen"
        elif name in made.ramps:
            continue
        elif name not in made.timing:
            reasons[name] = "no vehicle passes it"
        elif len(net.programs[name].states) == 1:
            reasons[name] = "its program has only one stage, so there is nothing to choose"
    return dict(sorted(reasons.items()))

"""What a SUMO user would do with no timetable: keep the lights' phases, and make them actuated."""

from collections.abc import Iterable
from xml.etree import ElementTree

from monoenv.files.xml_file import Element
from monoenv.sumo.changes import CHANGING, greens
from monoenv.sumo.signals import Program, joined_phases

ACTUATED_ID = "monoenv-actuated"
_SHORTEST, _LONGEST = 5.0, 50.0  # the seconds that netconvert gives an actuated green


def actuated_programs(lights: Iterable[tuple[Element, Program]]) -> str:
    """Return an additional file with each fixed-time `tlLogic` made actuated. Others are left.

    A stage keeps the `minDur` and `maxDur` that it has. Changes keep their length.
    """
    root = ElementTree.Element("additional")
    for own, program in lights:
        if own.get("type", "static") != "static":
            continue
        keys = {"id": own.text("id"), "type": "actuated", "programID": ACTUATED_ID}
        logic = ElementTree.SubElement(root, "tlLogic", keys, offset=own.get("offset", "0"))
        stages, parts = set(map(greens, program.states.values())), own.find("phase")
        for k, (state, duration) in joined_phases(own).items():
            phase = ElementTree.SubElement(logic, "phase", duration=f"{duration:g}", state=state)
            if greens(state) in stages and not set(state) & set(CHANGING):
                least, most = min(duration, _SHORTEST), max(duration, _LONGEST)
                if parts[k].get("minDur") != parts[k].get("maxDur"):
                    least = parts[k].number("minDur", least)
                    most = parts[k].number("maxDur", most)
                phase.attrib |= {"minDur": f"{least:g}", "maxDur": f"{most:g}"}
    return ElementTree.tostring(root, "unicode")

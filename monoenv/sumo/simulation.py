"""Run SUMO under the own programs or others, and read what it measured."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from monoenv.errors import InputError, MonoenvError
from monoenv.files.xml_file import Element, read_xml
from monoenv.numeric import Floats
from monoenv.sumo.demand.produced import with_end
from monoenv.sumo.files.config import Config
from monoenv.sumo.files.copies import copy_inputs, unswitched
from monoenv.sumo.run.process import call_sumo

_DRAIN_SECONDS = 1800
# Options that would make two runs differ, lose vehicles from the count, or switch lights off.
_OVERRULED = re.compile(r"random|(.*\.)?threads|max-depart-delay|max-num-.*|tls\.all-off")


@dataclass(frozen=True)
class Setup:
    """SUMO's inputs, a `folder` to run in, and the time to measure: `blocks` of `block` seconds.

    Attributes:
        config: Its begin is set, and its end is that of the import.
    """

    folder: Path
    config: Config
    elements: Sequence[Element]
    block: float
    blocks: int


@dataclass(frozen=True)
class Run:
    """What one run measured.

    Attributes:
        losses: The seconds that each vehicle lost, with its wait to enter the network.
        queues: The mean number of standing vehicles on each edge, in each block of time.
    """

    losses: dict[str, float]
    unfinished: set[str]
    teleports: int
    queues: dict[str, Floats]


def _queues(setup: Setup) -> dict[str, Floats]:
    queues: dict[str, Floats] = {}
    intervals = read_xml(setup.folder / "edges.out.xml", ["meandata"])
    for k, interval in zip(range(setup.blocks), intervals, strict=False):
        for edge in interval.find("edge"):
            row = queues.setdefault(edge.text("id"), np.zeros(setup.blocks))
            row[k] = edge.number("waitingTime", 0.0) / setup.block
    return queues


def _measured(setup: Setup, end: float, stop: float) -> Run:
    losses, unfinished = {}, set()
    for trip in read_xml(setup.folder / "trips.out.xml", ["tripinfos"]):
        if trip.tag != "tripinfo":
            continue
        depart, wait, loss = (
            float(trip.text(key)) for key in ("depart", "departDelay", "timeLoss")
        )
        if round((stop if depart < 0 else depart) - wait, 3) < end:
            losses[trip.text("id")] = loss + wait
            if float(trip.text("arrival")) < 0:
                unfinished.add(trip.text("id"))
    statistics = read_xml(setup.folder / "statistics.out.xml", ["statistics"])
    teleports = sum(entry.whole("total") for entry in statistics if entry.tag == "teleports")
    if not losses:
        raise InputError("no vehicle departed in SUMO: are these the files that were imported?")
    return Run(losses, unfinished, teleports, _queues(setup))


def run_sumo(setup: Setup, programs: str | None, seed: int) -> Run:
    """Run the own programs, or else those of an additional file, and on for stragglers.

    Raises:
        MonoenvError: If SUMO's own record shows that a light ran another program than it was given.
    """
    config, folder, programs = setup.config, setup.folder, programs or "<additional/>"
    wanted = {
        logic.attrib["id"]: logic.get("programID") for logic in ElementTree.fromstring(programs)
    }
    begin = config.begin or 0.0
    end = begin + setup.block * setup.blocks
    elements = [with_end(e, begin, config.end) for e in unswitched(setup.elements, wanted)]
    options = copy_inputs(config, elements, folder)
    (folder / "plan.xml").write_text(programs, encoding="utf-8")
    (folder / "measure.xml").write_text(
        f'<additional><edgeData id="monoenv" file="edges.out.xml" excludeEmpty="true" '
        f'begin="{begin}" end="{end}" period="{setup.block}"/>'
        '<timedEvent type="SaveTLSSwitchStates" dest="lights.out.xml"/></additional>'
    )
    stop = int(end + _DRAIN_SECONDS)
    options = {key: value for key, value in options.items() if not _OVERRULED.fullmatch(key)} | {
        "additional-files": f"{options['additional-files']},plan.xml,measure.xml",
        "begin": str(begin),
        "end": str(stop),
        "seed": str(seed),
        "ignore-route-errors": "true",
        "precision": "3",
        "tripinfo-output": "trips.out.xml",
        "tripinfo-output.write-unfinished": "true",
        "tripinfo-output.write-undeparted": "true",
        "statistic-output": "statistics.out.xml",
    }
    call_sumo(options, folder)
    for shown in read_xml(folder / "lights.out.xml", None):
        if (ran := shown.get("programID")) != wanted.get(shown.get("id"), ran):
            raise MonoenvError(
                f"at {shown.get('time')} s SUMO ran the program {ran!r} at the light "
                f"{shown.get('id')!r}, and not the one to be measured"
            )
    return _measured(setup, min(end, config.end or end), stop)

"""Run SUMO once, and read what it measured."""

import os
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monoenv.errors import InputError
from monoenv.files.text import FilePath, read_bytes
from monoenv.files.xml_file import read_xml
from monoenv.numeric import Floats
from monoenv.sumo.process import find_sumo
from monoenv.sumo.routes import ROOTS

_TRAFFIC = {"vehicle", "trip", "flow", "interval", "person", "personFlow"}
_DRAIN_SECONDS = 1800
_NO_SCHEMAS = ("--xml-validation", "--xml-validation.net", "--xml-validation.routes")


@dataclass(frozen=True)
class Setup:
    """SUMO's inputs, copied into `folder`, and the time to measure: `blocks` of `block` s."""

    folder: Path
    routes: list[str]
    additional: list[str]
    begin: float
    block: float
    blocks: int
    share: float


@dataclass(frozen=True)
class Run:
    """What one run measured.

    Attributes:
        time_loss: The mean seconds that a vehicle lost, with its wait to enter the network.
        queues: The mean number of standing vehicles on each edge, in each block of time.
    """

    vehicles: int
    unfinished: int
    teleports: int
    time_loss: float
    queues: dict[str, Floats]


def copy_inputs(
    net: FilePath, files: Sequence[FilePath], folder: Path
) -> tuple[list[str], list[str]]:
    """Copy SUMO's inputs, and return the names of the route files and of the additional ones.

    Each is read here first, so that SUMO never sees a file that holds an entity.
    """
    routes: list[str] = []
    additional: list[str] = []
    for k, path in enumerate([net, *files]):
        tags = {element.tag for element in read_xml(path, ROOTS if k else ["net"])}
        if "include" in tags:
            raise InputError(f"{path} includes another file: name each file on the command line")
        name = f"input{k}.xml" if k else "net.xml"
        (folder / name).write_bytes(read_bytes(path))
        if k:
            (routes if tags & _TRAFFIC and "tlLogic" not in tags else additional).append(name)
    return routes, additional


def _queues(setup: Setup) -> dict[str, Floats]:
    queues: dict[str, Floats] = {}
    intervals = read_xml(setup.folder / "edges.out.xml", ["meandata"])
    for k, interval in zip(range(setup.blocks), intervals, strict=False):
        for edge in interval.find("edge"):
            row = queues.setdefault(edge.text("id"), np.zeros(setup.blocks))
            row[k] = edge.number("waitingTime", 0.0) / setup.block
    return queues


def _measured(setup: Setup, end: float) -> Run:
    losses, unfinished = [], 0
    for trip in read_xml(setup.folder / "trips.out.xml", ["tripinfos"]):
        if trip.tag != "tripinfo":
            continue
        depart, wait, loss = (
            float(trip.text(key)) for key in ("depart", "departDelay", "timeLoss")
        )
        if (end + _DRAIN_SECONDS if depart < 0 else depart) - wait < end:
            losses.append(loss + wait)
            unfinished += float(trip.text("arrival")) < 0
    statistics = read_xml(setup.folder / "statistics.out.xml", ["statistics"])
    teleports = sum(entry.whole("total") for entry in statistics if entry.tag == "teleports")
    if not losses:
        raise InputError("no vehicle departed in SUMO: are these the files that were imported?")
    return Run(len(losses), unfinished, teleports, float(np.mean(losses)), _queues(setup))


def run_sumo(setup: Setup, plan: str | None, seed: int) -> Run:
    """Run the network's own programs, or those of `plan`, and half an hour more for stragglers."""
    program, environment = find_sumo()
    end = setup.begin + setup.block * setup.blocks
    (setup.folder / "measure.xml").write_text(
        f'<additional><edgeData id="monoenv" file="edges.out.xml" excludeEmpty="true" '
        f'begin="{setup.begin}" end="{end}" period="{setup.block}"/></additional>'
    )
    (setup.folder / "plan.xml").write_text(plan or "<additional/>", encoding="utf-8")
    options = dict.fromkeys(_NO_SCHEMAS, "never") | {
        "--net-file": "net.xml",
        "--additional-files": ",".join([*setup.additional, "plan.xml", "measure.xml"]),
        "--begin": str(setup.begin),
        "--end": str(end + _DRAIN_SECONDS),
        "--scale": str(setup.share),
        "--seed": str(seed),
        "--route-steps": "0",  # read every route first, so that their order does not matter
        "--ignore-route-errors": "true",
        "--tripinfo-output": "trips.out.xml",
        "--tripinfo-output.write-unfinished": "true",
        "--tripinfo-output.write-undeparted": "true",
        "--statistic-output": "statistics.out.xml",
        "--no-step-log": "true",
        "--no-warnings": "true",
    }
    if setup.routes:
        options["--route-files"] = ",".join(setup.routes)
    done = subprocess.run(
        [program, *(word for pair in options.items() for word in pair)],
        cwd=setup.folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        raise InputError(f"SUMO stopped: {' '.join(done.stderr.split())[:500]}")
    return _measured(setup, end)

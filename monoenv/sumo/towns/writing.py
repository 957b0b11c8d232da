"""Draw a town, and write it as SUMO's files."""

import os
import re
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from monoenv.errors import InputError, SumoError
from monoenv.files.atomic import write_atomically
from monoenv.files.text import FilePath
from monoenv.numeric import amount, count
from monoenv.scenario.town_signals import between, pick
from monoenv.sumo.run.process import complaint, find_sumo
from monoenv.sumo.towns.layout import chance, draw_streets
from monoenv.sumo.towns.network import Edge, Network, Turn, draw_network
from monoenv.sumo.towns.programs import Signal, draw_program, draw_signals
from monoenv.sumo.towns.traffic import Stream, draw_departures, draw_streams, flows_of, poisson

MINUTES = 20
LAST_NUMBER = 10**9
_MOST_SIGNALS, _MOST_MINUTES, _LOADS = 200, 24 * 60, (0.05, 3.0)
_NET, _ROUTES = "town.net.xml", "town.rou.xml"


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    texts = {
        key.rstrip("_"): f"{value:.2f}" if isinstance(value, float) else str(value)
        for key, value in attributes.items()
    }
    return SubElement(parent, tag, texts)


def _text(root: Element) -> str:
    indent(root)
    return tostring(root, encoding="unicode") + "\n"


def _connections(turn: Turn, sidewalks: bool) -> list[dict[str, object]]:
    source, target = turn.source, turn.target
    return [
        {
            "from": source.id,
            "to": target.id,
            "fromLane": source.lanes.index(a) + sidewalks,
            "toLane": target.lanes.index(b) + sidewalks,
        }
        for a, b in turn.lanes
    ]


def _sides(net: Network, signal: Signal, arm: int) -> tuple[Edge, Edge]:
    """Return the edges that a crossing spans."""
    place = signal.turns[0].source.end, arm
    return net.arriving[place], net.leaving[place]


def _plain_roads(net: Network, sidewalks: bool) -> dict[str, Element]:
    nodes, edges, connections = Element("nodes"), Element("edges"), Element("connections")
    for node in dict.fromkeys(end for edge in net.edges for end in (edge.start, edge.end)):
        kind = {"type": "traffic_light", "tl": node.signal} if node.signal else {"type": "priority"}
        _add(nodes, "node", id=node.id, x=node.x, y=node.y, **kind)
    for edge in net.edges:
        ends = {"id": edge.id, "from": edge.start.id, "to": edge.end.id}
        rank, lanes = 0 if edge.minor else edge.road.lanes, len(edge.lanes) + sidewalks
        made = _add(edges, "edge", **ends, numLanes=lanes, speed=edge.road.speed, priority=rank)
        if sidewalks:
            _add(made, "lane", index=0, allow="pedestrian", width=2)
            for index in range(1, lanes):
                _add(made, "lane", index=index, disallow="pedestrian")
        for turn in edge.turns:
            for connection in _connections(turn, sidewalks):
                _add(connections, "connection", **connection)
        if not edge.turns:
            _add(connections, "connection", from_=edge.id)
    return {"node": nodes, "edge": edges, "connection": connections}


def _plain(
    rng: Random, net: Network, signals: Sequence[Signal], flows: Mapping[Turn, float]
) -> dict[str, Element]:
    """Return netconvert's inputs, by their kinds."""
    sidewalks = any(signal.crossings for signal in signals)
    files = _plain_roads(net, sidewalks) | {"tllogic": Element("tlLogics")}
    for signal in signals:
        offset = int(between(rng, 0, signal.cycle))
        program = _add(
            files["tllogic"], "tlLogic", id=signal.id, type="static", programID=0, offset=offset
        )
        for seconds, state in draw_program(rng, signal, flows):
            _add(program, "phase", duration=seconds, state=state)
        links = [link for turn in signal.turns for link in _connections(turn, sidewalks)]
        for index, link in enumerate(links):
            _add(files["tllogic"], "connection", **link, tl=signal.id, linkIndex=index)
        for index, arm in enumerate(signal.crossings, len(links)):
            spanned = " ".join(edge.id for edge in _sides(net, signal, arm))
            _add(files["connection"], "crossing", node=signal.id, edges=spanned, linkIndex=index)
    return files


def _converted(plain: Mapping[str, Element]) -> str:
    """Return netconvert's network, less the comment that holds the time of day."""
    program, environment = find_sumo("netconvert")
    words = [f"--{kind}-files={kind}.xml" for kind in plain]
    words += [f"--output-file={_NET}", "--no-turnarounds", "--xml-validation=never"]
    with TemporaryDirectory(prefix="monoenv-") as folder:
        for kind, root in plain.items():
            Path(folder, f"{kind}.xml").write_text(_text(root), encoding="utf-8")
        done = subprocess.run(
            [program, *words],
            cwd=folder,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
        if done.returncode:
            raise SumoError(f"netconvert stopped: {complaint(done.stderr, done.returncode)}")
        text = Path(folder, _NET).read_text(encoding="utf-8")
    return re.sub(r"<!--.*?-->\s*", "", text, count=1, flags=re.DOTALL)


def _vehicle_types(rng: Random, root: Element) -> list[str]:
    """Add the types, and return a hundred of their names in the town's mix."""
    tau, gap = pick(rng, (1.0, 1.0, 1.0, 1.1, 1.3)), pick(rng, (1.5, 2.0, 2.5, 2.5))
    sigma, varied = pick(rng, (0.2, 0.5, 0.5, 0.5)), pick(rng, (0, 1))
    cars = [f"car{index}" for index in range(3)]
    for name in cars:
        driver = {
            "sigma": sigma + varied * between(rng, -0.2, 0.2),
            "tau": tau + varied * between(rng, 0, 0.2),
            "minGap": gap + varied * between(rng, -0.4, 0.4),
        }
        _add(root, "vType", id=name, length=between(rng, 4.2, 5), **driver)
    _add(root, "vType", id="lorry", vClass="truck")
    _add(root, "vType", id="bus", vClass="bus")
    heavy = ["lorry"] * pick(rng, (0, 2, 4, 8)) + ["bus"] * pick(rng, (0, 1, 3))
    return (heavy + cars * 34)[:100]


def _routes(
    rng: Random,
    net: Network,
    signals: Sequence[Signal],
    streams: Sequence[Stream],
    start: Mapping[str, str],
    seconds: int,
) -> Element:
    root, timed = Element("routes"), Element("routes")
    types = _vehicle_types(rng, root)
    for index, (due, route) in enumerate(draw_departures(rng, streams, seconds)):
        vehicle = _add(timed, "vehicle", id=index, type=pick(rng, types), depart=due, **start)
        _add(vehicle, "route", edges=" ".join(edge.id for edge in route))
    for signal in signals:
        for arm in signal.crossings:
            near, far = _sides(net, signal, arm)
            for due in poisson(rng, between(rng, 5, 50), seconds):
                person = _add(timed, "person", id=f"p{len(timed)}", depart=due, departPos=-0.1)
                _add(person, "walk", from_=near.id, to=far.id, arrivalPos=0.1)
    root.extend(sorted(timed, key=lambda element: float(element.attrib["depart"])))
    return root


def _config(seconds: int, teleports: bool) -> Element:
    root = Element("configuration")
    options = {"net-file": _NET, "route-files": _ROUTES, "begin": 0, "end": seconds}
    for name, value in (options | {"time-to-teleport": 300 if teleports else -1}).items():
        _add(root, name, value=value)
    return root


def write_town(
    folder: FilePath,
    number: int,
    signals: int | None = None,
    load: float | None = None,
    minutes: int = MINUTES,
) -> Path:
    """Write the town of this number into `folder`, and return the path of its `.sumocfg`.

    Args:
        folder: It is created if need be. A town that it holds is replaced.
        number: With the same other arguments, it gives the same town in every Python.
        signals: By default, from 1 to 6.
        load: The mean demand at the busiest signal, over an estimate of its capacity under its
            best fixed program. By default, from 0.3 to 1.4.
        minutes: The length of an episode.
    """
    rng = Random(count(number, "the town's number", 0, LAST_NUMBER))
    seconds = 60 * count(minutes, "minutes", 1, _MOST_MINUTES)
    usual_size = pick(rng, (1, 1, 2, 2, 3, 3, 4, 4, 5, 6))
    usual_load = between(rng, *pick(rng, ((0.3, 0.65), (0.65, 0.9), (0.85, 1.1), (1.0, 1.4))))
    size = usual_size if signals is None else count(signals, "signals", 1, _MOST_SIGNALS)
    load = usual_load if load is None else amount(load, "load")
    if not _LOADS[0] <= load <= _LOADS[1]:
        raise InputError(f"load must be from {_LOADS[0]:g} to {_LOADS[1]:g}, not {load:g}")
    walkers, teleports = chance(rng, 0.25), chance(rng, 0.5)
    net = draw_network(rng, draw_streets(rng, size))
    lights = draw_signals(rng, net.signals(), walkers)
    start = {
        "departLane": pick(rng, ("best", "best", "best", "free", "random")),
        "departSpeed": pick(rng, ("max", "max", "avg", "0")),
    }
    streams = draw_streams(rng, net, lights, load, standing=start["departSpeed"] == "0")
    files = {
        _NET: _converted(_plain(rng, net, lights, flows_of(streams))),
        _ROUTES: _text(_routes(rng, net, lights, streams, start, seconds)),
        "town.sumocfg": _text(_config(seconds, teleports)),
    }
    for name, text in files.items():
        write_atomically(Path(folder, name), text)
    return Path(folder, "town.sumocfg")

"""Junctions from netconvert, and a judge of their changes that counts seconds in SUMO's records.

It takes the conflict table from sumolib, and uses nothing of ours but the list of stages.
"""

import re
import subprocess
from collections import defaultdict
from itertools import pairwise, permutations
from pathlib import Path

import pytest

GO, FIRST = "GgOo", "GO"


def drawn_junction(rng, folder):
    """Write a junction, or two under one signal, and return the network and its routes."""
    sumo = pytest.importorskip("sumo")
    joined, on_red = rng.random() < 0.3, rng.random() < 0.25
    kind = "traffic_light_right_on_red" if on_red else "traffic_light"
    centres = {"C": 0, "D": 45} if joined else {"C": 0}
    last = max(centres)
    arms = [("W", -200, 0, "C"), ("E", 250, 0, last)]
    for name, x in centres.items():
        sides = rng.choice(([1, -1], [1, -1], [1]))
        arms += [(f"{name}{side + 1}", x, 200 * side, name) for side in sides]
    nodes = [f'<node id="{k}" x="{x}" y="0" type="{kind}" tl="C"/>' for k, x in centres.items()]
    nodes += [f'<node id="{name}" x="{x}" y="{y}"/>' for name, x, y, _ in arms]
    speed, edges = rng.choice((11, 14, 20)), []
    for a, b in [(arm[0], arm[3]) for arm in arms] + [("C", "D")] * joined:
        keys = f'numLanes="{rng.randint(1, 3)}" speed="{speed}"'
        edges += [f'<edge id="{u}_{v}" from="{u}" to="{v}" {keys}/>' for u, v in ((a, b), (b, a))]
    flows = [
        f'<flow id="{a[0]}-{b[0]}" from="{a[0]}_{a[3]}" to="{b[3]}_{b[0]}" end="600" period="150"/>'
        for a, b in permutations(arms, 2)
    ]
    for name, rows in (("nodes", nodes), ("edges", edges), ("routes", flows)):
        (folder / f"{name}.xml").write_text(f"<{name}>{''.join(rows)}</{name}>")
    walkers = rng.random() < 0.6
    options = {
        "no-turnarounds": rng.random() < 0.7,
        "sidewalks.guess": walkers,
        "sidewalks.guess.max-speed": 30,
        "crossings.guess": walkers,
        "crossings.guess.speed-threshold": 30,
        "tls.layout": rng.choice(("opposites", "opposites", "opposites", "incoming")),
        "tls.allred.time": rng.choice((0, 0, 1, 2, 4)),
        "tls.left-green.time": rng.choice((6, 8, 15)),
        "tls.minor-left.max-speed": rng.choice((19, 30, 30)),
        "tls.crossing-clearance.time": rng.choice((3, 5, 9)),
    }
    words = [f"--{key}={str(value).lower()}" for key, value in options.items()]
    program = Path(sumo.SUMO_HOME, "bin", "netconvert")
    command = [program, "-n", "nodes.xml", "-e", "edges.xml", "-o", "j.net.xml", *words]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / "j.net.xml", folder / "routes.xml"


def foes_in(net):
    """The ordered pairs of foes of each signal, by sumolib."""
    read = pytest.importorskip("sumolib").net.readNet
    foes = defaultdict(set)
    for node in read(str(net), withInternal=True, withPedestrianConnections=True).getNodes():
        links = [k for k in node.getConnections() if k.getTLSID() and k.getTLLinkIndex() >= 0]
        rows = [(k.getTLSID(), k.getTLLinkIndex(), node.getLinkIndex(k)) for k in links]
        for (signal, i, a), (_, j, b) in permutations(rows, 2):
            if i != j and min(a, b) >= 0 and node.areFoes(a, b):
                foes[signal] |= {(i, j), (j, i)}
    return foes


def _column(shown, i):
    return "".join(state[i] for state in shown)


def _waits(one, ended, other, started):
    """The ticks at which one column leaves some letters, and the other next enters some."""
    for end in re.finditer(f"[{ended}](?=[^{ended}])", one):
        start = re.compile(f"(?<![{started}])[{started}]").search(other, end.end())
        if start and not re.search(f"[{ended}]", one[end.end() : start.start() + 1]):
            yield end.end(), start.start()


def _own_wait(own, stages, i, end, start):
    """A wait in the own program. Stages between are cut out, from yellow's end to yellow's end."""
    changed = next((t for t in range(end, start) if own[t] not in stages), end)
    yellows = [t for t in range(end, start) if "y" in own[t]]
    first = next((t for t in range(min(yellows, default=changed), start) if own[t] in stages), None)
    if first is None:
        return start - end
    stop = max((t + 1 for t in yellows if t < first and own[t][i] == "y"), default=None)
    stop = stop or max((t + 1 for t in yellows if t < first), default=end)
    red = next(k for k in range(start - end + 1) if set(own[start - 1 - k]) & set("yGg-"))
    return stop - end + red


def unsafe_changes(shown, own, stages, foes):
    """Name what is less safe in one list of states than in another. Each lasts a tick."""
    found, size = set(), len(own[0])
    own = [state if set(state) - set("oO") else "-" * size for state in own]  # blinking
    stages = [*stages, "-" * size]
    ours, theirs = ([_column(states, i) for i in range(size)] for states in (shown, own))
    for i in range(size):
        turns = set(pairwise(ours[i])) - set(pairwise(theirs[i]))
        found |= {f"{a} to {b}" for a, b in turns if a + b in ("Gg", "yG", "yg")}
        if "s" in theirs[i] and "r" not in theirs[i] and "r" in ours[i]:
            found.add("turn on red")
        if set(ours[i]) & set("Oo") and set(theirs[i]) & set("Gg"):
            found.add("no signal")
        has, due = (re.findall("[Gg](y*)(?=[rsu])", column[i]) for column in (ours, theirs))
        if has and due and len(min(has)) < len(min(due)):
            found.add("yellow")
    kinds = {(ours[i], theirs[i], ours[j], theirs[j]): (i, j) for i, j in foes}
    for i, j in kinds.values():
        for ended, started in ((FIRST, FIRST), (FIRST, GO), (GO, FIRST), (GO, GO)):
            if any(s[i] in ended and s[j] in started for s in set(own)):
                continue
            if any(s[i] in ended and s[j] in started for s in set(shown)):
                found.add("together")
            has = [b - a for a, b in _waits(ours[i], ended, ours[j], started)]
            waits = _waits(theirs[i], ended, theirs[j], started)
            due = [_own_wait(own, stages, i, *wait) for wait in waits]
            if has and due and min(has) < min(due):
                found.add(f"intergreen from {i} to {j}: {min(has)} and not {min(due)}")
    return found

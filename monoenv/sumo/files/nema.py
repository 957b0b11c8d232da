"""NEMA dual-ring programs as stages.

Each of two rings runs its own phases, and both cross a barrier together. So a stage is a phase of
the first ring with any phase of the second that lies between the same two barriers.
"""

from itertools import product

from monoenv.errors import unknown
from monoenv.files.xml_file import Element

_STRONGEST_FIRST = "GgOos"


def _sides(ring: list[str], barriers: set[str]) -> dict[int, list[str]]:
    """Split a ring, in which 0 is no phase, after each phase that ends at a barrier."""
    sides: dict[int, list[str]] = {0: [], 1: []}
    side = 0
    for name in ring:
        if name != "0":
            sides[side].append(name)
            side = (side + (name in barriers)) % 2
    return sides


def nema_stages(logic: Element) -> dict[str, tuple[str, list[Element]]]:
    """Return each stage's state and phases, under a name such as "2+6"."""
    phases = {phase.text("name"): phase for phase in logic.find("phase")}
    lists = {
        param.get("key"): [name.strip() for name in param.get("value").split(",") if name.strip()]
        for param in logic.find("param")
    }
    lists["barrier2Phases"] = lists.get("barrier2Phases") or lists.get("coordinatePhases", [])
    for key in ("ring1", "ring2", "barrierPhases", "barrier2Phases"):
        if not lists.get(key):
            raise logic.error(f"a NEMA program needs the param {key!r}")
        if key.startswith("barrier") and len(lists[key]) != 2:
            raise logic.error(f"{key} must name one phase of each ring")
        for name in sorted(set(lists[key]) - phases.keys() - {"0"}):
            raise logic.error(f"{key}: {unknown('phase', name, phases)}")
    at_barrier: list[list[list[str]]] = [[], []]
    for r, ring in enumerate((lists["ring1"], lists["ring2"])):
        lasts = lists["barrier2Phases"][r], lists["barrierPhases"][r]
        for found, last in zip(at_barrier, lasts, strict=True):
            found += [side for side in _sides(ring, set(lasts)).values() if last in side]
    stages = {}
    for sides in filter(None, at_barrier):
        for names in product(*sides):
            parts = [phases[name] for name in dict.fromkeys(names)]
            letters = zip(*(part.text("state") for part in parts), strict=True)
            state = "".join(next((c for c in _STRONGEST_FIRST if c in own), "r") for own in letters)
            stages["+".join(dict.fromkeys(names))] = state, parts
    if not stages:
        raise logic.error("no ring holds a phase that the barriers name")
    return stages

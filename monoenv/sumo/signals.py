"""SUMO's signal programs: which phases are green phases, and how long a change takes."""

from collections.abc import Sequence
from dataclasses import dataclass

from monoenv.city.city import DEFAULT_CHANGE_SECONDS, LONGEST_ALL_RED_SECONDS
from monoenv.files.xml_file import Element

GREEN = "GgOo"
"""The lights that let traffic go: green and off, each with and without priority."""
_CHANGING = "yYu"
_LIGHTS = frozenset(GREEN + _CHANGING + "rRs")
_LONGEST_YELLOW_SECONDS = 6.0


@dataclass(frozen=True)
class Program:
    """A light's green phases, each as SUMO's string of lights, and the seconds between two."""

    states: dict[str, str]
    yellow: float
    all_red: float


def seconds(element: Element, key: str, default: float | None = None) -> float:
    """Return a time, which SUMO writes in seconds, as h:m:s or as d:h:m:s."""
    parts = element.get(key).split(":")
    if len(parts) not in (3, 4):
        return element.number(key, default)
    values = [element.parse_number(key, part) for part in reversed(parts)]
    if any(part.startswith("-") for part in parts):
        raise element.error(f"{key} must be at least 0, not {element.get(key)}")
    return sum(v * unit for v, unit in zip(values, (1, 60, 3600, 86400), strict=False))


def _greens(state: str) -> frozenset[int]:
    return frozenset(i for i, light in enumerate(state) if light in GREEN)


def _longest_run(durations: Sequence[float], inside: Sequence[bool]) -> float:
    """The longest time for which `inside` holds without a break, as the program loops."""
    longest = run = 0.0
    for duration, counts in 2 * list(zip(durations, inside, strict=True)):
        run = run + duration if counts else 0.0
        longest = max(longest, run)
    return 0.0 if all(inside) else longest


def read_program(logic: Element) -> Program:
    """Read a `tlLogic`. Phases are named by their position in it."""
    phases = logic.find("phase")
    if not phases:
        raise logic.error("it has no phase")
    states = [phase.text("state") for phase in phases]
    durations = [seconds(phase, "duration") for phase in phases]
    for phase, state in zip(phases, states, strict=True):
        if strangers := set(state) - _LIGHTS:
            raise phase.error(f"{min(strangers)!r} in the state {state!r} is not a light")
        if len(state) != len(states[0]):
            raise phase.error(f"it has {len(state)} lights, and the first has {len(states[0])}")
    always = frozenset.intersection(*map(_greens, states))
    brief = [duration <= LONGEST_ALL_RED_SECONDS for duration in durations]
    changing = [
        short and (_greens(state) == always or any(light in _CHANGING for light in state))
        for state, short in zip(states, brief, strict=True)
    ]
    chosen = [k for k in range(len(states)) if not changing[k]]
    served = always.union(*(_greens(states[k]) for k in chosen))
    for k in sorted(range(len(states)), key=lambda k: -durations[k]):
        if not _greens(states[k]) <= served:  # green only while another light changes
            chosen.append(k)
            changing[k] = False
            served |= _greens(states[k])
    steady: dict[str, str] = {}
    for k in sorted(chosen) or [0]:
        state = "".join("r" if light in _CHANGING else light for light in states[k])
        steady.setdefault(state, str(k))

    yellows = [
        _longest_run(durations, [state[i] in "yY" for state in states])
        for i in range(len(states[0]))
    ]
    yellows += [seconds(phase, "yellow", 0.0) for phase in phases]  # NEMA programs
    yellow = min(max(yellows), _LONGEST_YELLOW_SECONDS) or DEFAULT_CHANGE_SECONDS
    reds = [_longest_run(durations, changing) - yellow]
    reds += [seconds(phase, "red", 0.0) for phase in phases]
    return Program({name: state for state, name in steady.items()}, yellow, max(reds))

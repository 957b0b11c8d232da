"""The entries of a simulator's observation and action, in its own order."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from gymnasium import spaces

from monoenv.envs.batch import Batch
from monoenv.envs.cards.card import ActionEntry, ObservationEntry
from monoenv.scenario import Scenario
from monoenv.scenario.monitors import monitored, signal_names
from monoenv.stl import formula as f
from monoenv.stl.normal_form import Obligation, negation_normal_form
from monoenv.stl.program import compile_monitor
from monoenv.systems import Choice, Level, System, TrafficNetwork
from monoenv.systems.equations.formulas import AtEachNode

_Quantity = tuple[str, str, float]  # a name, a meaning and a scale
_MOST_LEVELS_LISTED = 8


def _steps(number: int) -> str:
    return "1 step" if number == 1 else f"{number} steps"


def _links(ids: Sequence[str]) -> str:
    return f"link{'s' * (len(ids) > 1)} {', '.join(ids)}" if ids else "no link"


def _subformulas(*roots: f.Formula) -> list[f.Formula]:
    """Return each distinct subformula, after its operands."""
    found: dict[f.Formula, None] = {}

    def visit(node: f.Formula) -> None:
        if node not in found:
            for child in node.children:
                visit(child)
            found[node] = None

    for root in roots:
        visit(root)
    return list(found)


def words(formula: f.Formula) -> list[f.Named]:
    """Return the words that a formula uses, directly or through other words."""
    formula = formula.written if isinstance(formula, AtEachNode) else formula
    return [node for node in _subformulas(formula) if isinstance(node, f.Named)]


def _worded(normal: f.Formula, known: Mapping[f.Formula, f.Formula]) -> f.Formula:
    """Put back the words that the normal form spelled out."""
    if normal in known:
        return known[normal]
    parts = tuple(_worded(child, known) for child in normal.children)
    match normal:
        case f.And() | f.Or():
            return replace(normal, operands=parts)
        case f.Always() | f.Eventually():
            return replace(normal, operand=parts[0])
        case f.Until():
            return replace(normal, hold=parts[0], goal=parts[1])
    return normal


def remembered(scenario: Scenario) -> list[tuple[f.Formula, int]]:
    """Return the subformula in each slot of the monitor's memory, and its age in steps.

    Asking the monitor for subformulas that it already computes leaves its memory as it is, and
    tells where it keeps each of them.
    """
    duties = monitored(scenario.system, negation_normal_form(scenario.spec))
    parts = _subformulas(*(duty.formula for duty in duties if duty.horizon))
    asked = [*duties, *(Obligation(part, 0, 0) for part in parts)]
    program = compile_monitor(asked, signal_names(scenario.system)).program
    places = program.root[len(program.root) - len(parts) :, 0].tolist()
    kept_at = dict(zip(reversed(places), reversed(parts), strict=True))  # the simplest wins
    known: dict[f.Formula, f.Formula] = {
        negation_normal_form(word): word for word in words(scenario.spec)
    }
    slots: list[tuple[f.Formula, int]] = []
    for source in program.source.tolist():
        if source < len(program.source):
            slots.append((slots[source][0], slots[source][1] + 1))
        else:
            slots.append((_worded(kept_at[source], known), 0))
    return slots


def _state(system: System) -> Iterator[_Quantity]:
    rows = zip(system.state_names, system.scaling[1], system.floor, system.ceiling, strict=True)
    for i, (name, scale, low, high) in enumerate(rows):
        if isinstance(system, TrafficNetwork):
            link = system.links[i]
            yield name, f"Vehicles on link {link.id} ({link.kind})", scale
        else:
            span = f", from {low:g} at -1 to {high:g} at 1" * system.signed
            yield name, f"The state variable {name}{span}", scale


def _memory(simulator: Batch) -> Iterator[_Quantity]:
    slots = remembered(simulator.scenario)
    for (part, age), scale in zip(slots, simulator.monitor.scale, strict=True):
        when = f"{_steps(age)} ago" if age else "now"
        if part.horizon:
            when = f"on the window that {'ended' if age else 'ends'} {when}"
        yield f"{part} @ t-{age}" if age else f"{part} @ t", f"Its robustness {when}", scale


def _timers(system: System) -> Iterator[_Quantity]:
    traffic = isinstance(system, TrafficNetwork)
    owner, option, dwell = (
        ("junction", "phase", "green") if traffic else ("input", "option", "dwell")
    )
    for choice in system.controls.choices:
        if not choice.timed:
            continue
        who = f"{owner} {choice.name}"
        for name in choice.options:
            yield f"{choice.name} = {name}", f"1 if {who} ran {option} {name} last, else 0", 1
        rule = f"the minimum {dwell} ({_steps(choice.min_dwell)})"
        if choice.clearance:
            rule += f" or the clearance ({_steps(choice.clearance)})"
        yield f"{choice.name} wait", f"The share of {rule} that {who} has yet to run", 1


def _red_clocks(system: System) -> Iterator[_Quantity]:
    for light in system.controls.lights:
        if light.link is not None:
            meaning = f"Steps for which vehicles have waited at the red light of link {light.name}"
            yield f"{light.name} red", meaning, light.max_red


def observation_entries(simulator: Batch) -> tuple[ObservationEntry, ...]:
    system, space = simulator.scenario.system, simulator.observation_space
    quantities = [*_state(system), *_memory(simulator), *_timers(system), *_red_clocks(system)]
    if deadline := simulator.monitor.deadline:
        quantities.append(("time", f"Steps since the reset, counted up to {deadline}", deadline))
    rows = zip(quantities, space.low.tolist(), space.high.tolist(), strict=True)
    offsets = system.scaling[0].tolist() + [0.0] * (len(quantities) - len(system.state_names))
    return tuple(
        ObservationEntry(i, name, meaning, low, high, float(scale), offsets[i])
        for i, ((name, meaning, scale), low, high) in enumerate(rows)
    )


def _choice(system: System, index: int, choice: Choice, continuous: bool) -> ActionEntry:
    meaning, dwell = f"The choice of {choice.name}", "dwell"
    labels = [f"option {option}" for option in choice.options]
    if isinstance(system, TrafficNetwork):
        meaning, dwell = f"The phase of junction {choice.name}", "green"
        labels = [
            f"{phase} (green for {_links(links)})"
            for phase, links in system.junctions[index].phases.items()
        ]
    if choice.min_dwell > 1:
        meaning += f"; minimum {dwell} {_steps(choice.min_dwell)}"
    if choice.clearance:
        meaning += f"; clearance {_steps(choice.clearance)}"
    if isinstance(system, TrafficNetwork):
        junction = system.junctions[index]
        if junction.lost_time:
            meaning += f"; a change loses {junction.lost_time:g} of a step"
        if junction.max_red:
            meaning += f"; red for at most {_steps(junction.max_red)}"
    n = len(labels)
    if continuous:
        low, high, picks = -1, 1, [(2 * k + 1) / n - 1 for k in range(n)]
        spans = [f"{2 * k / n - 1:.4g} to {2 * (k + 1) / n - 1:.4g}" for k in range(n)]
    else:
        low, high, picks, spans = 0, n - 1, list(range(n)), [str(k) for k in range(n)]
    legend = "; ".join(f"{span}: {label}" for span, label in zip(spans, labels, strict=True))
    values = dict(zip(picks, choice.options, strict=True))
    return ActionEntry(index, choice.name, meaning, low, high, values, legend)


def _level(system: System, index: int, level: Level, continuous: bool) -> ActionEntry:
    meaning, most, last = f"The level of {level.name}", level.maximum, level.steps - 1
    least, noun = level.minimum, "rate" if isinstance(system, TrafficNetwork) else "level"
    if isinstance(system, TrafficNetwork):
        ramp = system.meters[index - len(system.junctions)].link
        meaning = f"The most vehicles a step that meter {level.name} lets out of link {ramp}"
    if continuous:
        legend = f"-1: {noun} {least:g}; 1: {noun} {most:g}; linear in between"
        return ActionEntry(index, level.name, meaning, -1, 1, {-1: least, 1: most}, legend)
    rates: dict[float, float] = dict(enumerate(level.values))
    if level.steps <= _MOST_LEVELS_LISTED:
        legend = "; ".join(f"{k}: {noun} {rate:g}" for k, rate in rates.items())
    else:
        legend = f"0: {noun} {least:g}; {last}: {noun} {most:g}; evenly spaced in between"
    return ActionEntry(index, level.name, meaning, 0, last, rates, legend)


def action_entries(simulator: Batch) -> tuple[ActionEntry, ...]:
    system, continuous = simulator.scenario.system, isinstance(simulator.action_space, spaces.Box)
    choices, levels = system.controls.choices, system.controls.levels
    return (
        *(_choice(system, i, choice, continuous) for i, choice in enumerate(choices)),
        *(_level(system, i, level, continuous) for i, level in enumerate(levels, len(choices))),
    )

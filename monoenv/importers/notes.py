"""What an import assumed or left out, in sentences for the user."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from monoenv.importers.giving_way import Shares
from monoenv.importers.network import Scale
from monoenv.importers.queues import GIVE_WAY_FACTOR, Queues
from monoenv.scenario.streets import City, counted
from monoenv.systems import Link


def _span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    least, most = (f"{value:,.0f}" for value in (ordered[0], ordered[-1]))
    return least if least == most else f"{least} to {most}"


def timing_notes(city: City, scale: Scale) -> Iterator[str]:
    yield (
        f"A step is {scale.step:g} s (--step). Signals keep their stages, named by their "
        "position in the program, and may run them in any order or skip one."
    )
    timings = scale.timing.values()
    if lost := [s for t in timings if (s := (t.clearance + t.lost_time) * scale.step)]:
        yield f"Each change of stage loses {_span(lost)} s, the longest at its signal."
    if limits := [t.red_seconds for t in timings if t.max_red]:
        yield (
            f"No movement may be red for more than {_span(limits)} s (--max-red). A timetable "
            "serves every movement that the own program serves."
        )
    if tight := {
        k: t.round_seconds for k, t in scale.timing.items() if t.round_seconds > t.red_seconds
    }:
        name = max(tight, key=tight.__getitem__)
        yield (
            f"At {counted(len(tight), 'signal')}, that may leave no timetable: one round of the "
            f"phases of {name} has a red of {tight[name]:g} s. A shorter --step shortens it."
        )
    if scale.left_out:
        yield (
            f"Not controlled: {counted(len(scale.left_out), 'signal')}. Each lets its traffic "
            "flow steadily, at its own program's share of green."
        )
    if scale.ramps:
        yield f"Controlled by a rate: {counted(len(scale.ramps), 'ramp meter')}."
    if idle := len(city.signals) - sum(map(len, (scale.timing, scale.ramps, scale.left_out))):
        yield f"Left out: {counted(idle, 'signal')} that no vehicle passes."


def road_notes(city: City, queues: Queues, scale: Scale, yielding: Shares) -> Iterator[str]:
    used, kept = {g.road for g in queues.usage}, Counter(g.road for g in queues.kept)
    yield (
        f"A lane releases {_span(scale.lane_flow[road] for road in kept)} vehicles an hour of "
        f"green (--saturation-flow), and a queued vehicle takes {scale.spacing:.1f} m."
    )
    if shares := [100 * share for own in yielding.values() for share in own.values()]:
        yield (
            f"On {counted(len(yielding), 'turning link')} with a protected phase, "
            f"{_span(shares)} % as many vehicles leave in the other phases, through the gaps in "
            "oncoming traffic."
        )
    slowed = sum(queues.usage[g].work > queues.usage[g].vehicles for g in queues.kept)
    slowed -= len(yielding)
    others = "Crossing streams do not hinder each other"
    yield (
        f"On {counted(slowed, 'link')}, vehicles that give way leave {GIVE_WAY_FACTOR:g} times as "
        f"slowly. {others} beyond that."
        if slowed
        else f"{others}."
    )
    yield "Turn ratios are the shares of all recorded vehicles, and do not change with time."
    if split := sum(links > 1 for links in kept.values()):
        yield (
            f"Split: {counted(split, 'road')} whose turns get different greens, into a link for "
            "each lane group. Groups divide a common lane by their traffic."
        )
    if folded := len(used - kept.keys()):
        yield (
            f"Folded into the next link: {counted(folded, 'road')} without a signal, shorter than "
            "a step's drive or that close to a signal. Every link takes one step to cross."
        )
    if idle := len(city.roads) - len(used):
        yield f"Left out: {counted(idle, 'road')} that no vehicle drives to the end."


def storage_notes(measured: Sequence[Link], links: Sequence[Link]) -> Iterator[str]:
    added = [
        (new.capacity - old.capacity, new.id) for old, new in zip(measured, links, strict=True)
    ]
    if raised := [entry for entry in added if entry[0] > 0]:
        most, name = max(raised)
        yield (
            f"Enlarged: {counted(len(raised), 'link')} too short to hold two steps of flow, by "
            f"{sum(extra for extra, _ in raised):.1f} vehicles in all and {most:.1f} at most "
            f"({name}). A real queue there may reach into the junction behind; a shorter --step "
            "enlarges less."
        )

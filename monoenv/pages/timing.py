"""Timing sheets on a page: a table and bars for each signal, and a time-space diagram."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from html import escape
from itertools import accumulate, groupby

from monoenv.pages.parts import Table, drawing, label, table_html
from monoenv.rendering import theme
from monoenv.signals.states import greens, spells
from monoenv.sumo.study.sheets import Sheet
from monoenv.sumo.study.streets import Leg, Streets

_WIDTH, _MARGIN, _ROW, _LETTERS = 720, 14, 28, 90
_LIGHTS = {"G": theme.GREEN, "g": "#8fdcb8", "y": theme.AMBER, "u": theme.AMBER, "r": theme.RED}
_LIKE = str.maketrans("OoYsR", "Ggyrr")
_KEY = (
    "Times are in seconds. A signal's first stage starts whenever the seconds since midnight, less "
    "its offset, are a multiple of the cycle. Green is that of the vehicles, and what two stages "
    "share stays green through yellow and all-red. In the bars, pale green gives way."
)
_BANDS = (
    "Each bar is the light that the route meets. A line is a vehicle at the speed limit that "
    "leaves a signal as its green starts or ends: it gets through the next where it meets green."
)


def _lights(sheet: Sheet, movement: int) -> tuple[tuple[str, float, float], ...]:
    """Return each light with its start in the cycle, and its seconds."""
    return tuple(spells(sheet.phases, lambda state: state[movement].translate(_LIKE)))


def _bar(letter: str, x: float, y: float, width: float) -> str:
    """A red is thin, so that a print in grey still shows it."""
    height = {"r": 3, "y": 7, "u": 7}.get(letter, 11)
    box = f'x="{x:.1f}" y="{y - height / 2:.1f}" width="{width:.1f}" height="{height}"'
    return f'<rect {box} fill="{_LIGHTS[letter]}"/>'


def _axis(seconds: float, left: float, scale: float, top: float, bottom: float) -> Iterator[str]:
    step = next(
        (k for k in (5, 10, 20, 30, 60) if seconds / k <= 12), 60 * math.ceil(seconds / 720)
    )
    for time in range(0, int(seconds) + 1, step):
        x = left + time * scale
        yield f'<path d="M{x:.1f} {top}V{bottom}" stroke="{theme.ROAD}"/>'
        yield label(f"{time} s" if not time else str(time), x, bottom + 12, "middle")


def _bars(sheet: Sheet, streets: Streets) -> str:
    alike, scale = defaultdict(list), (_WIDTH - 2 * _MARGIN) / sheet.cycle
    for i in range(len(sheet.phases[0][0])):
        alike[_lights(sheet, i)].append(i)
    rows = [(name, k) for k, own in alike.items() for name in streets.movements(sheet.signal, own)]
    shapes = list(_axis(sheet.cycle, _MARGIN, scale, 0, bottom := _ROW * len(rows) + 2))
    for k, (name, lights) in enumerate(rows):
        y = _ROW * (k + 1) - 7
        shapes.append(label(theme.shortened(name, _LETTERS), _MARGIN, y - 9, "start", name))
        shapes += [_bar(own, _MARGIN + start * scale, y, t * scale) for own, start, t in lights]
    return drawing(f"The lights of {sheet.signal} in one cycle", _WIDTH, bottom + 18, shapes)


def _sheet(sheet: Sheet, streets: Streets) -> str:
    firsts = {own.stage: own for own in reversed(sheet.splits)}
    cells = [
        [
            own.stage,
            "; ".join(streets.movements(sheet.signal, greens(own.phases[0][0])))
            if firsts[own.stage] is own
            else "as above",
            *(f"{seconds:g}" for seconds in (own.start, own.green, own.yellow, own.all_red)),
        ]
        for own in sheet.splits
    ]
    table = Table(["Stage", "Movements", "Start", "Green", "Yellow", "All-red"], cells)
    lead = "" if sheet.runs_from is None else f" A lead-in runs until second {sheet.runs_from:g}."
    return (
        f'<section class="whole"><h3>{escape(streets.junction(sheet.signal))}</h3>'
        f"<p>Cycle {sheet.cycle:g} s, offset {sheet.offset:g} s.{lead}</p>"
        f"{table_html(table, 'words')}{_bars(sheet, streets)}</section>"
    )


def _over_time(sheet: Sheet, movement: int, span: float) -> Iterator[tuple[str, float, float]]:
    """Yield each light with its start and its end, from second 0 of a cycle with no offset."""
    for lap in range(-1, math.ceil(span / sheet.cycle)):
        for letter, start, seconds in _lights(sheet, movement):
            begin = sheet.offset + lap * sheet.cycle + start
            if begin < span and begin + seconds > 0:
                yield letter, max(begin, 0.0), min(begin + seconds, span)


def _drives(sheet: Sheet, movement: int, span: float) -> Iterator[float]:
    """Yield the seconds at which a green starts or ends."""
    runs = groupby(_over_time(sheet, movement, span), lambda light: light[0] in "Gg")
    return (next(run)[1] for k, (_, run) in enumerate(runs) if k)


def _time_space(route: Sequence[Leg], sheets: dict[str, Sheet], streets: Streets) -> str:
    stops = [(leg.signals[0], leg.movements[0]) for leg in route]
    stops.append((route[-1].signals[1], route[-1].movements[1]))
    cycle = max(sheets[name].cycle for name, _ in stops)
    span = cycle * min(max(math.ceil(sum(leg.seconds for leg in route) / cycle) + 1, 2), 8)
    metres = list(accumulate((leg.metres for leg in route), initial=0.0))
    left, height = 60, min(100 + 70 * len(route), 620)
    scale, heights = (
        (_WIDTH - left - _MARGIN) / span,
        [24 + height * (1 - m / metres[-1]) for m in metres],
    )
    shapes = list(_axis(span, left, scale, 18, height + 34))
    for k, ((name, movement), y) in enumerate(zip(stops, heights, strict=True)):
        for start in _drives(sheets[name], movement, span) if k < len(route) else ():
            share = min((span - start) / route[k].seconds, 1.0)
            line = f"M{left + start * scale:.1f} {y:.1f}l{share * route[k].seconds * scale:.1f} "
            shapes.append(
                f'<path d="{line}{share * (heights[k + 1] - y):.1f}" stroke="{theme.QUEUES[1]}"/>'
            )
        lights = _over_time(sheets[name], movement, span)
        shapes += [_bar(own, left + a * scale, y, (b - a) * scale) for own, a, b in lights]
        shapes.append(label(f"{metres[k]:,.0f} m", left - 6, y + 4, "end"))
        words = f"{streets.junction(name)}: {streets.movements(name, [movement])[0]}"
        shapes.append(label(theme.shortened(words, _LETTERS), left + 2, y - 9, "start", words))
    return drawing("Time and space along the route", _WIDTH, height + 52, shapes)


def timing_html(sheets: Sequence[Sheet], streets: Streets, route: Sequence[str]) -> Iterator[str]:
    """Yield the sheets, and the diagram of a route that `Streets.route` takes."""
    yield f'<p class="hint">{_KEY}</p>'
    if not streets.turnings:
        yield '<p class="note">To see streets by name, and a route, import the city again.</p>'
    yield from (_sheet(sheet, streets) for sheet in sheets)
    if legs := streets.route(route):
        which = "the route that was named" if route else "the busiest route"
        picture = _time_space(legs, {sheet.signal: sheet for sheet in sheets}, streets)
        yield (
            f'<section class="whole"><h3>Time and space along {which}</h3>'
            f'<p class="hint">{_BANDS}</p>{picture}</section>'
        )

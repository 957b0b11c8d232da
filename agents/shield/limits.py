"""The shield's advice toward those of a city's own limits that it cannot keep exactly."""

import math

import numpy as np

from monoenv.envs.sumo.city import SumoCity
from monoenv.numeric import Floats
from monoenv.scenario.streets import WALKER
from monoenv.sensing import survey_kernels as lanes
from monoenv.sensing.kernels import STANDING
from monoenv.sensing.sensor import Traveller
from monoenv.sensing.survey import Survey
from monoenv.signals.limits import QUEUE, WAIT
from monoenv.signals.rules import SignalRules
from monoenv.signals.states import PRIORITY
from monoenv.sumo.files.origin import origin_of
from monoenv.systems.controls import CLEAR

_BURST = 1.5  # times the usual flow
_NEARLY = 0.7  # of a ramp's limit
_FORECAST = 1  # of the survey's horizons


def _way_out(rules: SignalRules, own: Traveller, i: int) -> tuple[list[int], float]:
    """Return the stages that let someone go on, and the seconds that they may yet stand then.

    Each further stop line, and giving way, may cost a whole stage. A turn that waits inside the
    junction and has no arrow leaves when its green ends.
    """
    lit = sorted(rules.needs[i])
    arrows = [k for k in lit if rules.stages[k][i] in PRIORITY]
    if not own.lines:
        others = [k for k in range(len(rules.stages)) if k not in lit]
        return arrows or others, rules.response[i] if own.speed < STANDING else -math.inf
    stops = own.lines - 1 + (not arrows and own.kind != WALKER)
    stage = (rules.timing.min_green + rules.timing.clearance) * rules.step
    return arrows or lit, rules.response[i] + own.metres / lanes.WAVE_SPEED + stops * stage


class LimitAdvice:
    """Names a stage for a queue or a wait that nears its limit, and opens a meter for its ramp."""

    def __init__(self, city: SumoCity) -> None:
        self._rules, self._tables = city.rules, city.approaches.tables
        self._waits, queues = city.limits.targets(WAIT), city.limits.targets(QUEUE)
        traffic, numbers = self._tables.traffic, city.approaches.lanes
        self._queues: list[list[tuple[float, list[int], Floats]]] = [[] for _ in city.rules]
        for edge, most in queues.items():
            own = [numbers[lane] for lane in city.roads[edge] if lane in numbers]
            parts = np.zeros(len(city.approaches.names))
            for s in (s for lane in own for s in range(*traffic.first[lane : lane + 2])):
                parts[traffic.item[s]] += traffic.part[s]
            for c in set(self._tables.lines.signal[parts > 0]):
                ours = np.minimum(parts, 1.0) * (self._tables.lines.signal == c)
                self._queues[c].append((most, own, ours))
        origin = origin_of(city.scenario)
        self._ramps = list(origin.network.metered)
        links = (origin.network.links[i] for i in self._ramps)
        most_queued = (
            min([link.capacity, *(queues.get(edge, np.inf) for edge in origin.roads[link.id])])
            for link in links
        )
        self._full = _NEARLY * np.array(list(most_queued))

    def opens(self, state: Floats) -> list[bool]:
        """Return whether each meter's queue nears its limit, or fills its ramp."""
        return list((state[self._ramps] >= self._full).tolist())

    def _committed(self, survey: Survey, c: int, asked: int) -> float:
        """Return the seconds until another stage could be asked for, after this request."""
        rules, stays = self._rules[c], asked == survey.memory.held[c]
        return rules.step * (1 if stays else rules.timing.min_green + rules.timing.clearance)

    def _for_a_wait(self, survey: Survey, c: int, asked: int) -> int | None:
        """The exact limit starts afresh with each green, which need not let everyone through."""
        rules, first, due = self._rules[c], self._tables.stages.first_movement[c], []
        wait = self._committed(survey, c, asked) + rules.timing.clearance * rules.step
        for own in survey.travellers:
            left, i = self._waits.get(own.kind, 0.0) - own.waited, own.movements[0] - first
            if own.waited and left > 0 and i in rules.needs:
                serving, seconds = _way_out(rules, own, i)
                if left - seconds < wait:
                    due.append((asked in serving, left - seconds, serving))
        if not due:
            return None
        stages, held = min(due)[-1], int(survey.memory.held[c])
        return next(k for k in (asked, held, *stages) if k in stages)

    def _for_a_queue(self, survey: Survey, c: int, asked: int) -> int | None:
        tables, seen, rules = self._tables, survey.seen, self._rules[c]
        seconds = self._committed(survey, c, asked) + max(rules.response.values(), default=0.0)
        coming = seen.approaches[:, lanes.QUEUED] + _BURST * tables.lines.mean_flow * seconds
        worst, best = 1.0, None
        for most, own, parts in self._queues[c]:
            standing = float(survey.standing[own].sum())
            queued = float(parts @ seen.approaches[:, lanes.QUEUED])
            expected = float(parts @ coming) + max(standing - queued, 0.0)
            cleared = parts.repeat(np.diff(tables.services.first)) * seen.cleared[:, _FORECAST]
            by_stage = np.bincount(tables.services.stage, cleared, tables.stages.first[-1])
            by_stage = by_stage[slice(*tables.stages.first[c : c + 2])]
            served = 0.0 if asked == CLEAR else by_stage[asked]
            if (fill := expected / max(most, 1.0)) > worst and by_stage.max() >= 1:
                worst, best = fill, int(by_stage.argmax()) if served < by_stage.max() / 2 else asked
        return best

    def stage(self, survey: Survey, c: int, asked: int) -> int | None:
        """Return the stage that some limit needs, if one does. `asked` may be `CLEAR`."""
        found = self._for_a_wait(survey, c, asked) if self._waits else None
        return self._for_a_queue(survey, c, asked) if found is None and self._queues[c] else found

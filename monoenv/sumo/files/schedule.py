"""Which of a signal's programs SUMO runs at which time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from monoenv.errors import unknown
from monoenv.files.xml_file import Element
from monoenv.sumo.files.times import seconds

OFF = "off"
_MOST_LAPS = 10_000


@dataclass
class _Programs:
    """The programs by their id, and the last one loaded unless a `waut` was joined since."""

    programs: dict[str, Element] = field(default_factory=dict)
    loaded: str | None = None
    waut: Element | None = None


def _switches(waut: Element, until: float) -> Iterator[tuple[float, str]]:
    origin, period = seconds(waut, "refTime", 0.0), seconds(waut, "period", 0.0)
    for switch in waut.find("wautSwitch"):
        time = origin + seconds(switch, "time")
        for lap in range(min(int(until // period) + 1, _MOST_LAPS) if period else 1):
            yield (time % period + lap * period if period else time), switch.text("to")


class Schedule:
    """The programs of the signals, from the network's and then the other files' elements.

    A signal starts with the last program that is loaded for it. A WAUT switches it by the clock.
    """

    def __init__(self, own: Iterable[Element], others: Iterable[Element]) -> None:
        self._signals: dict[str, _Programs] = {}
        for logic in own:
            self._load(self._signals.setdefault(logic.text("id"), _Programs()), logic)
        wauts = {}
        for element in others:
            if element.tag == "tlLogic":
                self._load(self._signal(element, "id"), element)
            elif element.tag == "WAUT":
                wauts[element.text("id")] = element
            joined = [element] if element.tag == "wautJunction" else element.find("wautJunction")
            for join in joined:
                if (name := join.text("wautID")) not in wauts:
                    raise join.error(unknown("WAUT", name, wauts))
                signal = self._signal(join, "junctionID")
                signal.waut, signal.loaded = wauts[name], None

    def _signal(self, element: Element, key: str) -> _Programs:
        if (name := element.text(key)) not in self._signals:
            raise element.error(unknown("signal", name, self._signals))
        return self._signals[name]

    @staticmethod
    def _load(signal: _Programs, logic: Element) -> None:
        name = logic.get("programID", "<unknown>")
        if logic.find("phase") or name == OFF or not signal.programs:  # else it shifts the offset
            signal.programs[name], signal.loaded = logic, name

    def programs(self) -> list[Element]:
        return [logic for signal in self._signals.values() for logic in signal.programs.values()]

    def shares(self, begin: float, end: float) -> dict[str, dict[str, float]]:
        """Return, for each signal, the share of that time for which each program runs."""
        end, found = max(end, begin + 1), {}
        for name, signal in self._signals.items():
            switches = sorted(_switches(signal.waut, end)) if signal.waut else []
            if signal.waut and all(time <= begin for time, _ in _switches(signal.waut, 0)):
                switches = sorted(_switches(signal.waut, 0))  # SUMO then starts no further period
            earlier = [to for time, to in switches if time <= begin]
            if (first := signal.loaded) is None and signal.waut:
                first = earlier[-1] if earlier else signal.waut.text("startProg")
            spans = [(begin, str(first)), *(s for s in switches if begin < s[0] < end), (end, "")]
            shares: dict[str, float] = defaultdict(float)
            for (start, program), (stop, _) in pairwise(spans):
                if signal.waut and program != OFF and program not in signal.programs:
                    raise signal.waut.error(
                        unknown(f"program of {name!r},", program, signal.programs)
                    )
                shares[program] += (stop - start) / (end - begin)
            found[name] = dict(shares)
        return found

    def running(self, begin: float, end: float) -> dict[str, Element | None]:
        """Return the program that each signal runs for most of that time; None if it is off."""
        most = {k: max(s, key=s.__getitem__) for k, s in self.shares(begin, end).items()}
        return {k: None if p == OFF else self._signals[k].programs[p] for k, p in most.items()}

    def notes(self, begin: float, end: float) -> Iterator[str]:
        for name, shares in self.shares(begin, end).items():
            most = max(shares, key=shares.__getitem__)
            if len(shares) > 1:
                yield (
                    f"The signal {name} switches programs. {most!r} is imported, which runs for "
                    f"{shares[most]:.0%} of the time (--begin, --end)."
                )
            elif most == OFF:
                yield f"The signal {name} is switched off, so its junction counts as one without."

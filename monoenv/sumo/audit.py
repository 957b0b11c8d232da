"""Check a written plan against the own programs. It knows nothing of how the plan was made."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from xml.etree import ElementTree

from monoenv.sumo.changes import GREEN, YELLOW, Phase, endings, friends_in, greens

_MARGIN = 2e-3  # a plan's times are rounded to milliseconds


def _played(logic: ElementTree.Element) -> Iterator[Phase]:
    """Yield a static program's phases as SUMO runs them, until its loop has come round twice."""
    k = 0
    for _ in range(3 * len(logic)):
        yield logic[k].attrib["state"], float(logic[k].attrib["duration"])
        k = int(logic[k].get("next", (k + 1) % len(logic)))


def _faults(plan: Iterator[Phase], own: Sequence[Phase]) -> Iterator[str]:
    friends = friends_in(own)
    ends = defaultdict(list)
    for end in endings(own):
        ends[end.light].append(end)

    def gap(i: int, j: int) -> float:
        direct = [end.starts[j] for end in ends[i] if j in end.starts]
        return min(direct or [end.clearance for end in ends[i]], default=0.0)

    time, before = 0.0, ""
    ended: dict[int, float] = {}
    for state, duration in plan:
        lit, was = greens(state), greens(before)
        ended |= dict.fromkeys(was - lit, time)
        for j in sorted(lit - was):
            if strangers := lit - friends[j]:
                yield f"at {time:g} s, the lights {j} and {min(strangers)} are green together"
            for i, since in ended.items():
                if i not in friends[j] and time - since < gap(i, j) - _MARGIN:
                    yield (
                        f"at {time:g} s, light {j} starts {time - since:g} s after light {i} "
                        f"ended, and not {gap(i, j):g} s"
                    )
        for i, since in ended.items():
            least = min((end.yellow for end in ends[i]), default=0.0)
            if state[i] not in YELLOW + GREEN and time - since < least - _MARGIN:
                yield f"at {time:g} s, the yellow of light {i} has lasted under {least:g} s"
        time, before = time + duration, state


def faults(xml: str, own: Mapping[str, Sequence[Phase]]) -> Iterator[str]:
    """Yield each shortened change, and each pair of greens that the own program keeps apart."""
    for logic in ElementTree.fromstring(xml):
        if phases := own.get(name := logic.attrib["id"]):
            yield from (f"junction {name!r}: {fault}" for fault in _faults(_played(logic), phases))

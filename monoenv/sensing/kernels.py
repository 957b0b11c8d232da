"""From the vehicles on the lanes to the state of the links."""

from monoenv.jit import inline, kernel
from monoenv.numeric import Floats, Ints
from monoenv.sensing.detectors import Coverage

LANE, POSITION, SPEED = range(3)

SLOW = 5.0  # metres a second: a slower vehicle is part of a queue, though that may be moving
STANDING = 1.0
_LAST_METRES = 25.0  # of the detectors, in which a standing vehicle shows that they are full


@inline
def _counts(cover: Coverage, s: int, vehicle: Floats, full: Floats) -> bool:
    distance = cover.distance[s] - vehicle[POSITION]
    if distance > cover.reach:
        return bool(full[cover.link[s]] > 0)
    return bool(distance <= cover.in_reach[s] or vehicle[SPEED] < SLOW)


@kernel
def count(cover: Coverage, vehicles: Floats, full: Floats, state: Floats) -> None:
    """Write the state, given a row for each vehicle. Its LANE is -1 if that has no detector.

    `full` gets whether each link's queue reaches past its detectors.
    """
    for i in range(len(state)):
        state[i] = full[i] = 0.0
    for counting in range(2):
        for v in range(len(vehicles)):
            lane = int(vehicles[v, LANE])
            for s in range(cover.first[lane], cover.first[lane + 1] if lane >= 0 else 0):
                if counting:
                    state[cover.link[s]] += cover.part[s] * _counts(cover, s, vehicles[v], full)
                elif vehicles[v, SPEED] < STANDING:
                    beyond = cover.distance[s] - vehicles[v, POSITION] - cover.reach
                    if -_LAST_METRES <= beyond <= 0:
                        full[cover.link[s]] = 1.0


@kernel
def departures(cover: Coverage, vehicles: Floats, full: Floats, lanes: Ints, flow: Floats) -> None:
    """Write what has left each link, of the vehicles of a `count` that are now on these `lanes`."""
    for i in range(len(flow)):
        flow[i] = 0.0
    for v in range(len(vehicles)):
        lane, now = int(vehicles[v, LANE]), lanes[v]
        for s in range(cover.first[lane], cover.first[lane + 1] if lane >= 0 else 0):
            stayed = False
            for t in range(cover.first[now], cover.first[now + 1] if now >= 0 else 0):
                stayed |= cover.road[cover.link[t]] == cover.road[cover.link[s]]
            if not stayed and _counts(cover, s, vehicles[v], full):
                flow[cover.link[s]] += cover.part[s]

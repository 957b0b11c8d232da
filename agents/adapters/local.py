"""Which entries of an env's observation each junction or meter sees."""

from agents.districts import Districts
from monoenv.envs.batch import Batch
from monoenv.envs.cards.entries import remembered
from monoenv.numeric import Ints, ints
from monoenv.systems import TrafficNetwork


def local_entries(simulator: Batch, network: TrafficNetwork, district: Districts) -> list[Ints]:
    """Return the indices that each input sees, in this order.

    Its district's links; the other links that these feed or are fed by; what the formula remembers
    of its district; its timers; its red clocks; and the time, if the observation has it.
    """
    controls, owner = network.controls, district.owner.tolist()
    seen: list[list[int]] = [[] for _ in range(len(controls) + 1)]  # the last is for no one, -1
    for link, own in enumerate(owner):
        seen[own].append(link)
    ends = [pair for a, b, _, _ in network.turns for pair in ((a, b), (b, a))]
    for own, link in sorted({(owner[a], b) for a, b in ends if owner[a] != owner[b]}):
        seen[own].append(link)
    at, owner_of = len(owner), dict(zip(network.state_names, owner, strict=True))
    for part, _ in remembered(simulator.scenario):
        for own in {owner_of[name] for name in part.variables}:
            seen[own].append(at)
        at += 1
    for own, choice in enumerate(controls.choices):
        if choice.timed:
            seen[own] += range(at, at := at + len(choice.options) + 1)
    for link, _ in controls.red_limits.tolist():
        seen[owner[link]].append(at)
        at += 1
    time = [at] * bool(simulator.monitor.deadline)
    return [ints(entries + time) for entries in seen[:-1]]

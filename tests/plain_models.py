"""The paper's definitions, written as plainly as possible, for the compiled code to agree with."""

import math

import numpy as np
from hypothesis import strategies as st

from monoenv import stl
from monoenv.stl.formula import Named

IDS = ("MonoSwitched-v0", "MonoTraffic-v0", "MonoTrafficRush-v0")
MODES = ("discrete", "continuous")


def rho(formula, signals, t):
    """Robustness at one time, by the recursive definition."""
    if isinstance(formula, stl.Predicate):
        return float(formula.bound) - sum(float(a) * signals[n][t] for n, a in formula.terms)
    if isinstance(formula, Named):
        return rho(formula.operand, signals, t)
    if isinstance(formula, stl.Not):
        return -rho(formula.operand, signals, t)
    if isinstance(formula, stl.Implies):
        return max(-rho(formula.premise, signals, t), rho(formula.conclusion, signals, t))
    if isinstance(formula, stl.And):
        return min((rho(part, signals, t) for part in formula.operands), default=math.inf)
    if isinstance(formula, stl.Or):
        return max((rho(part, signals, t) for part in formula.operands), default=-math.inf)
    window = range(t + formula.start, t + formula.end + 1)
    if isinstance(formula, stl.Always):
        return min(rho(formula.operand, signals, s) for s in window)
    if isinstance(formula, stl.Eventually):
        return max(rho(formula.operand, signals, s) for s in window)
    return max(
        min(
            rho(formula.goal, signals, s), *(rho(formula.hold, signals, r) for r in range(t, s + 1))
        )
        for s in window
    )


def formulas(names=("a", "b", "c")):
    """Bounded formulas with every operator."""
    numbers = st.integers(-6, 6).map(lambda k: k / 2)
    sums = st.lists(st.tuples(st.sampled_from(names), numbers), min_size=1, max_size=3)
    atoms = st.builds(lambda terms, b: sum(a * stl.var(n) for n, a in terms) <= b, sums, numbers)
    intervals = st.tuples(st.integers(0, 2), st.integers(0, 3)).map(lambda p: (p[0], sum(p)))

    def grow(parts):
        several = st.lists(parts, min_size=2, max_size=3).map(tuple)
        return st.one_of(
            st.builds(stl.Not, parts),
            st.builds(stl.And, several),
            st.builds(stl.Or, several),
            st.builds(stl.Implies, parts, parts),
            st.builds(lambda p, i: p.always(*i), parts, intervals),
            st.builds(lambda p, i: p.eventually(*i), parts, intervals),
            st.builds(lambda p, q, i: p.until(q, *i), parts, parts, intervals),
            st.builds(lambda p, i: p | p.eventually(*i), parts, intervals),  # a repeated part
        )

    return st.recursive(atoms, grow, max_leaves=5)


def green_links(junction, phase):
    phases = [set(links) for links in junction.phases.values()]
    return set.intersection(*phases) if phase < 0 else phases[int(phase)]


def traffic_step(network, x, control, w, before=None):
    """The next state and each link's outflow, supply term included, after the control `before`."""
    ids = [link.id for link in network.links]
    queue, capacity = dict(zip(ids, x, strict=True)), {k.id: k.capacity for k in network.links}
    flow = {link.id: min(queue[link.id], link.max_outflow) for link in network.links}
    for m in network.movements:
        if m.turn_ratio:
            room = max(capacity[m.target] - queue[m.target], 0)
            flow[m.source] = min(flow[m.source], m.capacity_ratio / m.turn_ratio * room)
    for j, junction in enumerate(network.junctions):
        green = green_links(junction, control[j])
        flow |= dict.fromkeys(set().union(*junction.phases.values()) - green, 0)
        for p, phase in enumerate(junction.phases):
            for k, share in (
                junction.giving_way.get(phase, {}).items() if control[j] in (p, -1) else ()
            ):
                flow[k] = min(flow[k], share * network.links[ids.index(k)].max_outflow)
        for k in green - green_links(junction, -1 if before is None else before[j]):
            flow[k] = min(
                flow[k], network.links[ids.index(k)].max_outflow * (1 - junction.lost_time)
            )
    for meter, rate in zip(network.meters, control[len(network.junctions) :], strict=True):
        flow[meter.link] = min(flow[meter.link], rate)
    after = {k: queue[k] - flow[k] + new for k, new in zip(ids, w, strict=True)}
    for m in network.movements:
        after[m.target] += m.turn_ratio * flow[m.source]
    return np.array([after[k] for k in ids]), np.array([flow[k] for k in ids])


def congestion_margin(network, x):
    """The robustness of x ∈ Π."""
    at = {link.id: (link, queue) for link, queue in zip(network.links, x, strict=True)}
    margins = [link.capacity - queue for link, queue in at.values()]
    for m in network.movements:
        (source, sending), (target, held) = at[m.source], at[m.target]
        if m.turn_ratio:
            supply = m.capacity_ratio / m.turn_ratio * (target.capacity - held)
            margins.append(supply - min(sending, source.max_outflow))
    return min(margins)


def paper_margin(scenario, states):
    """The robustness of a built-in formula at the last of `states`, which start at step 0."""
    x = states[-1]
    if scenario.name == "switched":
        return max(min(1 - x[0], 5 - x[1]), min(5 - x[0], 1 - x[1]))
    window = np.array([np.zeros(53)] * 3 + list(states[-4:]))[-4:]
    return min(congestion_margin(scenario.system, x), (5 - window[:, 48:]).max(axis=0).min())


def longest_red(junction, values):
    """The most steps in a row for which one junction's values hold any of its lights at red."""
    names, longest = list(junction.phases), 0
    lights = [{names.index(phase) for phase in phases} for phases in junction.lights.values()]
    for link in set().union(*junction.phases.values()):
        lights.append({k for k, name in enumerate(names) if link in junction.phases[name]})
    for greens in (greens for greens in lights if len(greens) < len(names)):
        shown = "".join("g" if value in greens else "r" for value in values)
        longest = max(longest, *map(len, shown.split("g")))
    return longest


def waits_after(network, waits, control, after):
    """For how many steps something has waited at each red link, one step on."""
    queue = dict(zip((link.id for link in network.links), after, strict=True))
    return {
        link: waits.get(link, 0) + 1
        for junction, phase in zip(network.junctions, control, strict=False)
        for link in set().union(*junction.phases.values()) - green_links(junction, phase)
        if queue[link] > 0
    }


def overdue(network, waits):
    """The most steps by which a wait is past its junction's red limit, or 0."""
    limits = {
        link: junction.max_red or math.inf
        for junction in network.junctions
        for link in set().union(*junction.phases.values())
    }
    return max([0, *(steps - limits[link] for link, steps in waits.items())])


def obeys_timing(values, min_green, clearance):
    """Whether one junction's applied values keep its minimum green and its clearance."""
    starts = [k for k in range(len(values)) if k == 0 or values[k] != values[k - 1]]
    for start, end in zip(starts, starts[1:], strict=False):  # noqa: RUF007
        if values[start] >= 0 and (end - start < min_green or (clearance and values[end] >= 0)):
            return False
        if values[start] < 0 and start and end - start < clearance:
            return False
    return clearance > 0 or min(values) >= 0

"""Run the data of a certificate file and judge the run, with no code of the product.

A formula is a tuple: ("<=", weights, bound), ("and" | "or", left, right), ("G" | "F", start, end,
operand) or ("U", start, end, hold, goal). An end of None is infinite.
"""

from collections import defaultdict
from functools import cache
from itertools import groupby, pairwise

SLACK = 1e-7


def controls_of(data, steps):
    return (data["prefix"] + data["cycle"] * steps)[:steps]


def names_of(system):
    if system["type"] == "traffic":
        return [link["id"] for link in system["links"]]
    return system["variables"]


def _switched_step(system, x, u, w):
    mode = next(mode for mode in system["modes"] if mode["name"] == u["mode"])
    inputs = [*x.values(), *(w.get(name, 0) for name in system["demands"])]
    return {
        name: min(top, sum(k * z for k, z in zip(a + e, inputs, strict=True)))
        for name, top, a, e in zip(x, system["state_bound"], mode["A"], mode["E"], strict=True)
    }


def _supplies(system, x):
    """Yield each movement, its turn ratio, and the outflow that its target has room for."""
    capacity = {link["id"]: link["capacity"] for link in system["links"]}
    for m in system.get("movements", []):
        beta, room = m.get("turn_ratio", 1), capacity[m["target"]] - x[m["target"]]
        yield m, beta, m.get("capacity_ratio", 1) / beta * room


def _traffic_step(system, x, u, w):
    flow = {link["id"]: min(x[link["id"]], link["max_outflow"]) for link in system["links"]}
    supplies = list(_supplies(system, x))
    for m, _, supply in supplies:
        flow[m["source"]] = min(flow[m["source"]], max(supply, 0))
    for junction in system.get("junctions", []):
        phases = [set(links) for links in junction["phases"].values()]
        green = junction["phases"].get(u[junction["id"]], set.intersection(*phases))
        flow |= dict.fromkeys(set.union(*phases) - set(green), 0)
    for meter in system.get("meters", []):
        flow[meter["link"]] = min(flow[meter["link"]], u[meter["id"]])
    inflow = defaultdict(float, w)
    for m, beta, _ in supplies:
        inflow[m["target"]] += beta * flow[m["source"]]
    return {name: x[name] - flow[name] + inflow[name] for name in x}


def run(data, steps, rng=None):
    """Return the states under the largest demand, or under one that `rng` draws."""
    scenario, system = data["scenario"], data["scenario"]["system"]
    step = _traffic_step if system["type"] == "traffic" else _switched_step
    start = scenario.get("initial_state", {})
    states = [{name: start.get(name, start.get(f"x{name}", 0)) for name in names_of(system)}]
    for u in controls_of(data, steps):
        bound = scenario.get("demand_bound", {})
        w = {k: v * rng.choice([0, 1, rng.random()]) for k, v in bound.items()} if rng else bound
        states.append(step(system, states[-1], u, w))
    return states


def congestion_margin(system, x):
    """Return how far a network is from overfilling a link, or from holding one up."""
    links = {link["id"]: link for link in system["links"]}
    margins = [link["capacity"] - x[name] for name, link in links.items()]
    for m, _, supply in _supplies(system, x):
        margins.append(supply - min(x[m["source"]], links[m["source"]]["max_outflow"]))
    return min(margins)


def mistimed(lights, min_green, clearance):
    """Whether a run of one junction's phases cuts a green or a clearance short."""
    runs = [(phase, len(list(steps))) for phase, steps in groupby(lights)]
    for k, ((phase, length), (following, _)) in enumerate(pairwise(runs)):
        if phase == "clear":
            if k and length < clearance:
                return True
        elif length < min_green or (clearance and following != "clear"):
            return True
    return False


def text(formula, prefix=""):
    match formula:
        case ("<=", weights, bound):
            return f"({' + '.join(f'{a}*{prefix}{name}' for name, a in weights)} <= {bound})"
        case ("and" | "or" as word, left, right):
            return f"({text(left, prefix)} {word} {text(right, prefix)})"
    word, start, end, *operands = formula
    operator = f"{word}[{start},{'inf' if end is None else end}]"
    return (
        "("
        + " ".join(
            [*(text(o, prefix) for o in operands[:-1]), operator, text(operands[-1], prefix)]
        )
        + ")"
    )


def breaks(formula, states):
    """Whether the run refutes the formula, whatever comes after it."""

    @cache
    def may_hold(node, t):
        if t >= len(states):
            return True
        match node:
            case ("<=", weights, bound):
                return sum(a * states[t][name] for name, a in weights) <= bound + SLACK
            case ("and", left, right):
                return may_hold(left, t) and may_hold(right, t)
            case ("or", left, right):
                return may_hold(left, t) or may_hold(right, t)
        word, start, end, *operands = node
        times = range(t + start, len(states) if end is None else t + end + 1)
        if word == "U":
            hold, goal = operands
            return any(
                may_hold(goal, s) and all(may_hold(hold, r) for r in range(t, s + 1)) for s in times
            )
        return (all if word == "G" else any)(may_hold(operands[0], s) for s in times)

    return not may_hold(formula, 0)


def bounded_formula(rng, atom, depth):
    """Return a random formula whose predicates come from `atom()`."""
    if depth == 0 or rng.random() < 0.2:
        return atom()
    word, start = rng.choice(["and", "or", "G", "F", "U"]), rng.randint(0, 2)
    operands = [bounded_formula(rng, atom, depth - 1) for _ in range(1 if word in "GF" else 2)]
    if word in ("and", "or"):
        return (word, *operands)
    return (word, start, start + rng.randint(0, 2), *operands)


SHAPES = ("once", "global", "bounded-global", "reach-and-stay", "either", "until-stay")


def safety_formula(rng, atom, shape):
    first, second = (bounded_formula(rng, atom, 2) for _ in range(2))
    stay, start = ("G", 0, None, second), rng.randint(0, 3)
    return {
        "once": first,
        "global": stay,
        "bounded-global": ("and", first, ("G", start + 1, None, second)),
        "reach-and-stay": ("F", start, start + rng.randint(0, 4), stay),
        "either": ("or", ("G", start, None, first), stay),
        "until-stay": ("U", start, start + rng.randint(0, 3), first, stay),
    }[shape]

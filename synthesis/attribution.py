"""What a no is due to: the formula, or the `congestion_free` that synthesis adds to it.

Outside `congestion_free` a network is not monotone, so a no says nothing about the formula alone.
That the formula can be kept is claimed only with a certificate for the part of the network that
it reads, under controls that cut this part off from the rest.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from monoenv.errors import CertificateError, InputError
from monoenv.limits import MAX_MAGNITUDE
from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from monoenv.stl import formula as f
from monoenv.stl.normal_form import conjuncts, lower_set_form
from monoenv.systems import TrafficNetwork
from synthesis.answer import Answer
from synthesis.balance.mean_flows import reached
from synthesis.certificate import Certificate
from synthesis.certificate.bounds import certify
from synthesis.clock import Clock
from synthesis.search.cycles import search, searchable

Finder = Callable[[Scenario], Certificate | None]
_Links = NDArray[np.bool_]

_EFFORT = 0.02  # of a full search
_PERIODS = range(1, 13)
_SECONDS = 5.0


def adds_region(scenario: Scenario) -> bool:
    """Whether a certificate must keep more than the scenario's formula plainly asks for."""
    if not isinstance(scenario.system, TrafficNetwork):
        return False
    steps = scenario.spec.horizon
    asked = {
        kept
        for part in conjuncts(lower_set_form(scenario.spec))
        if isinstance(part, f.Always) and not part.start and part.end in (None, steps)
        for kept in conjuncts(part.operand)
    }
    return not asked.issuperset(conjuncts(lower_set_form(scenario.system.region)))


def requirement_words(scenario: Scenario) -> str:
    """Return what a no is about."""
    return "the formula together with congestion_free" if adds_region(scenario) else "the formula"


def controller_words(scenario: Scenario) -> str:
    """Return whom a no covers. Feedback may skip a light at which nothing waits; a MILP may not."""
    limited = scenario.system.controls.lights
    return "controller that serves every light within its red limit" if limited else "controller"


def by_search(clock: Clock, periods: range | None = None) -> Finder:
    """Return a short search, which needs no solver."""

    def find(scenario: Scenario) -> Certificate | None:
        if clock.expired or not searchable(scenario):
            return None
        brief = Clock(min(clock.left, _SECONDS))
        return search(scenario, periods or _PERIODS, brief, effort=_EFFORT).certificate

    return find


def attributed(answer: Answer, scenario: Scenario, find: Finder | None) -> Answer:
    """Add to a no what is known of the formula without the added `congestion_free`."""
    network = scenario.system
    if answer.status != "infeasible" or not isinstance(network, TrafficNetwork):
        return answer
    if not adds_region(scenario):
        return answer
    if find and _can_be_kept(scenario, network, find):
        note = (
            "The formula itself can be kept, as was checked exactly: only congestion_free fails, "
            "which every certificate must keep as well."
        )
    else:
        note = (
            "Every certificate must keep congestion_free as well, so this does not show that the "
            "formula alone cannot be kept."
        )
    return replace(answer, reason=f"{answer.reason} {note}")


def _can_be_kept(scenario: Scenario, network: TrafficNetwork, find: Finder) -> bool:
    read = np.isin(network.state_names, list(scenario.spec.variables))
    tried = set()
    for kept in (_joined(network, read, None), read):
        if kept.tobytes() in tried:
            continue
        tried.add(kept.tobytes())
        if found := find(_part(scenario, network, kept)):
            joined = _joined(network, read, np.vstack([found.prefix, found.cycle]))
            try:
                certify(_part(scenario, network, joined), found.prefix, found.cycle)
            except (CertificateError, InputError):
                continue
            return True
    return False


def _joined(network: TrafficNetwork, read: _Links, controls: Floats | None) -> _Links:
    """Mark the links that are joined to those `read` by movements that the controls ever open."""

    def flows(link: int) -> bool:
        if controls is not None and link in network.signals:
            junction, greens = network.signals[link]
            return not greens.isdisjoint(controls[:, junction].tolist())
        if controls is not None and link in network.metered:
            return bool(controls[:, network.metered[link]].any())
        return True

    edges = [(source, target) for source, target, _, _ in network.turns if flows(source)]
    joined = reached(np.flatnonzero(read).tolist(), edges + [(b, a) for a, b in edges])
    return np.isin(np.arange(len(read)), list(joined))


def _part(scenario: Scenario, network: TrafficNetwork, kept: _Links) -> Scenario:
    """Empty the links that are not kept, and lift each capacity that holds no other link back."""
    fed = {target for _, target, _, _ in network.turns}
    links = (
        link if i in fed else replace(link, capacity=MAX_MAGNITUDE)
        for i, link in enumerate(network.links)
    )
    return Scenario(
        scenario.name,
        replace(network, links=tuple(links)),
        lower_set_form(scenario.spec),
        scenario.demand_bound * kept,
        scenario.initial_state * kept,
        once=scenario.once,
    )

"""A network's tolerances, kind by kind: as data, in words, and scaled."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from monoenv.numeric import exact
from monoenv.scenario.scenario import Scenario, with_network
from monoenv.systems.traffic.network import TrafficNetwork
from monoenv.systems.traffic.tolerance import KINDS

Span = tuple[float, float]

_PARTS = {"turn_ratio": "movements", "max_outflow": "links"}
_NOUNS = {"turn_ratio": "turn ratios", "max_outflow": "saturation flows"}


def tolerance_spans(scenario: Scenario) -> dict[str, Span]:
    """Return the least and the largest tolerance in force, for each kind that has any."""
    if not isinstance(network := scenario.system, TrafficNetwork):
        return {}
    found = {}
    for kind, key in _PARTS.items():
        shared = getattr(network.tolerance, kind)
        parts = (part for part in getattr(network, key) if getattr(part, kind))
        shares = [shared if part.tolerance is None else part.tolerance for part in parts]
        if any(shares):
            found[kind] = min(shares), max(shares)
    return found


def spans_data(spans: Mapping[str, Span]) -> dict[str, dict[str, float]]:
    return {kind: {"least": least, "largest": most} for kind, (least, most) in spans.items()}


def span_words(span: Span) -> str:
    """Return a span of tolerances in per cent.

    >>> span_words((0.05, 0.05)), span_words((0, 0.125))
    ('±5 %', '±0 to ±12.5 %')
    """
    return " to ".join(f"±{100 * share:.10g}" for share in sorted(set(span))) + " %"


def coverage_words(scenario: Scenario) -> str:
    """Return the values that a certificate of a network covers, to follow "It covers"."""
    if not (spans := tolerance_spans(scenario)):
        return "the turn ratios and saturation flows exactly as stated, with no tolerance"
    ranged = (
        f"{_NOUNS[kind]} within {span_words(span)}"
        + f" (by {_PARTS[kind].removesuffix('s')})" * (span[0] < span[1])
        for kind, span in spans.items()
    )
    exact = "".join(f", and the {_NOUNS[kind]} as stated" for kind in KINDS if kind not in spans)
    return f"{' and '.join(ranged)}, changing at every step{exact}"


def scaled_tolerances(scenario: Scenario, factors: Mapping[str, Fraction]) -> Scenario:
    """Multiply each named kind of tolerance, that of single links and movements included."""
    network = scenario.system
    assert isinstance(network, TrafficNetwork), "only networks have tolerances"
    changed: dict[str, Any] = {}
    for kind, factor in factors.items():
        changed[_PARTS[kind]] = tuple(
            replace(part, tolerance=part.tolerance and float(factor * exact(part.tolerance)))
            for part in getattr(network, _PARTS[kind])
        )
    shared = {k: float(f * exact(getattr(network.tolerance, k))) for k, f in factors.items()}
    changed["tolerance"] = replace(network.tolerance, **shared)
    return with_network(scenario, replace(network, **changed))

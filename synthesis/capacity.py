"""How much demand a scenario can be guaranteed to carry."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context

from monoenv.errors import InputError
from monoenv.limits import MAX_MAGNITUDE
from monoenv.numeric import amount
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import ScenarioLike, load_scenario
from monoenv.systems.equations.system import require_affine
from synthesis.answer import Grounds
from synthesis.auto import checked_periods, synthesize, usual_periods
from synthesis.balance.flow_balance import Load, balance_of
from synthesis.certificate import Certificate
from synthesis.certificate.clipping import clipped_variables, clipping_words
from synthesis.clock import Clock
from synthesis.search.cycles import search, searchable
from synthesis.start import refute_start
from synthesis.witness import ONLY_THE_BOUND, WITNESS, witness

_EFFORT = 0.25  # of a full search, at each scale
_PRECISION = 0.005
_LEAST_SHARE = 1e-3  # of the first scale tried
_LARGEST_SCALE = 1e6
_MILP_SECONDS = 10.0

Progress = Callable[[float, bool], None]


@dataclass(frozen=True)
class Capacity:
    """The demand that can be certified, as a multiple of a scenario's demand bound.

    Attributes:
        certified: The largest scale that was certified, or 0 if none was.
        certificate: For the scenario at that scale, which is its `scenario`.
        cap: The scale that no controller can pass, by flow balance. Only networks have one,
            but it is 0 for any system whose initial state breaks the formula.
        bottleneck: The junction or link that sets the cap.
        reason: All of this in words.
        rests_on: What proves the cap: exact "flow balance" or "arithmetic". None with no cap.
        real_cap: Under tolerances, `cap` is that of their worst-case bound, which limits
            certificates. This is the cap of one hard, real network within them.
    """

    certified: float
    certificate: Certificate | None
    cap: float | None
    bottleneck: str | None
    reason: str
    rests_on: Grounds | None = None
    real_cap: float | None = None


def _short(scale: float) -> float:
    """Round down to four digits, so that the scale printed is the scale certified."""
    return float(Context(prec=4, rounding=ROUND_FLOOR).create_decimal(f"{scale:.12g}"))


def _next_scale(low: float, high: float, cap: float | None, largest: float) -> float | None:
    """Choose a scale between the largest that is certified and the least that failed."""
    if high == math.inf:
        scale = min(cap, largest) if cap is not None else min(max(2 * low, 1.0), largest)
    elif high - low <= _PRECISION * high or high < _LEAST_SHARE * min(cap or 1.0, 1.0):
        return None
    elif cap and not low and high >= _short(cap):
        scale = 0.97 * high  # roomy networks come close to their cap
    elif not low and high < (cap or 1.0) / 4:
        scale = high / 4
    else:
        scale = (low + high) / 2
    if low < 1 < high < math.inf and scale < 1:
        scale = 1.0  # whether the demand as it stands can be carried matters most
    return _short(scale) if low < _short(scale) < high else None


def _attempt(
    scenario: Scenario, asked: range | None, clock: Clock, effort: float
) -> Certificate | None:
    if searchable(scenario):
        return search(scenario, asked or usual_periods(scenario), clock, effort=effort).certificate
    seconds = _MILP_SECONDS if clock.left == math.inf else clock.left / 4
    return synthesize(
        scenario, time_limit=seconds, max_period=asked[-1] if asked else None
    ).certificate


def _heaviest(scenario: Scenario) -> Load | None:
    balance = balance_of(scenario)
    return balance.heaviest if balance else None


def _cap_words(load: Load, real: Load | None) -> str:
    """Explain a cap. Under tolerances, `real` is the load of their witness."""
    if load.share == math.inf:
        text = f" None can be: traffic reaches {load}, and no way leads out from there."
    else:
        shown, opening = (real, f"In {WITNESS}, no") if real else (load, "No")
        text = f" {opening} controller carries more than {shown.cap:.6g} times it, "
        text += f"because of {shown}."
    if real and load.cap < real.cap * (1 - 1e-9):
        text += (
            f" No certificate passes {load.cap:.6g} times it, because of {load}, but that holds "
            f"{ONLY_THE_BOUND}."
        )
    return text + " That cap rests on exact flow balance."


def _explain(scale: float, found: Certificate | None, caps: str, clock: Clock) -> str:
    if found is None:
        text = "No share of the demand was certified."
    else:
        how = f", with a cycle of period {found.period}" if found.period else ""
        text = f"{scale:g} times the demand is certified{how}."
        text = f"{text} {clipping_words(clipped_variables(found))}".rstrip()
    return text + caps + " The time limit stopped the search." * clock.expired


def find_capacity(
    scenario: ScenarioLike,
    *,
    max_period: int | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
    effort: float = 1.0,
) -> Capacity:
    """Find, by bisection, the largest multiple of the demand bound that can be certified.

    Between that scale and the cap nothing is proved either way.

    Args:
        scenario: A scenario, its name or its file.
        max_period: The longest cycle to try.
        time_limit: Seconds in all. By default the effort is fixed, and so is the result.
        progress: Called with each scale tried, and whether it was certified.
        effort: A multiple of the search's usual work.

    Raises:
        InputError: If the scenario has no demand to scale.
    """
    asked = checked_periods(None, max_period)
    clock, effort = Clock.checked(time_limit), amount(effort, "the effort", positive=True)
    scenario = load_scenario(scenario)
    require_affine(scenario.system, "the search for a capacity")
    _ = scenario.requirement, scenario.system.monotonicity  # bad input is not a capacity of 0
    if not scenario.demand_bound.any():
        raise InputError(f"the demand bound of {scenario.name!r} is 0, so there is none to scale")
    if no := refute_start(scenario):
        reason = f"No share of the demand can be certified. {no.reason}"
        return Capacity(0.0, None, 0.0, None, reason, no.rests_on)
    load = _heaviest(scenario)
    cap = load.cap if load else None
    biggest = max(
        [scenario.demand_bound.max(), *(max(r, default=0) for r in scenario.recorded.values())]
    )
    largest = min(_LARGEST_SCALE, MAX_MAGNITUDE / biggest / 2)
    low, high, best = 0.0, math.inf, None
    while not clock.expired and (scale := _next_scale(low, high, cap, largest)):
        if found := _attempt(scenario.with_demand(scale), asked, clock, _EFFORT * effort):
            low, best = scale, found
        else:
            high = scale
        if progress:
            progress(scale, found is not None)
    if load is None:
        return Capacity(low, best, None, None, _explain(low, best, "", clock))
    real = _heaviest(witness(scenario)) if scenario.system.uncertain else None
    reason = _explain(low, best, _cap_words(load, real), clock)
    return Capacity(low, best, cap, load.name, reason, "flow balance", real.cap if real else None)

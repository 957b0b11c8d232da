"""What a scenario remembers of the SUMO files that it was imported from."""

from dataclasses import dataclass

from monoenv.errors import InputError
from monoenv.files.validation import validated
from monoenv.scenario import Scenario
from monoenv.signals.program import Program
from monoenv.systems import TrafficNetwork


@dataclass(frozen=True)
class _Source:
    begin: float
    vehicles: int
    programs: dict[str, Program]
    roads: dict[str, tuple[str, ...]]
    end: float | None = None


@dataclass(frozen=True)
class Origin:
    """An imported network, and its place in SUMO's world.

    Attributes:
        begin: SUMO's time at step 0.
        share: The scenario's recorded demand, as a multiple of that in the files.
        roads: For each link, its own edge and then those folded into it.
        end: The time from which on departures were left out, if there is one.
    """

    network: TrafficNetwork
    step: float
    begin: float
    share: float
    programs: dict[str, Program]
    roads: dict[str, tuple[str, ...]]
    end: float | None


def origin_of(scenario: Scenario) -> Origin:
    network, step = scenario.system, scenario.step_seconds
    if scenario.source.get("simulator") != "sumo" or not isinstance(network, TrafficNetwork):
        raise InputError(
            f"the scenario {scenario.name!r} does not come from `monoenv import sumo`, "
            "so it is unknown which of SUMO's movements its phases turn green"
        )
    if step is None:
        raise InputError("the scenario has no step_seconds")
    source = validated(_Source, dict(scenario.source), "source", others=True)
    for junction in network.junctions:
        known = source.programs[junction.id].states if junction.id in source.programs else {}
        if unknowns := junction.phases.keys() - known.keys():
            raise InputError(
                f"junction {junction.id!r}: the phase {min(unknowns)!r} has no state in "
                "source.programs, so SUMO cannot show it"
            )
    recorded = sum(map(sum, scenario.recorded.values()))
    share = round(recorded / max(source.vehicles, 1), 6)
    return Origin(network, step, source.begin, share, source.programs, source.roads, source.end)

"""A SUMO run's vehicles: read from plain files, or else produced by SUMO itself."""

from collections.abc import Sequence

from monoenv.errors import InputError
from monoenv.files.xml_file import Element
from monoenv.scenario.streets import Trips
from monoenv.sumo.demand.plain import beyond_our_reader
from monoenv.sumo.demand.produced import produce_vehicles
from monoenv.sumo.demand.routes import read_routes
from monoenv.sumo.files.config import Config
from monoenv.sumo.files.inputs import PASSENGERS, Inputs, descendants, vehicles_in
from monoenv.sumo.files.net import SumoNet
from monoenv.sumo.files.times import stated_time
from monoenv.sumo.run.process import find_sumo


def _why_no_sumo() -> InputError | None:
    try:
        find_sumo()
    except InputError as error:
        return error
    return None


def _from_sumo(config: Config, inputs: Inputs, net: SumoNet, cause: str) -> Trips:
    if missing := _why_no_sumo():
        raise InputError(f"{cause}: only SUMO can say what traffic this gives. {missing}")
    trips = produce_vehicles(config, inputs.elements, net.city)
    trips.note(
        f"SUMO produced the vehicles, because of {cause}. They are those of one run under the "
        "city's own lights, with the routes that they drove and the times at which they were due."
    )
    return trips


def _from_files(config: Config, inputs: Inputs, net: SumoNet, stop: Element | None) -> Trips:
    trips = Trips(config.begin, config.end)
    try:
        trip = read_routes(inputs.elements, net, trips, by_time=stop is not None)
    except InputError:
        if stop is None or _why_no_sumo():
            raise
        # Lines of public transport often outlast their network, and SUMO skips those.
        return _from_sumo(config, inputs, net, stop.place)
    if trip:
        if not (missing := _why_no_sumo()):
            return _from_sumo(config, inputs, net, f"{trip.place}, which has a choice of routes")
        trips.note(
            "A trip with a choice of routes takes the fastest way through the empty network; the "
            f"first is in {trip.place}. SUMO, which sees the traffic, would choose others, but "
            f"{missing}."
        )
    return trips


def _first_unsorted(elements: Sequence[Element]) -> Element | None:
    latest: dict[str, float] = {}
    for vehicle, _ in vehicles_in(elements):
        if (time := stated_time(vehicle, "begin" if vehicle.tag == "flow" else "depart")) is None:
            continue
        if time < latest.get(str(vehicle.path), 0):
            return vehicle
        latest[str(vehicle.path)] = time
    return None


def read_demand(config: Config, inputs: Inputs, net: SumoNet) -> Trips:
    """Return the vehicles that are due from the configuration's begin until before its end."""
    cause = next(beyond_our_reader(config, inputs), None)
    driven = (element for element in inputs.elements if element.tag not in PASSENGERS)
    stop = next((element for element in descendants(driven) if element.tag == "stop"), None)
    trips = (
        _from_sumo(config, inputs, net, cause) if cause else _from_files(config, inputs, net, stop)
    )
    if stop:
        trips.note("The time that vehicles spend at stops is left out.")
    if any(element.tag in PASSENGERS for element in inputs.elements):
        trips.note("Persons and containers count only through the vehicles that carry them.")
    if early := _first_unsorted(inputs.elements):
        trips.note(
            f"{early.place} departs before the one above it. It is imported, but SUMO may skip "
            "such vehicles unless it runs with --route-steps 0."
        )
    return trips

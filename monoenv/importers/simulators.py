"""Scenarios from the files of CityFlow and SUMO."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from monoenv.errors import InputError
from monoenv.files.lists import listed
from monoenv.files.text import FilePath
from monoenv.files.xml_file import Element
from monoenv.importers import cityflow
from monoenv.importers.cityflow.config import DEFAULT_INTERVAL
from monoenv.importers.convert import Conversion, ImportOptions, convert
from monoenv.numeric import amount
from monoenv.scenario import Scenario
from monoenv.scenario.streets import Trips
from monoenv.signals.retiming import AS_WRITTEN, Retiming, rounded_up
from monoenv.sumo.demand.trips import read_demand
from monoenv.sumo.files.config import Config, is_config, is_true, read_config
from monoenv.sumo.files.inputs import Inputs, read_inputs
from monoenv.sumo.files.net import SumoNet, read_net
from monoenv.sumo.files.times import seconds
from monoenv.sumo.study.streets import find_streets


def name_from(path: FilePath) -> str:
    """Return a file's name without its endings, as a name for a scenario."""
    stem = Path(path).name.partition(".")[0]
    return "".join(c if c.isprintable() else "_" for c in stem).strip() or "network"


def import_cityflow(
    roadnet: FilePath,
    flows: FilePath | Sequence[FilePath] = (),
    options: ImportOptions | None = None,
    *,
    name: str | None = None,
) -> Scenario:
    """Return the scenario for a CityFlow network. `source["notes"]` says what was assumed.

    Args:
        roadnet: A roadnet, or a config that names it and the flows.
        flows: Flow files. A path may be a list with commas.
    """
    options, interval = options or ImportOptions(), DEFAULT_INTERVAL
    first, *files = [*listed(roadnet), *listed(flows)] or [Path(roadnet)]
    name = name or name_from(first)
    if not files:
        interval, (first, files) = cityflow.read_interval(first), cityflow.read_config(first)
    city, trips = cityflow.read_roadnet(first), Trips(options.begin, options.end)
    for path in files:
        cityflow.read_flows(path, city, trips, interval)
    return convert(name, city, trips, options, {"simulator": "cityflow"}).scenario


def import_sumo(
    net: FilePath,
    routes: FilePath | Sequence[FilePath] = (),
    options: ImportOptions | None = None,
    *,
    name: str | None = None,
) -> Scenario:
    """Return the scenario for a SUMO city. `source["notes"]` says what was assumed.

    Args:
        net: A network, or a `.sumocfg`, whose files, times and scale are then used. Its phases are
            then lengthened to whole steps of SUMO, as in `MonoSumo-v0`.
        routes: Route and additional files, besides those of a `.sumocfg`. A path may be a list
            with commas.
        options: Its `begin` and `end` replace those of a `.sumocfg`.
    """
    given = [*listed(net), *listed(routes)]
    config, options = read_config(given), options or ImportOptions()
    config = importable(config, options, given[0])
    inputs, retiming, chosen = read_inputs(config.files), AS_WRITTEN, _chosen(options)
    if is_config(given[0]):
        own = Element("step-length", dict(config.options), given[0], 1)
        tick = amount(seconds(own, "step-length", 1.0), "SUMO's step-length", positive=True)
        retiming = Retiming(tick=tick)
        options = replace(options, min_green=rounded_up(options.min_green, tick))
    made = convert_sumo(name or name_from(given[0]), config, inputs, options, retiming)[0].scenario
    return replace(made, source={**made.source, "options": chosen}) if chosen else made


def _plain(value: Any) -> Any:
    if isinstance(value, bool | tuple):
        return list(value) if isinstance(value, tuple) else value
    return "inf" if value == math.inf else float(value)


def _chosen(options: ImportOptions) -> dict[str, Any]:
    """Return those that are not at their default. The step is recorded as `step_seconds`."""
    usual = vars(ImportOptions(options.step))
    return {key: _plain(value) for key, value in vars(options).items() if value != usual[key]}


def importable(config: Config, options: ImportOptions, path: Path) -> Config:
    """Return the configuration from `path` with the times of the options, or refuse it."""
    if not config.files:
        raise InputError(
            f"{path} comes with no route file: name one after it, or give a .sumocfg that does"
        )
    if is_true(config.options.get("tls.all-off", "")):
        raise InputError(
            f"{config.places['tls.all-off']}: with no signal on, nothing can be controlled"
        )
    begin = config.begin if options.begin is None else options.begin
    end = config.end if options.end is None else options.end
    if end is not None and end <= (begin or 0):
        raise InputError(
            f"the end, {end:g}, must come after the begin, {begin or 0:g}; one of them is from "
            f"{path}, so give both --begin and --end"
        )
    return replace(config, begin=begin, end=end)


def convert_sumo(
    name: str,
    config: Config,
    inputs: Inputs,
    options: ImportOptions,
    retiming: Retiming = AS_WRITTEN,
) -> tuple[Conversion, SumoNet]:
    end, retiming = config.end, replace(retiming, step=options.step, min_green=options.min_green)
    span = config.begin or 0.0, end or 0.0
    sumo_net = read_net(config.net, inputs.elements, span, retiming)
    trips = read_demand(config, inputs, sumo_net)
    running, span = sumo_net.schedule.running(*span), trips.span or span
    if sumo_net.schedule.running(*span) != running:  # the traffic comes under other programs
        sumo_net = read_net(config.net, inputs.elements, span, retiming)
        trips = read_demand(config, inputs, sumo_net)
    trips.notes += sumo_net.schedule.notes(*span)
    if retiming.yellow is not None:
        trips.note(f"Yellows last {retiming.yellow:g} s, whatever the own programs give them.")
    programs = {key: asdict(program) for key, program in sumo_net.programs.items()}
    source = {"simulator": "sumo", "programs": programs} | ({} if end is None else {"end": end})
    made = convert(name, sumo_net.city, trips, options, source)
    streets = find_streets(sumo_net, made.routes, made.timing, {*made.left_out, *made.ramps})
    named = replace(made.scenario, source={**made.scenario.source, "streets": asdict(streets)})
    return replace(made, scenario=named), sumo_net

"""Scenarios from the files of CityFlow and SUMO."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from monoenv.city.city import Trips
from monoenv.files.text import FilePath
from monoenv.files.xml_file import read_xml
from monoenv.importers.cityflow import read_flows, read_roadnet
from monoenv.importers.convert import ImportOptions, convert
from monoenv.scenario import Scenario
from monoenv.sumo.net import read_net
from monoenv.sumo.routes import ROOTS, read_demand


def name_from(path: FilePath) -> str:
    """Return a file's name without its endings, as a name for a scenario."""
    stem = Path(path).name.partition(".")[0]
    return "".join(c if c.isprintable() else "_" for c in stem).strip() or "network"


def _listed(paths: FilePath | Sequence[FilePath]) -> Sequence[FilePath]:
    return [paths] if isinstance(paths, str | os.PathLike) else paths


def import_cityflow(
    roadnet: FilePath,
    flows: FilePath | Sequence[FilePath],
    options: ImportOptions | None = None,
    *,
    name: str | None = None,
) -> Scenario:
    """Return the scenario for a CityFlow network. `source["notes"]` says what was assumed."""
    options = options or ImportOptions()
    city, trips = read_roadnet(roadnet), Trips(options.begin, options.end)
    for path in _listed(flows):
        read_flows(path, city, trips)
    return convert(name or name_from(roadnet), city, trips, options, {"simulator": "cityflow"})


def import_sumo(
    net: FilePath,
    routes: FilePath | Sequence[FilePath],
    options: ImportOptions | None = None,
    *,
    name: str | None = None,
) -> Scenario:
    """Return the scenario for a SUMO network. `source["notes"]` says what was assumed.

    Args:
        routes: Route files, and additional files with vehicle types, districts or programs.
    """
    options = options or ImportOptions()
    elements = [element for path in _listed(routes) for element in read_xml(path, ROOTS)]
    sumo_net = read_net(net, elements, (options.begin or 0, options.end or 0))
    trips = Trips(options.begin, options.end)
    read_demand(elements, sumo_net, trips)
    programs = {key: asdict(program) for key, program in sumo_net.programs.items()}
    source = {"simulator": "sumo", "programs": programs}
    return convert(name or name_from(net), sumo_net.city, trips, options, source)

"""Write the city of a count sheet into a folder."""

from dataclasses import astuple, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from monoenv.errors import InputError
from monoenv.files.atomic import refuse_overwriting, write_atomically
from monoenv.files.table import csv_text
from monoenv.files.text import FilePath, read_bytes
from monoenv.importers.counts.fit import Fit, by_turn, contradictions, fit_in_sumo
from monoenv.importers.counts.routes import Uncounted, propose, sample
from monoenv.importers.counts.sheet import read_counts
from monoenv.limits import MAX_SIMULATED_SECONDS, MAX_VEHICLES
from monoenv.progress import working
from monoenv.sumo.files.net import read_net

CONFIG, FIT = "city.sumocfg", "fit.csv"

_NET, _ROUTES = "city.net.xml", "city.rou.xml"
_FIT_COLUMNS = ("from", "to", "column", "counted_per_hour", "simulated_per_hour", "geh")


@dataclass(frozen=True)
class CountedCity:
    """A city that was written, with its `fit` in one run of SUMO under its own programs."""

    config: Path
    begin: float
    end: float
    vehicles: int
    fit: list[Fit]
    contradictions: list[str]
    notes: list[str]


def import_counts(
    net: FilePath, counts: FilePath, folder: FilePath, *, encoding: str | None = None
) -> CountedCity:
    """Write `folder/city.sumocfg` for a SUMO network and its turning counts, in CSV or `.xlsx`.

    Args:
        encoding: The code page of a CSV file that is not in Unicode.
    """
    for name in (_ROUTES, FIT, CONFIG):
        refuse_overwriting(Path(folder, name), [net, counts])
    network = read_net(net)
    found, notes = read_counts(counts, network, encoding)
    begin, end = min(own.begin for own in found), max(own.end for own in found)
    totals = {turn: sum(k.vehicles for k in own) for turn, own in by_turn(found).items()}
    if end - begin > MAX_SIMULATED_SECONDS or sum(totals.values()) > MAX_VEHICLES:
        raise InputError(
            f"{counts} passes the limit of {MAX_SIMULATED_SECONDS:,} s or of {MAX_VEHICLES:,} "
            "vehicles: keep the hours that you study"
        )
    settings = {
        "net-file": _NET,
        "route-files": _ROUTES,
        "begin": f"{begin:.10g}",
        "end": f"{end:.10g}",
    }
    lines = "".join(f'    <{key} value="{value}"/>\n' for key, value in settings.items())
    uncounted = Uncounted(network, list(totals))
    with TemporaryDirectory(prefix="monoenv-") as name:
        with working("building routes"):
            routes = sample(found, propose(totals, uncounted), Path(name))
        files = {_NET: read_bytes(net), _ROUTES: routes.encode()}
        files[CONFIG] = f"<configuration>\n{lines}</configuration>\n".encode()
        for file, content in files.items():
            Path(name, file).write_bytes(content)
        with working("SUMO runs them, to measure the fit"):
            fit = fit_in_sumo(found, Path(name, CONFIG))
    rows = [dict(zip(_FIT_COLUMNS, astuple(own), strict=True)) for own in fit]
    for file, content in ({FIT: csv_text(rows, decimals=2).encode()} | files).items():
        write_atomically(Path(folder, file), content)
    clashes = list(contradictions(found, uncounted))
    return CountedCity(
        Path(folder, CONFIG), begin, end, routes.count("<vehicle "), fit, clashes, notes
    )

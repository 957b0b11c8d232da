"""`monoenv import`: a scenario from CityFlow, SUMO or CSV files, or a city from counts."""

import shlex
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table
from rich.text import Text

from monoenv.cli import JsonOption, console, print_json
from monoenv.files.atomic import refuse_overwriting
from monoenv.files.lists import listed
from monoenv.importers import ImportOptions, import_cityflow, import_csv, import_sumo
from monoenv.importers.arrivals import WINDOW_SECONDS
from monoenv.importers.cityflow import read_config
from monoenv.importers.counts.city import CountedCity, import_counts
from monoenv.importers.counts.clock import clock_text
from monoenv.importers.counts.fit import GOOD_GEH
from monoenv.importers.simulators import name_from
from monoenv.progress import working
from monoenv.scenario import Scenario
from monoenv.scenario.file import save_scenario
from monoenv.scenario.streets import counted
from monoenv.sumo.files.inputs import files_of
from monoenv.systems import TrafficNetwork

app = typer.Typer(no_args_is_help=True)

_Output = Annotated[Path, typer.Option("--output", "-o", help="The scenario file to write.")]
_Window = Annotated[
    float,
    typer.Option(
        help="An entry's demand bound is its rate in its busiest window of these seconds."
    ),
]
_SaturationFlow = Annotated[
    float | None,
    typer.Option(help="Vehicles an hour of green, for each lane. By default, from the vehicles."),
]
_MinGreen = Annotated[float, typer.Option(help="The shortest green, in seconds.")]
_MaxRed = Annotated[
    float | None,
    typer.Option(
        help="The longest red, in seconds, or inf for no limit. By default 120, or the own "
        "program's longest red if that is longer."
    ),
]
_Estimate = Annotated[
    bool,
    typer.Option(
        "--estimate-tolerance",
        help="Give each turn ratio a tolerance that holds its value in every window.",
    ),
]
_Encoding = Annotated[str | None, typer.Option(help="A code page, such as cp1252.")]
_USUAL_FIT = 0.85
_Begin = Annotated[float | None, typer.Option(help="Leave out departures before this second.")]
_End = Annotated[float | None, typer.Option(help="Leave out departures from this second on.")]


def _finish(scenario: Scenario, output: Path, as_json: bool) -> None:
    save_scenario(scenario, output)
    network = scenario.system
    assert isinstance(network, TrafficNetwork)
    parts = {"link": network.links, "movement": network.movements, "junction": network.junctions}
    if as_json:
        sizes = {f"{noun}s": len(items) for noun, items in parts.items()}
        facts = {key: v for key, v in scenario.source.items() if not isinstance(v, dict)}
        print_json({"file": str(output), **sizes, "step_seconds": scenario.step_seconds, **facts})
        return
    out = console()
    out.print(f"Wrote {output}: {', '.join(counted(len(v), k) for k, v in parts.items())}.")
    if "vehicles" in scenario.source:
        kept, lost = scenario.source["vehicles"], scenario.source["left_out"]
        out.print(f"Vehicles: {kept + lost} in the files, {kept} imported.")
    for note in scenario.source.get("notes", ()):
        out.print(textwrap.fill(note, out.width, initial_indent="- ", subsequent_indent="  "))
    command = shlex.join(["monoenv", "capacity", str(output)])
    out.print(f"To see how much of this demand can be certified: {command}")


def _cityflow_files(given: Sequence[Path]) -> list[Path]:
    if len(given) > 1:
        return []
    roadnet, flows = read_config(given[0])
    return [roadnet, *flows]


def _command(
    importer: Callable[..., Scenario],
    first: str,
    others: str,
    named_in: Callable[[Sequence[Path]], Sequence[Path]],
) -> Callable[..., None]:
    """Return an import command. `named_in` finds the files that the given ones lead to."""

    def command(
        network: Annotated[Path, typer.Argument(help=first)],
        output: _Output,
        traffic: Annotated[list[Path] | None, typer.Argument(help=others)] = None,
        step: Annotated[float, typer.Option(help="Seconds in a step.")] = ImportOptions.step,
        window: _Window = WINDOW_SECONDS,
        saturation_flow: _SaturationFlow = None,
        min_green: _MinGreen = ImportOptions.min_green,
        max_red: _MaxRed = None,
        begin: _Begin = None,
        end: _End = None,
        estimate_tolerance: _Estimate = False,
        as_json: JsonOption = False,
    ) -> None:
        files = listed([network, *(traffic or ())]) or [network]
        if output.exists():
            refuse_overwriting(output, [*files, *named_in(files)])
        options = ImportOptions(
            step, window, saturation_flow, min_green, begin, end, max_red, estimate_tolerance
        )
        with working(f"importing {files[0]}"):
            scenario = importer(files[0], files[1:], options, name=name_from(output))
        _finish(scenario, output, as_json)

    return command


app.command("cityflow", help="Import a CityFlow config, or a roadnet and its flows.")(
    _command(
        import_cityflow,
        "The config, or the roadnet file.",
        "Flow files, with spaces or commas between.",
        _cityflow_files,
    )
)
app.command("sumo", help="Import a SUMO configuration, or a network and its traffic.")(
    _command(
        import_sumo,
        "The .sumocfg, or the .net.xml file.",
        "Route and additional files, with spaces or commas between.",
        files_of,
    )
)


@app.command("csv")
def tables(
    links: Annotated[Path, typer.Argument(help="id, max_outflow, capacity, junction, phases")],
    movements: Annotated[Path, typer.Argument(help="source, target, turn_ratio")],
    demand: Annotated[Path, typer.Argument(help="link, demand; or link, begin, end, vehicles")],
    output: _Output,
    step: Annotated[float | None, typer.Option(help="Seconds in a step.")] = None,
    window: _Window = WINDOW_SECONDS,
    encoding: _Encoding = None,
    as_json: JsonOption = False,
) -> None:
    """Import tables of links, movements and demand."""
    refuse_overwriting(output, [links, movements, demand])
    scenario = import_csv(
        links,
        movements,
        demand,
        name=name_from(output),
        step=step,
        window=window,
        encoding=encoding,
    )
    _finish(scenario, output, as_json)


def _show_fit(city: CountedCity) -> None:
    out, good = console(), sum(own.geh < GOOD_GEH for own in city.fit)
    wide = any(own.column for own in city.fit)
    table = Table(*["Column"] * wide, "From", "To", box=None, pad_edge=False)
    for heading in ("Counted", "In SUMO", "GEH"):
        table.add_column(heading, justify="right")
    for own in city.fit:
        figures = f"{own.counted:,.0f}", f"{own.simulated:,.0f}", f"{own.geh:.1f}"
        table.add_row(*map(Text, (*[own.column] * wide, own.source, own.target, *figures)))
    span = f"from {clock_text(city.begin)} to {clock_text(city.end)}"
    out.print(f"Wrote {city.config}: {counted(city.vehicles, 'vehicle')} {span}.")
    out.print(table)
    out.print(
        f"Flows are in vehicles an hour. GEH is under {GOOD_GEH:g} on {good} of "
        f"{counted(len(city.fit), 'movement')} ({good / len(city.fit):.0%}). "
        f"The usual aim is {_USUAL_FIT:.0%}."
    )
    if good < _USUAL_FIT * len(city.fit):
        out.print("SUMO does not carry these counts: check the lanes and the own programs.")
    for line in *(f"Contradiction: {words}" for words in city.contradictions), *city.notes:
        out.print(line)
    out.print(f"To study it: {shlex.join(['monoenv', 'bench', str(city.config)])}")


@app.command("counts")
def counts(
    network: Annotated[Path, typer.Argument(help="SUMO's .net.xml file.")],
    sheet: Annotated[
        Path,
        typer.Argument(
            help="CSV or .xlsx: begin, end, from, to, vehicles; or junction, begin, end, NBL, ..."
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder of the city.")],
    encoding: _Encoding = None,
    as_json: JsonOption = False,
) -> None:
    """Write a city for SUMO from a network and turning counts, and say how well it fits them."""
    city = import_counts(network, sheet, output, encoding=encoding)
    if as_json:
        print_json(asdict(city) | {"config": str(city.config)})
    else:
        _show_fit(city)

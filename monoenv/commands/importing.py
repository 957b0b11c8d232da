"""`monoenv import`: make a scenario file from CityFlow, SUMO or CSV files."""

import shlex
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from monoenv.cli import JsonOption, console, print_json
from monoenv.files.atomic import refuse_overwriting
from monoenv.files.lists import listed
from monoenv.importers import ImportOptions, import_cityflow, import_csv, import_sumo
from monoenv.importers.arrivals import WINDOW_SECONDS
from monoenv.importers.cityflow import read_config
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
    encoding: Annotated[str | None, typer.Option(help="A code page, such as cp1252.")] = None,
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

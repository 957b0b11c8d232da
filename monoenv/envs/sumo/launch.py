"""Start SUMO on a city, so that no option of its outputs changes what we measure."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from shutil import move
from tempfile import TemporaryDirectory
from typing import Literal
from xml.sax.saxutils import quoteattr

from monoenv.envs.sumo.actuation import warn_of_detectors, with_actuated
from monoenv.envs.sumo.city import DETECTORS, OWN_ADDITIONAL, SumoCity
from monoenv.envs.sumo.fixed_time import plans_for, with_plans
from monoenv.scenario.streets import WALKER
from monoenv.sumo.run.dropped import removes
from monoenv.sumo.run.session import Session

Programs = Literal["agent", "own", "actuated", "webster", "coordinated"]

DECIMALS = 2
"""Those of SUMO's statistics, unless its `precision` is set."""

_TRIP_OUTPUTS = {"tripinfo-output", "tripinfo", "configuration-file"}
_OVERRULED = {
    # A configuration that is read for its outputs must not make SUMO wait for others, or race.
    "num-clients": "1",
    "threads": "1",
    "device.rerouting.threads": "0",
    # Every trip is measured, with no draw from the numbers that hand out the other devices.
    "device.tripinfo.probability": "1",
    "device.tripinfo.deterministic": "true",
    "route-steps": "0",
}


def _inputs(city: SumoCity, programs: Programs) -> tuple[dict[str, bytes], dict[str, str]]:
    files, staged = dict(city.files), dict(city.staged)
    if programs != "agent" and OWN_ADDITIONAL in files:
        staged["additional-files"] = OWN_ADDITIONAL
    if programs == "actuated":
        names = staged["net-file"], staged["additional-files"]
        files |= {name: with_actuated(files[name], city.fixed, city.actuated) for name in names}
        warn_of_detectors(city.digest, *(files[name] for name in names))
    elif programs in city.planning.settings:
        net, own = files[staged["net-file"]], staged["additional-files"]
        plans = plans_for(city.planning, programs, net, city.demand_scale, city.digest)
        states = [name for name in staged.get("load-state", "").split(",") if name]
        made = with_plans(city.planning, plans, city.begin, files[own], [files[s] for s in states])
        files.update(zip((own, *states), made, strict=True))
    return files, staged


def _collect(folder: Path, record: Path) -> None:
    for path in list(filter(Path.is_file, folder.rglob("*"))):
        move(path, record)


def _output(record: Path, options: Mapping[str, str], held: ExitStack) -> Path:
    """SUMO changes the name of each output, so it writes each of ours in a folder of its own."""
    folder = Path(held.enter_context(TemporaryDirectory(prefix="monoenv-")))
    held.callback(_collect, folder, record)
    name = f"{options.get('output-prefix', '')}record{options.get('output-suffix', '')}.xml"
    inner = folder.joinpath(*["in"] * name.count(".."))
    Path(f"{inner}/{name}").parent.mkdir(parents=True, exist_ok=True)
    return inner / "record.xml"


def _options(city: SumoCity, seed: int, factor: float, recorded: bool) -> dict[str, str]:
    options = {**city.options, **_OVERRULED}
    counted = recorded and city.mixed  # by a `Census`
    if counted or removes(options, city.thinned):  # only then, since it shows in a saved state
        options["keep-after-arrival"] = str(city.step + city.tick)
    if recorded and WALKER in city.classes and not options.keys() & _TRIP_OUTPUTS:
        options["tripinfo-output"] = "NUL"  # or SUMO keeps no statistics of walks
    options |= {"begin": str(city.begin), "end": str(city.end), "seed": str(seed)}
    options["scale"] = str(float(options["scale"]) * factor)
    least = DECIMALS + bool(round(city.tick * 1000) % 10)  # as each tick's time needs
    if (own := options.get("precision", "0")).isdecimal():
        options["precision"] = str(max(int(own), least))
    if recorded and options.get("output.format", "xml") != "xml":
        warnings.warn(
            "the record of the lights must be XML, so output.format is ignored: "
            f"end the names of your outputs with .{options['output.format']}",
            stacklevel=2,
        )
        options["output.format"] = "xml"
    return options


def launch(
    city: SumoCity,
    seed: int,
    factor: float,
    programs: Programs,
    record: Path | None,
    passages: Path | None,
    gui: bool,
    traci: bool,
) -> Session:
    """SUMO reads all its inputs at once, so they are gone before its first step.

    Args:
        record: Where SUMO's record of the lights is, once the session is closed.
        passages: With that, where its record of the stop lines is.
    """
    files, staged = _inputs(city, programs)
    options = {"start": "true", "quit-on-end": "true"} if gui else {}
    options |= _options(city, seed, factor, record is not None)
    with (
        TemporaryDirectory(prefix="monoenv-", ignore_cleanup_errors=True) as folder,
        ExitStack() as held,
    ):
        if city.installed:
            staged["additional-files"] += f",{DETECTORS}"
        if record is not None:
            lights = quoteattr(str(_output(record, options, held)))
            text = f'<timedEvent type="SaveTLSSwitchStates" dest={lights}/>'
            text += city.stop_lines.loops(_output(passages, options, held)) if passages else ""
            files["record.xml"] = f"<additional>{text}</additional>".encode()
            staged["additional-files"] += ",record.xml"
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        for key, names in staged.items():
            options[key] = ",".join(str(Path(folder, name)) for name in names.split(","))
        return Session(options, gui=gui, traci=traci, held=held.pop_all())

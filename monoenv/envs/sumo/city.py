"""A SUMO city with its imported model: all that an episode needs, and no running SUMO."""

import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Self

from monoenv.envs.sumo.actuation import Fixed, fixed_programs
from monoenv.envs.sumo.fixed_time import Planning, planning_for
from monoenv.envs.sumo.own_rules import OWN_RULES, read_detectors, read_weights, with_max_wait
from monoenv.errors import InputError, unknown
from monoenv.files.cache import digest_of
from monoenv.files.lists import listed, split_list
from monoenv.files.text import FilePath, read_bytes
from monoenv.importers.approaches import find_approaches, movements_used
from monoenv.importers.convert import ImportOptions
from monoenv.importers.detectors import place_detectors
from monoenv.importers.simulators import convert_sumo, importable, name_from
from monoenv.importers.uncontrolled import uncontrolled
from monoenv.numeric import amount
from monoenv.progress import working
from monoenv.recent import remembered
from monoenv.scenario import Scenario
from monoenv.scenario.streets import CAR, WALKER
from monoenv.sensing.approaches import Approaches
from monoenv.sensing.detectors import Detectors
from monoenv.sensing.installed import Installed
from monoenv.sensing.lanes import edge_of
from monoenv.sensing.sensor import UNSEEN
from monoenv.signals.limits import WAIT, Limits, read_limits
from monoenv.signals.meter import MeterRules
from monoenv.signals.retiming import Retiming, rounded_up
from monoenv.signals.rules import SignalRules
from monoenv.signals.timing import USUAL_MAX_RED
from monoenv.sumo.demand.produced import with_end, without_late_ends
from monoenv.sumo.demand.vehicle_types import CLASSES
from monoenv.sumo.files.actuated import TUNED, actuated_settings
from monoenv.sumo.files.arguments import number, with_arguments
from monoenv.sumo.files.config import (
    INPUT_OPTIONS,
    Config,
    from_saved_state,
    is_config,
    read_config,
)
from monoenv.sumo.files.copies import copy_inputs, outputs_of, unswitched
from monoenv.sumo.files.inputs import PERSONS, Inputs, read_inputs
from monoenv.sumo.files.origin import origin_of
from monoenv.sumo.run.outputs import named_by
from monoenv.sumo.run.process import find_sumo, sumo_version
from monoenv.sumo.study.passages import StopLines, find_stop_lines
from monoenv.systems import TrafficNetwork

STEP = 10.0
OWN_ADDITIONAL, DETECTORS = "own.xml", "detectors.xml"
OPTIONS = (
    *(option.name for option in fields(ImportOptions)),
    "yellow",
    "sumo_args",
    "actuated",
    "recall",
    *OWN_RULES,
)

_UNREPEATABLE = re.compile(r"random|(.*\.)?threads")
_OF_EVERY_OUTPUT = ("output-prefix", "output-suffix", "output.format", "precision")
_OF_THE_START = ("load-state", "load-state.offset")
_DRAIN = 3 * 3600.0  # the most seconds after the last departure, if there is no end
_STEPS = (10.0, 9.0, 8.0, 7.0, 6.0, 5.0)  # those that a refusal of `max_wait` may advise
_KEPT = 4
_cities: dict[str, "_Import"] = {}


@dataclass(frozen=True, eq=False)
class SumoCity:
    """It names no file that it needs, unless it keeps its outputs, so it can run on any machine.

    Attributes:
        given: The paths and the options that it was opened with, as plain data.
        files: The content of SUMO's inputs, by their names in `staged`.
        staged: The options that name those.
        options: SUMO's other options.
        begin: SUMO's second at step 0.
        open_ended: Whether an episode ends when the streets are empty, if that is before `end`.
        fixed: The programs that `programs="actuated"` changes, with the settings `actuated`.
        planning: What the programs "webster" and "coordinated" are made from.
        uncontrolled: The signals that keep their own programs, each with the reason.
        thinned: Whether it has calibrators or vaporizers, which remove vehicles.
        outputs: The files that SUMO writes, before any prefix.
        recall: Whether the red limit holds also for a movement at which no one is.
        meters: Their rates follow the signals' stages in an action.
        merges: The lanes on which each one's traffic has joined the fast road.
        roads: The lanes of each edge, with their metres.
        classes: Those of the road users in its files.
        weights: The people that a road user of each class stands for, if not one.
        installed: The only detectors that it has, if they were given.
    """

    scenario: Scenario
    given: Mapping[str, Any]
    files: Mapping[str, bytes] = field(repr=False)
    staged: Mapping[str, str]
    options: Mapping[str, str]
    begin: float
    end: float
    rules: tuple[SignalRules, ...] = field(repr=False)
    detectors: Detectors = field(repr=False)
    approaches: Approaches = field(repr=False)
    demand_scale: float = 1.0
    uncontrolled: Mapping[str, str] = field(default_factory=dict)
    thinned: bool = False
    open_ended: bool = False
    fixed: tuple[Fixed, ...] = field(default=(), repr=False)
    actuated: Mapping[str, float] = field(default_factory=lambda: dict(TUNED))
    planning: Planning = field(default_factory=Planning, repr=False)
    outputs: tuple[Path, ...] = field(default=(), repr=False)
    recall: bool = False
    meters: tuple[MeterRules, ...] = field(default=(), repr=False)
    merges: tuple[tuple[str, ...], ...] = field(default=(), repr=False)
    roads: Mapping[str, Mapping[str, float]] = field(default_factory=dict, repr=False)
    classes: tuple[str, ...] = ()
    limits: Limits = field(default_factory=Limits)
    weights: Mapping[str, float] = field(default_factory=dict)
    installed: Installed | None = field(default=None, repr=False)
    stop_lines: StopLines = field(default_factory=StopLines, repr=False)

    @property
    def controlled(self) -> tuple[SignalRules | MeterRules, ...]:
        """In the order of an action."""
        return *self.rules, *self.meters

    @property
    def step(self) -> float:
        return self.controlled[0].step

    @property
    def mixed(self) -> bool:
        """Whether there may be other vehicles than cars."""
        return not {*self.classes, *self.weights, *self.limits.watched(WAIT)} <= {CAR, WALKER}

    @property
    def tick(self) -> float:
        """SUMO's own step."""
        return self.controlled[0].tick

    @property
    def steps(self) -> int:
        return math.ceil((self.end - self.begin) / self.step - 1e-9)

    @cached_property
    def counted_lanes(self) -> dict[str, int]:
        """For each signal, the number that the detectors give one of the lanes that end at it."""
        counted, approaches = self.detectors.lanes, self.approaches
        pairs = zip(approaches.tables.lines.signal.tolist(), approaches.names, strict=True)
        found = {self.rules[c].name: counted[lane] for c, lane in pairs if lane in counted}
        return {rules.name: found.get(rules.name, UNSEEN) for rules in self.rules}

    @cached_property
    def digest(self) -> str:
        """Of all that SUMO is given, and of the rules in seconds."""
        rules = [(rule.min_green, rule.max_red, rule.program) for rule in self.controlled]
        return digest_of(
            self.files.values(),
            self.options,
            self.begin,
            self.end,
            rules,
            self.actuated,
            self.recall,
            *filter(None, (self.limits, self.weights)),
        )

    def with_scenario(self, scenario: Scenario) -> Self:
        return replace(self, scenario=scenario)

    def with_demand(self, scale: float) -> Self:
        """Scale SUMO's traffic, and the model's demand with it."""
        scenario, own = self.scenario.with_demand(scale), float(self.options["scale"])
        options = {**self.options, "scale": str(own * scale)}
        total = self.demand_scale * scale
        return replace(self, scenario=scenario, options=options, demand_scale=total)


class _Import(NamedTuple):
    """A city, and the digest of each file that it was made from.

    Only a reading of the files finds those that they include, so no key can cover them.
    """

    city: SumoCity
    digests: dict[Path, str]

    def is_current(self) -> bool:
        try:
            return _digests(self.digests) == self.digests
        except InputError:
            return False


def _digests(paths: Iterable[Path]) -> dict[Path, str]:
    return {path.absolute(): digest_of([read_bytes(path)]) for path in paths}


def names_a_city(given: object) -> bool:
    """Whether this is a city in SUMO, as against a scenario of the model."""
    named = isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".sumocfg"
    return named or isinstance(given, SumoCity)


def leaves_meters_green(scenario: Scenario) -> bool:
    """Whether a city's model may have been imported with `meters=False`, to some effect."""
    if not isinstance(network := scenario.system, TrafficNetwork):
        return False
    return not network.meters and any(len(own.phases) == 1 for own in network.junctions)


def _import_options(given: Mapping[str, Any], tick: float) -> ImportOptions:
    options = ImportOptions(**{"step": STEP, "meters": True, **given})
    if abs(rounded_up(options.step, tick) - options.step) > 1e-6:
        raise InputError(
            f"the step, {options.step:g} s, must be a multiple of SUMO's own, {tick:g} s"
        )
    return replace(options, min_green=rounded_up(options.min_green, tick))


def _staged(
    config: Config, inputs: Inputs, lights: set[str], outputs: bool
) -> tuple[dict[str, bytes], dict[str, str]]:
    due = without_late_ends(inputs.elements, config.end)
    elements = [with_end(element, config.begin or 0.0, config.end) for element in due]
    controlled = unswitched(elements, lights)
    with TemporaryDirectory(prefix="monoenv-") as name:
        folder, files = Path(name), {}
        if controlled != elements:
            own = copy_inputs(config, elements, folder, outputs=outputs)["additional-files"]
            files[OWN_ADDITIONAL] = (folder / own).read_bytes()
        options = copy_inputs(config, controlled, folder, outputs=outputs)
        return files | {path.name: path.read_bytes() for path in sorted(folder.iterdir())}, options


def _built(
    path: Path,
    config: Config,
    inputs: Inputs,
    options: ImportOptions,
    retiming: Retiming,
    outputs: bool,
) -> SumoCity:
    made, net = convert_sumo(name_from(path), config, inputs, options, retiming)
    origin, scenario = origin_of(made.scenario), made.scenario
    begin = origin.begin
    end = config.end or begin + (scenario.episode_steps + _DRAIN // origin.step) * origin.step
    tick, least = retiming.tick or 1.0, options.min_green
    times, used = (origin.step, tick, least), movements_used(net, made)
    rules = tuple(
        SignalRules(name, net.programs[name], timing, *times, used_by=used[name])
        for name, timing in made.timing.items()
    )
    max_red = options.max_red or USUAL_MAX_RED
    ours = {*made.timing, *made.ramps}
    files, staged = _staged(replace(config, begin=begin), inputs, ours, outputs)
    named = {key: text for key, text in staged.items() if text.split(",")[0] in files}
    rest = {k: v for k, v in staged.items() if k not in named and not _UNREPEATABLE.fullmatch(k)}
    sensing = (
        place_detectors(net, made, origin.step),
        find_approaches(net, made, rules, origin.step),
    )
    roads: dict[str, dict[str, float]] = {edge: {} for edge in net.ends}
    for lane in net.graph.lanes.values():
        roads.get(edge_of(lane.id), {})[lane.id] = lane.length
    walks = any(element.tag in PERSONS for element in inputs.elements)
    return replace(
        SumoCity(scenario, {}, files, named, rest, begin, end, rules, *sensing),
        uncontrolled=uncontrolled(config.net, net, made),
        thinned=any(element.tag in ("calibrator", "vaporizer") for element in inputs.elements),
        open_ended=config.end is None,
        fixed=tuple(
            own for own in fixed_programs(net) if own.logic.text("id") not in made.left_out
        ),
        meters=tuple(MeterRules(name, net.programs[name], *times, max_red) for name in made.ramps),
        merges=tuple(tuple(k.id for k in net.lanes[r.merge].values()) for r in made.ramps.values()),
        roads=roads,
        stop_lines=find_stop_lines(net, {*ours, *made.left_out}),
        classes=tuple(sorted({*made.trips.routes, *[WALKER] * walks})),
        planning=planning_for(net, made, tick, least),
        outputs=(*{*outputs_of([*inputs.elements, *net.schedule.programs()])},) if outputs else (),
    )


def _imported(
    path: Path, config: Config, options: ImportOptions, retiming: Retiming, outputs: bool
) -> SumoCity:
    if not config.net.is_file():
        raise InputError(f"there is no file {config.net}")
    named = (split_list(config.options.get(k, "")) for k in sorted(INPUT_OPTIONS))
    digests = _digests([config.net, *config.files, *filter(Path.is_file, chain(*named))])

    @working(f"importing {path}")
    def build() -> _Import:
        inputs = read_inputs(config.files)
        every = _digests(inputs.paths) | digests
        return _Import(_built(path, config, inputs, options, retiming, outputs), every)

    facts = path.absolute(), config, asdict(options), retiming, outputs, sumo_version()
    key = digest_of((), digests, *facts)
    return remembered(_cities, key, build, _KEPT, module=__name__, holds=_Import.is_current).city


def _with_other_steps(
    city: SumoCity, imported: Callable[[float], SumoCity]
) -> Iterator[Sequence[SignalRules]]:
    """The time for turns to leave a junction depends on the step, so each needs its own import."""
    for step in _STEPS:
        with suppress(InputError):
            if step != city.step:
                yield imported(step).rules


def _with_own_rules(
    city: SumoCity, given: Mapping[str, Any], imported: Callable[[float], SumoCity]
) -> SumoCity:
    """A detector may fail unnoticed, so with `detectors` the red limit waits for no call."""
    limits = read_limits(given, city.roads, CLASSES, min(city.steps, city.scenario.episode_steps))
    others = _with_other_steps(city, imported)
    rules, meters = with_max_wait(city.rules, city.meters, limits.max_wait, others)
    weights = read_weights(given.get("weights", {}))
    city = replace(city, rules=rules, meters=meters, limits=limits, weights=weights)
    if "detectors" not in given:
        return city
    where = city.roads, city.approaches, city.merges, city.files[city.staged["additional-files"]]
    installed, file = read_detectors(given["detectors"], *where)
    return replace(city, installed=installed, files={**city.files, DETECTORS: file}, recall=True)


def _as_data(city: SumoCity, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords `OWN_RULES` as a file can hold them."""
    limits, path = city.limits, given.get("detectors")
    formulas, place = list(map(str, limits.formulas)), path and str(Path(path).absolute())
    values = limits.max_wait, limits.max_queue, formulas, city.weights, place
    return dict(zip(OWN_RULES, values, strict=True))


def open_city(
    config: FilePath | Sequence[FilePath],
    *,
    yellow: float | None = None,
    sumo_args: Sequence[str] = (),
    outputs: bool = False,
    actuated: Mapping[str, float] | None = None,
    recall: bool = False,
    **import_options: Any,
) -> SumoCity:
    """Import a city, or take it from the cache. The arguments are those of `SumoEnv`."""
    if not isinstance(config, str | os.PathLike | list | tuple) or not listed(config):
        raise InputError(f'give the path of a SUMO city, as config="city.sumocfg", not {config!r}')
    if isinstance(sumo_args, str) or not isinstance(sumo_args, Sequence):
        raise InputError(f'sumo_args is a list of words, as in ["--scale", "2"], not {sumo_args!r}')
    if unknowns := import_options.keys() - set(OPTIONS):
        raise unknown("option", min(unknowns), OPTIONS)
    own_rules = {key: import_options.pop(key) for key in OWN_RULES if key in import_options}
    own_rules = {key: value for key, value in own_rules.items() if value is not None}
    if not isinstance(recall, bool):
        raise InputError(f"recall is True or False, not {recall!r}")
    settings = actuated_settings({} if actuated is None else actuated)
    find_sumo()
    paths, words = listed(config), list(map(str, sumo_args))
    read, arguments = with_arguments(read_config(paths), words)
    start = {key: arguments.pop(key) for key in _OF_THE_START if key in arguments}
    read = replace(read, options={**read.options, **start})
    lengths = {"step-length": "1", **read.options, **arguments}
    tick = amount(number(lengths, "step-length"), "SUMO's step-length", positive=True)
    options = _import_options(import_options, tick)
    read = from_saved_state(importable(read, options, paths[0]))
    seconds = None if yellow is None else amount(yellow, "yellow", positive=True)

    def imported(step: float) -> SumoCity:
        own = _import_options(import_options | {"step": step}, tick)
        return _imported(paths[0], read, own, Retiming(seconds, tick), outputs)

    city, written = imported(options.step), named_by(arguments)
    if outputs and is_config(paths[0]) and os.access(paths[0].parent, os.W_OK):
        own = {key: read.outputs[key] for key in _OF_EVERY_OUTPUT if key in read.outputs}
        own |= {"configuration-file": str(paths[0].absolute()), "random": "false"}
        arguments = own | arguments
        written = named_by(read.outputs, paths[0].absolute().parent) | written
    city = replace(city, outputs=(*city.outputs, *chain(*written.values())), recall=recall)
    city = _with_own_rules(city, own_rules, imported)
    given = {"config": [str(path.absolute()) for path in paths], **import_options}
    given |= {"yellow": yellow, "sumo_args": words, "actuated": actuated and dict(actuated)}
    given |= _as_data(city, own_rules) | {"signals": list(options.signals or ())}
    given["recall"] = recall or None
    given = {key: value for key, value in given.items() if value not in (None, [], {})}
    return replace(city, given=given, options={**city.options, **arguments}, actuated=settings)

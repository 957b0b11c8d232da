"""What a SUMO run consists of, from a `.sumocfg` or from a list of files."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote

from monoenv.errors import InputError
from monoenv.files.lists import listed, split_list
from monoenv.files.text import FilePath
from monoenv.files.xml_file import Element, read_root, read_xml, root_of
from monoenv.sumo.files.times import seconds

_SYNONYMS = {
    "n": "net-file",
    "net": "net-file",
    "r": "route-files",
    "routes": "route-files",
    "a": "additional-files",
    "additional": "additional-files",
    "w": "weight-files",
    "weights": "weight-files",
    "x": "weight-attribute",
    "measure": "weight-attribute",
    "b": "begin",
    "e": "end",
    "s": "route-steps",
    "srand": "seed",
    "abs-rand": "random",
    "carfollow.model": "default.carfollowmodel",
    "with-taz": "device.rerouting.with-taz",
    "routing-threads": "device.rerouting.threads",
    "device.fcd-replay.file": "device.fcd-replay.files",
}
INPUT_OPTIONS = frozenset(
    {"weight-files", "load-state", "device.fcd-replay.files", "phemlight-path"}
    | {"astar.all-distances", "astar.landmark-distances"}
)
"""The options, besides the network, routes and additional files, that name files to read."""

# Outputs, reports, the window and remote control.
_NO_EFFECT = re.compile(
    r"""(?x) .*output.* | (save-|write-|netstate|dump-|gui-|window-|xml-validation|log).* | .*-log.*
    | (vehroutes|personroutes|tripinfo|personinfo|summary|person-fcd|ndump|precision|game)(\..*)?
    | (person-)?device\.(ssm|fcd|emissions|tripinfo|vehroute|btsender|btreceiver)\..*
    | device\.toc\.file | pedestrian\.jupedsim\.(wkt|py).* | .*-warnings | tls\..*show-detectors
    | human-readable-time | verbose | print-options | help | version | language | configuration.*
    | remote-port | num-clients | quit-on-end | start | delay | breakpoints | demo | selection-file
    | (edge)?data-files | alternative-net-file | disable-textures | registry-viewport
    | tracker-interval | [cCHvVXWltgQGSdBmNDT]"""
)
_VARIABLE = re.compile(r"\$\{(.+?)\}")


@dataclass(frozen=True)
class Config:
    """SUMO's inputs.

    Attributes:
        files: The route and additional files, in the order in which SUMO loads them.
        scale: The multiple of the files' demand that runs.
        options: The other options that can change traffic, by SUMO's names without dashes.
        places: The file and line that set each of them.
        outputs: The options that cannot change traffic.
    """

    net: Path
    files: tuple[Path, ...] = ()
    begin: float | None = None
    end: float | None = None
    scale: float = 1.0
    options: Mapping[str, str] = field(default_factory=dict)
    places: Mapping[str, str] = field(default_factory=dict)
    outputs: Mapping[str, str] = field(default_factory=dict, repr=False, compare=False)


def is_true(value: str) -> bool:
    return value.lower() in ("true", "1", "yes", "on", "t", "x")


def main_name(option: str) -> str:
    return _SYNONYMS.get(option, option).replace(".routing.", ".rerouting.")


def _settings(elements: Iterable[Element]) -> Iterator[Element]:
    """Yield each option that has a value, under its main name and with the value under that."""
    for element in elements:
        yield from _settings(element.children)
        if value := element.get("value") or element.get("v") or "".join(element.content).strip():
            name = main_name(element.tag)
            value = _VARIABLE.sub(lambda match: os.environ.get(match[1], ""), value)
            yield Element(name, {name: value}, element.path, element.line)


def _paths(setting: Element | None) -> list[Path]:
    if setting is None:
        return []
    folder, paths = Path(setting.path).parent, []
    text = re.sub(r"(^|,)\s*~(?=/)", lambda m: f"{m[1]}{Path.home()}", setting.get(setting.tag))
    for path in split_list(text, folder):
        readings = (path, Path(unquote(str(path))), Path(str(path).replace("\\", "/")))
        if not (found := next(filter(os.path.exists, readings), None)):
            raise setting.error(f"there is no file {path}")
        paths.append(found)
    return paths


def _read_file(path: Path) -> Config:
    settings: dict[str, Element] = {}
    outputs = {}
    for setting in _settings(read_xml(path, None)):
        if _NO_EFFECT.fullmatch(setting.tag):
            outputs[setting.tag] = setting.get(setting.tag)
        elif setting.tag in settings:
            raise setting.error(f"it is already set in line {settings[setting.tag].line}")
        else:
            settings[setting.tag] = setting
    places = {name: setting.place for name, setting in settings.items()}
    nets = _paths(settings.pop("net-file", None))
    if len(nets) != 1:
        raise InputError(f'{path} must name one network, as in <net-file value="city.net.xml"/>')
    files = [
        p for key in ("additional-files", "route-files") for p in _paths(settings.pop(key, None))
    ]
    first, last, scale = (settings.pop(key, None) for key in ("begin", "end", "scale"))
    begin = seconds(first, "begin") if first else None
    end = seconds(last, "end") if last and not last.get("end").startswith("-") else None
    if last and end is not None and end <= (begin or 0):
        raise last.error(f"{end:g} must come after the begin, {begin or 0:g}")
    options = {
        name: ",".join(str(p.absolute()) for p in _paths(setting))
        if name in INPUT_OPTIONS
        else setting.get(name)
        for name, setting in settings.items()
    }
    factor = scale.number("scale") if scale else 1.0
    return Config(nets[0], tuple(files), begin, end, factor, options, places, outputs)


def is_config(path: Path) -> bool:
    return path.suffix.lower() == ".sumocfg" or root_of(path).lower().endswith("configuration")


def read_config(given: FilePath | Sequence[FilePath]) -> Config:
    """Read a `.sumocfg` or a network, and then any more files. Each may be a list with commas."""
    if not (paths := listed(given)):
        raise InputError("name a .sumocfg file, or a network and its route files")
    first, *others = paths
    if is_config(first):
        config = _read_file(first)
        return replace(config, files=(*config.files, *others))
    return Config(first, tuple(others))


def from_saved_state(config: Config) -> Config:
    """Return the configuration with the begin at which SUMO's clock really starts.

    That is the time of the state, whatever the begin says, unless the state has an offset.
    """
    paths = split_list(config.options.get("load-state", ""))
    if not paths or (config.begin is not None and "load-state.offset" in config.options):
        return config
    begin = seconds(read_root(paths[0]), "time")
    if config.end is not None and config.end <= begin:
        raise InputError(
            f"the end, {config.end:g}, must come after {begin:g}, the time of {paths[0]}"
        )
    return replace(config, begin=begin)

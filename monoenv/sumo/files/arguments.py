"""SUMO's command line, as users add to it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from monoenv.errors import InputError
from monoenv.files.lists import split_list
from monoenv.files.xml_file import Element
from monoenv.sumo.files.config import Config, main_name
from monoenv.sumo.files.times import seconds

_OPTION = re.compile(r"--?([A-Za-z][\w.-]*)(?:=(.*))?", re.DOTALL)
_FALSE = ("false", "0", "no", "off", "f", "-")
_REFUSED = {
    "c|configuration(-file)?|net-file|route-files": "name the city's files in the configuration",
    "remote-port|num-clients": "the env makes its own connection",
    "random|(.*\\.)?threads": "one seed must give one episode",
    "tls\\.all-off": "with no signal on, nothing can be controlled",
}


def named_options(words: Sequence[str]) -> dict[str, str]:
    """Return the options by their main names.

    >>> named_options(["--time-to-teleport", "-1", "-b=5", "--no-warnings"])
    {'time-to-teleport': '-1', 'begin': '5', 'no-warnings': 'true'}
    """
    options: dict[str, str] = {}
    waiting = None
    for word in words:
        if option := _OPTION.fullmatch(word):
            name, value = main_name(option[1]), option[2]
            options[name], waiting = ("true", name) if value is None else (value, None)
        elif waiting is None:
            raise InputError(f"sumo_args: {word!r} is neither an option nor the value of one")
        else:
            options[waiting], waiting = word, None
    for name, value in options.items():
        for pattern, reason in _REFUSED.items():
            if re.fullmatch(pattern, name) and value.lower() not in _FALSE:
                raise InputError(f"sumo_args: {name} cannot be set, because {reason}")
    return options


def number(options: dict[str, str], name: str) -> float:
    return seconds(Element(name, options, Path("sumo_args"), 1), name)


def with_arguments(config: Config, words: Sequence[str]) -> tuple[Config, dict[str, str]]:
    """Put the options that the import must know into the configuration, and return the rest.

    Additional files are added to the configuration's own.
    """
    options = named_options(words)
    if {**config.options, **options}.get("mesosim", "false").lower() not in _FALSE:
        raise InputError('detectors need vehicles on lanes: give sumo_args=["--mesosim", "false"]')
    own = {path.resolve() for path in config.files}
    more = (p for p in split_list(options.pop("additional-files", "")) if p.resolve() not in own)
    config = replace(config, files=(*config.files, *more))
    if options.get("end", "").startswith("-"):
        config = replace(config, end=None)
        del options["end"]
    for name in options.keys() & {"begin", "end", "scale"}:
        config = replace(config, **{name: number(options, name)})  # type: ignore[arg-type]
        del options[name]
    return config, options

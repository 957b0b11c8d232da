"""A saved state of SUMO, which moves the start of a run."""

from dataclasses import replace

from monoenv.errors import InputError
from monoenv.files.lists import split_list
from monoenv.files.xml_file import read_root
from monoenv.sumo.files.config import Config
from monoenv.sumo.files.programs import seconds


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

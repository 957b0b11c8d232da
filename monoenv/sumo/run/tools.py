"""Find and run the Python tools that come with SUMO."""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from monoenv.errors import InputError
from monoenv.sumo.run.process import find_sumo


def find_tool(name: str) -> Path:
    """Look in the `eclipse-sumo` package, under SUMO_HOME, and then beside the program."""
    program, environment = find_sumo()
    prefix = Path(program).resolve().parent.parent
    named = [Path(own["SUMO_HOME"]) for own in (environment, os.environ) if own.get("SUMO_HOME")]
    for home in (*named, prefix, prefix / "share" / "sumo"):
        if (tool := home / "tools" / name).is_file():
            return tool.absolute()
    raise InputError(
        f"SUMO's tool {name} was not found: run `pip install eclipse-sumo`, or set SUMO_HOME to "
        f"the folder that holds tools/{name}"
    )


def call_tool(name: str, options: Mapping[str, object], folder: Path) -> Path:
    """Run a tool in `folder`, and return the file that it wrote there. A flag's value is None."""
    (output := folder / "tool.out.xml").unlink(missing_ok=True)
    given = {**options, "output-file": output.name}
    words = (f"--{key}" + f"={value}" * (value is not None) for key, value in given.items())
    ended = subprocess.run(
        [sys.executable, "-E", "-X", "utf8", find_tool(name), *words],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    if ended.returncode or not output.is_file():
        said = ended.stderr.strip().rpartition("\n")[2][:500]
        cause = said or f"it ended with status {ended.returncode}, and gave no result"
        raise InputError(f"SUMO's tool {name} failed: {cause}")
    return output

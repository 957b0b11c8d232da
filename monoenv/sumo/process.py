"""Find the SUMO program, and run it."""

import os
import shutil
import subprocess
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

from monoenv.errors import InputError

_QUIET_AND_OFFLINE = {
    "xml-validation": "never",  # a schema would be fetched from the network
    "xml-validation.net": "never",
    "xml-validation.routes": "never",
    "no-step-log": "true",
    "no-warnings": "true",
}


def find_sumo() -> tuple[str, dict[str, str]]:
    """Return the program, from the `eclipse-sumo` package or else the PATH, and its environment."""
    package = find_spec("sumo")
    if package and package.origin:
        home = Path(package.origin).parent
        if program := shutil.which("sumo", path=home / "bin"):
            return program, {"SUMO_HOME": str(home), "PROJ_DATA": str(home / "data" / "proj")}
    if program := shutil.which("sumo"):
        return program, {}
    raise InputError(
        'SUMO is not installed: run `pip install eclipse-sumo`, which is monoenv\'s extra "sumo"'
    )


def call_sumo(options: Mapping[str, str], folder: Path) -> None:
    """Run SUMO to its end in `folder`. The options are named without their dashes."""
    program, environment = find_sumo()
    done = subprocess.run(
        [
            program,
            *(f"--{key}={value}" for key, value in {**_QUIET_AND_OFFLINE, **options}.items()),
        ],
        cwd=folder,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        message = " ".join(done.stderr.replace("Quitting (on error).", "").split())[:500]
        raise InputError(f"SUMO stopped: {message or f'exit status {done.returncode}'}")

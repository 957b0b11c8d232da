"""Find the SUMO program, ask for its version, and run it."""

import os
import shutil
import subprocess
from collections.abc import Mapping
from functools import cache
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


def find_sumo(name: str = "sumo") -> tuple[str, dict[str, str]]:
    """Return the program, from the `eclipse-sumo` package or else the PATH, and its environment."""
    package = find_spec("sumo")
    if package and package.origin:
        home = Path(package.origin).parent
        if program := shutil.which(name, path=home / "bin"):
            return program, {"SUMO_HOME": str(home), "PROJ_DATA": str(home / "data" / "proj")}
    if program := shutil.which(name):
        return program, {}
    raise InputError(
        'SUMO is not installed: run `pip install eclipse-sumo`, which is monoenv\'s extra "sumo"'
    )


def words_of(options: Mapping[str, str]) -> list[str]:
    """Return the command line for options that are named without their dashes."""
    return [f"--{key}={value}" for key, value in {**_QUIET_AND_OFFLINE, **options}.items()]


def complaint(stderr: str, status: int | None) -> str:
    """Return what a SUMO that failed had to say."""
    message = stderr[max(stderr.find("Error:"), 0) :].replace("Quitting (on error).", "")
    if status is not None and status < 0:
        return " ".join([f"it was killed by signal {-status}.", *message.split()])[:500]
    return " ".join(message.split())[:500] or f"exit status {status}"


def call_sumo(options: Mapping[str, str], folder: Path) -> None:
    """Run SUMO to its end in `folder`."""
    program, environment = find_sumo()
    with subprocess.Popen(
        [program, *words_of(options)],
        cwd=folder,
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as process:
        try:
            said = process.communicate()[1]
        finally:  # if we are stopped, it must be gone before its folder is removed
            process.kill()
            process.wait()
    if process.returncode:
        raise InputError(f"SUMO stopped: {complaint(said, process.returncode)}")


@cache
def sumo_version() -> str:
    program, environment = find_sumo()
    asked = subprocess.run(
        [program, "--version"],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    return asked.stdout.partition("\n")[0].rpartition(" ")[2]

"""Which SUMO is installed."""

import os
import subprocess
from functools import cache

from monoenv.sumo.run.process import find_sumo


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

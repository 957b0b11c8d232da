"""Run the README as a user would: with an installed wheel, in an empty folder, and no cache.

`make test-wheel` runs this with the Python that has the wheel.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from doc_blocks import blocks, commands

ROOT = Path(__file__).resolve().parents[1]
WHERE = "import monoenv, sys; assert monoenv.__file__.startswith(sys.prefix), monoenv.__file__"


def steps():
    yield [sys.executable, "-c", WHERE]
    for language, text in blocks(ROOT / "README.md"):
        if language == "python":
            yield [sys.executable, "-c", text]
        for line in commands(text):
            name, *words = shlex.split(line, comments=True)
            words += ["--steps", "4096"] * (words[0] == "bench")  # learning is tested elsewhere
            yield [str(Path(sys.executable).with_name(name)), *words]


def main():
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("net", "rou"):
            sample = ROOT / "tests" / "samples" / "sumo" / f"town.{kind}.xml"
            shutil.copy(sample, Path(folder, f"city.{kind}.xml"))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "cache")), "PYTHONPATH": ""}
        for step in steps():
            print("$", shlex.join(step[1:])[:80].partition("\n")[0], flush=True)
            done = subprocess.run(step, cwd=folder, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr
            assert done.stderr.count("compiling kernels") <= 1, done.stderr
        assert Path(folder, "runs", "bench-traffic-rush", "report.html").stat().st_size


if __name__ == "__main__":
    main()

import os
import subprocess
import sys
from pathlib import Path

import pytest

LOWER = "from monoenv.jit import kernel\n@kernel\ndef value():\n    return {}\n"
UPPER = """from monoenv.jit import kernel
from lower_kernels import value
@kernel
def twice():
    return 2 * value()
"""
PROBE = "from upper_kernels import twice; print(twice(), sum(twice.stats.cache_hits.values()))"


pytestmark = pytest.mark.slow


@pytest.fixture
def install(tmp_path):
    folder = tmp_path / "install"
    folder.mkdir()
    (folder / "upper_kernels.py").write_text(UPPER)
    (folder / "lower_kernels.py").write_text(LOWER.format(1))
    return folder


def probe(install, cache):
    """Return the kernel's value, and whether it came from the cache."""
    environment = os.environ | {"XDG_CACHE_HOME": str(cache), "HOME": str(cache)}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-B", "-c", PROBE]
    return subprocess.check_output(command, cwd=install, env=environment, text=True).split()


def test_the_cache_lives_outside_the_install_and_follows_callees(install, tmp_path):
    assert [probe(install, tmp_path), probe(install, tmp_path)] == [["2", "0"], ["2", "1"]]
    (install / "lower_kernels.py").write_text(LOWER.format(5))
    assert probe(install, tmp_path) == ["10", "0"]
    assert len(list(install.iterdir())) == 2


def test_with_no_writable_cache_no_stale_kernel_runs(install):
    nowhere = install / "upper_kernels.py" / "not even root can write here"
    assert probe(install, nowhere) == ["2", "0"]
    (install / "lower_kernels.py").write_text(LOWER.format(5))
    assert probe(install, nowhere) == ["10", "0"]


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b.replace(b"ELF", b"elf")], ids=["cut", "bits"]
)
def test_a_damaged_cache_is_rebuilt(install, tmp_path, damage):
    probe(install, tmp_path / "cache")
    for path in filter(Path.is_file, (tmp_path / "cache").rglob("*")):
        path.write_bytes(damage(path.read_bytes()))
    assert [probe(install, tmp_path / "cache") for _ in range(2)] == [["2", "0"], ["2", "1"]]

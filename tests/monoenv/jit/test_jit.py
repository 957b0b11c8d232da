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
WORKERS = """import multiprocessing
def work(start, misses):
    from upper_kernels import twice
    start.wait()
    twice()
    misses.put(sum(twice.stats.cache_misses.values()))
def main():
    context = multiprocessing.get_context("spawn")
    shared = context.Barrier(3), context.Queue()
    for _ in range(3):
        context.Process(target=work, args=shared).start()
    print(sum(shared[1].get(timeout=200) for _ in range(3)))
"""
PACKED = """import copy
from collections import namedtuple
import numpy as np
from monoenv.jit import kernel, packed
Inner = namedtuple("Inner", "columns nothing flag backward")
Outer = namedtuple("Outer", "number inner whole small")
@kernel
def read(t):
    i = t.inner
    sizes = i.columns.shape, len(i.backward), i.nothing, i.flag
    return sizes, t.number * i.columns[2, 1] + i.backward[1] + t.whole + t.small[1, 0, 2]
columns = np.asfortranarray(np.arange(12.0).reshape(4, 3))
small = np.arange(12, dtype=np.int16).reshape(2, 2, 3)
value = Outer(-0.25, Inner(columns, None, True, np.arange(9)[::-2]), -7, small)
for sizes, total in read(copy.deepcopy(packed(value))), read.py_func(value):
    print(sizes, total)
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


def run(install, cache, code):
    environment = os.environ | {"XDG_CACHE_HOME": str(cache), "HOME": str(cache)}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-B", "-c", code]
    options = {"capture_output": True, "text": True, "check": True}
    return subprocess.run(command, cwd=install, env=environment, **options)


def probe(install, cache):
    """Return the kernel's value, and whether it came from the cache."""
    return run(install, cache, PROBE).stdout.split()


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


def test_a_caller_is_compiled_again_if_its_callee_was(install, tmp_path):
    """The callee's symbol changes with the order in which a process meets functions."""
    probe(install, tmp_path)
    next(tmp_path.rglob("lower_kernels.value-*")).unlink()
    other = "import numba\nfor _ in range(9): numba.njit(lambda: 0)()\n"
    run(install, tmp_path, other + "from lower_kernels import value; value()")
    assert [probe(install, tmp_path) for _ in range(2)] == [["2", "0"], ["2", "1"]]


def test_workers_compile_once_and_say_so_once(install, tmp_path):
    (install / "workers.py").write_text(WORKERS)
    cold, warm = (run(install, tmp_path, "import workers; workers.main()") for _ in range(2))
    assert cold.stdout.split() == ["1"] and cold.stderr.count("will be cached") == 1
    assert (warm.stdout.split(), warm.stderr) == (["0"], "")


def test_kernels_read_packed_tuples_as_python_does(install, tmp_path):
    (install / "packed_kernels.py").write_text(PACKED)
    compiled, plain = run(install, tmp_path, "import packed_kernels").stdout.splitlines()
    assert compiled == plain

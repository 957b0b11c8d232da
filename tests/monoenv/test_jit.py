import os
import subprocess
import sys

import pytest

LOWER = "from monoenv.jit import kernel\n@kernel\ndef value():\n    return {}\n"
UPPER = """from monoenv.jit import kernel
from lower_kernels import value
@kernel
def twice():
    return 2 * value()
"""
PROBE = "from upper_kernels import twice; print(twice(), sum(twice.stats.cache_hits.values()))"


@pytest.mark.slow
def test_the_cache_lives_outside_the_install_and_follows_callees(tmp_path):
    install, cache = tmp_path / "install", tmp_path / "cache"
    install.mkdir()
    (install / "__pycache__").write_text("a file, so that not even root can write a cache here")
    (install / "upper_kernels.py").write_text(UPPER)
    (install / "lower_kernels.py").write_text(LOWER.format(1))

    def probe():
        environment = os.environ | {"XDG_CACHE_HOME": str(cache), "HOME": str(cache)}
        environment.pop("NUMBA_CACHE_DIR", None)
        command = [sys.executable, "-c", PROBE]
        return subprocess.check_output(command, cwd=install, env=environment, text=True).split()

    assert [probe(), probe()] == [["2", "0"], ["2", "1"]]
    (install / "lower_kernels.py").write_text(LOWER.format(5))
    assert probe() == ["10", "0"]
    cache = install / "__pycache__" / "nowhere"
    assert probe() == ["10", "0"]

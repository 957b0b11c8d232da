import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import pytest

from monoenv.jit import versions


def test_pip_and_the_import_ask_for_the_same_versions():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text("utf-8"))
    assert versions.REQUIREMENT in project["project"]["dependencies"]


@pytest.mark.parametrize("version", ["0.60.0", "0.7.0", "0.69.0rc1", "0.100.0", "1.0", "0+unknown"])
def test_another_numba_is_refused(monkeypatch, version):
    monkeypatch.setattr(numba, "__version__", version)
    with pytest.raises(ImportError, match="pip install") as refusal:
        runpy.run_path(versions.__file__)
    assert f"numba {version} is installed" in str(refusal.value)


def test_the_refusal_comes_before_a_private_part_is_missed():
    newer = "import numba, sys; numba.__version__ = '9.0'; sys.modules['numba.core.caching'] = None"
    command = [sys.executable, "-c", f"{newer}; import monoenv"]
    error = subprocess.run(command, capture_output=True, text=True).stderr
    assert error.splitlines()[-1].startswith(f"ImportError: monoenv needs {versions.REQUIREMENT}")

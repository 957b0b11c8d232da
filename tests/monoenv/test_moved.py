"""Programs and files from before a module moved."""

import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from monoenv.moved import MOVED

SAMPLES = Path(__file__).parents[1] / "samples"
LISTS = (path.read_text().splitlines()[1:] for path in SAMPLES.glob("public-names-v*.txt"))
RELEASED = sorted({tuple(line.split()) for lines in LISTS for line in lines})


@pytest.mark.parametrize(("path", "module"), RELEASED)
def test_a_public_name_is_in_its_package_and_in_its_old_module(path, module):
    package, _, name = path.rpartition(".")
    names = {}
    exec(f"from {package} import {name} as new\nfrom {module} import {name} as old", names)
    assert names["old"] is names["new"]
    assert name in import_module(package).__all__


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_path_gives_the_new_module_and_no_copy(old, new):
    module, moved = import_module(old), import_module(new)
    own = {k: v for k, v in vars(moved).items() if getattr(v, "__module__", None) == new}
    assert all(getattr(module, name) is value for name, value in own.items())
    assert moved.__name__ == moved.__spec__.name == new
    assert module is moved or new.startswith(f"{old}.")


@pytest.mark.parametrize(
    "code",
    [
        "from synthesis.checker import verify",
        "import agents.policy; agents.policy.Policy",
        "from benchmarks.experiment import Experiment",
        "from benchmarks.tables import csv_text, markdown, markdown_text",
        "from benchmarks.results.tables import apart_csv_text",
        "from monoenv.live.env import SumoEnv",
        "from monoenv.live import city; city.open_city",
        "import monoenv; monoenv.catalog.load_scenario",
        "from agents.training import runs; import sys; assert 'torch' not in sys.modules",
    ],
)
def test_an_old_path_works_as_a_programs_first_import(code):
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_what_never_existed_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        import_module("synthesis.chequer")
    with pytest.raises(ImportError):
        from agents.shield import Sheild  # noqa: F401


def test_stable_baselines_finds_our_schedule_in_a_released_model():
    from stable_baselines3 import PPO

    own = {"clip_range": 0.2, "lr_schedule": None}  # their classes differ between SB3's versions
    model = PPO.load(SAMPLES / "run-v1" / "model.zip", device="cpu", custom_objects=own)
    assert model.learning_rate(0.5) == model.learning_rate(1.0) / 2 > 0


def test_objects_that_the_second_release_pickled_go_on_as_they_did_there():
    stored = pickle.loads((SAMPLES / "objects-v2.pickle").read_bytes())
    assert stored["monitor"].update({"a": 9}) == -2  # it remembers a 7
    assert stored["sets"].contains([1, 1]) and not stored["sets"].contains([99, 99])
    assert (stored["mpc"].control([2, 1]).tolist(), stored["mpc"].status) == ([0], "optimal")

"""An experiment that was written on Windows."""

import shutil
from pathlib import Path

import pytest

from benchmarks.experiment.experiment import read_experiment
from monoenv import InputError, load_scenario, save_scenario

SAMPLES = Path(__file__).parents[2] / "samples"


def read(folder, scenario, policy="'random'"):
    (folder / "x.toml").write_text(f"format = 2\nscenario = {scenario}\npolicies = [{policy}]\n")
    return read_experiment(folder / "x.toml")


@pytest.mark.parametrize(
    ("scenario", "policy"),
    [
        (r"'nets\town.toml'", r"'runs\new+shield'"),
        (r'"nets\\town.toml"', r'"runs\\new+shield"'),
        (r'"nets\town.toml"', r'"runs\new+shield"'),
        (r"'.\runs\..\nets/town.toml'", r"'runs\new+shield'"),
    ],
)
def test_backslashes_part_folders(scenario, policy, tmp_path):
    save_scenario(load_scenario("merge"), tmp_path / "nets" / "town.toml")
    (run := tmp_path / "runs" / "new").mkdir(parents=True)
    experiment = read(tmp_path, scenario, policy)
    assert experiment.scenario.name == "merge"
    assert experiment.policies == {r"runs\new+shield": str(run)}


@pytest.mark.parametrize("folder", ["cities", "$CITIES", "%CITIES%"])
def test_so_they_do_on_the_way_to_a_city(folder, tmp_path, monkeypatch):
    pytest.importorskip("sumo")
    monkeypatch.setenv("CITIES", str(shutil.copytree(SAMPLES / "live", tmp_path / "cities")))
    assert read(tmp_path, rf"'{folder}\base.sumocfg'").city.end == 600


@pytest.mark.parametrize(
    ("scenario", "advice"),
    [
        (r'"nets\city.toml"', "single quotes"),
        (r'"C:\Users\city.toml"', "single quotes"),
        (r"'%NO_SUCH_FOLDER%\city.sumocfg'", "set the environment variable"),
    ],
)
def test_a_path_that_cannot_be_read_gets_advice(scenario, advice, tmp_path):
    with pytest.raises(InputError, match=advice):
        read(tmp_path, scenario)

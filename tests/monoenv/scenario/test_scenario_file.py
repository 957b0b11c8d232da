import codecs
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from damage import damaged
from hypothesis import given, settings

from agents import Shield
from monoenv import InputError, NetworkBuilder, load_scenario, save_scenario
from monoenv.scenario.catalog import built_in_names
from monoenv.scenario.file import scenario_text
from synthesis import synthesize

SAMPLES = Path(__file__).parents[2] / "samples"
STREET = (SAMPLES / "scenario-v1-traffic.toml").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("scenario") / "street.toml"


def states(scenario, certificate):
    env = Shield(gym.make("MonoTraffic-v0", scenario=scenario), certificate)
    env.reset(seed=3)
    env.action_space.seed(3)
    return [env.step(env.action_space.sample())[4]["state"] for _ in range(50)]


@pytest.mark.parametrize("name", [*built_in_names(), "grid:2x3"])
def test_an_exported_scenario_runs_alike_and_takes_the_same_certificate(name, cli, file):
    assert cli("export", name, "-o", file)[0] == 0
    certificate = synthesize(name).require()
    assert np.array_equal(states(name, certificate), states(file, certificate))


@pytest.mark.parametrize("kind", ["traffic", "switched", "mld", "imported"])
def test_version_1_files_open_whole(kind, file):
    scenario = load_scenario(SAMPLES / f"scenario-v1-{kind}.toml")
    save_scenario(scenario, file)
    again = load_scenario(file)
    assert (again.fingerprint, again.recorded) == (scenario.fingerprint, scenario.recorded)
    assert again.source == scenario.source
    assert bool(scenario.source and scenario.recorded) == (kind == "imported")


def test_a_version_2_file_opens_whole_and_its_keys_need_that_version(file):
    text = (SAMPLES / "scenario-v2-imported.toml").read_text(encoding="utf-8")
    scenario = load_scenario(SAMPLES / "scenario-v2-imported.toml")
    (light,) = scenario.system.junctions
    assert (light.lost_time, light.max_red, len(light.lights)) == (0.2, 7, 1)
    assert scenario_text(scenario) == text
    file.write_text(text.replace("format = 2", "format = 1"), encoding="utf-8")
    with pytest.raises(InputError, match="'lost_time' needs 'format = 2'"):
        load_scenario(file)
    assert "format = 1" in scenario_text(load_scenario(SAMPLES / "scenario-v1-imported.toml"))


def test_the_builder_gives_the_same_scenario_as_the_file():
    builder = NetworkBuilder().link("west", 7.5, 40, demand=3).link("north", 7.5, 30, demand=1.5)
    builder.link("middle", 7.5, 35).link("south", 7.5, 30, demand=2)
    builder.movement("west", "middle", 0.8).movement("north", "middle", 0.3)
    builder.junction("A", {"EW": ["west"], "NS": ["north"]})
    builder.junction("B", {"EW": ["middle"], "NS": ["south"]})
    built = builder.scenario("high-street", "G (congestion_free and F[0,3] (north <= 4))")
    assert built.fingerprint == load_scenario(SAMPLES / "scenario-v1-traffic.toml").fingerprint


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(file, encoding, end):
    file.write_bytes(STREET.replace("\n", end).encode(encoding))
    clean = load_scenario(SAMPLES / "scenario-v1-traffic.toml")
    assert scenario_text(load_scenario(file)) == scenario_text(clean)


def test_names_survive_a_terminal_that_lacks_their_letters(file):
    file.write_text(STREET.replace("high-street", "Straße"), encoding="utf-8")
    exported, measured = (
        subprocess.check_output(
            [sys.executable, "-m", "monoenv", *words, file],
            env=os.environ | {"PYTHONIOENCODING": "ascii"},
        )
        for words in (["export"], ["eval", "--policy", "timetable"])
    )
    assert 'name = "Straße"'.encode() in exported
    assert rb"Stra\xdfe" in measured


def test_a_code_page_that_shows_in_a_name_is_not_guessed(file):
    file.write_bytes(STREET.replace("high-street", "Straße").encode("cp1252"))
    with pytest.raises(InputError, match=r"line 1.*code page"):
        load_scenario(file)


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ('"north", target = "middle"', '"west", target = "south"', "'west'"),
        ('target = "middle", turn_ratio = 0.8', 'target = "midle", turn_ratio = 0.8', "'midle'"),
        ('{ id = "south"', '{ id = "north"', "'north'"),
        ("capacity = 35", "capacity = nan", "'middle'"),
        ("capacity = 35", "capacity = -35", "'middle'"),
        ("capacity = 35", 'capacity = "35"', "'middle'"),
        ("capacity = 35", "capcity = 35", "capcity"),
        ('NS = ["south"]', "NS = []", "'south'"),
        ("west = 3.0", "west = 3,0", "line 8"),
        ("west = 3.0", "wst = 3.0", "'wst'"),
        ("format = 1", "format = 4", "newer"),
        ("F[0,3]", "F[0,99999999]", "10,000"),
        ("north <= 4", "not " * 500 + "north <= 4", "deep"),
        ("north <= 4", "__import__('os').getcwd() <= 4", "column"),
    ],
)
def test_a_mistake_exits_2_with_its_place(cli, file, old, new, place):
    assert old in STREET
    file.write_text(STREET.replace(old, new), encoding="utf-8")
    code, out, err = cli("synth", file)
    assert (code, out) == (2, "")
    assert place in err
    assert file.name in err


def test_a_file_cut_off_anywhere_is_refused(file):
    text = scenario_text(load_scenario(SAMPLES / "scenario-v1-traffic.toml")).rstrip()
    for length in range(len(text)):
        file.write_text(text[:length], encoding="utf-8")
        with pytest.raises(InputError):
            load_scenario(file)


@pytest.mark.parametrize("kind", ["traffic", "switched", "mld"])
def test_damage_raises_only_our_error(file, kind):
    @settings(max_examples=150)
    @given(damaged((SAMPLES / f"scenario-v1-{kind}.toml").read_bytes()))
    def check(content):
        file.write_bytes(content)
        with suppress(InputError):
            scenario = load_scenario(file)
            assert np.isfinite(scenario.demand_bound).all()

    check()


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (old := tmp_path / "s.toml").write_bytes(codecs.BOM_UTF8)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        save_scenario(load_scenario("switched"), old)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [codecs.BOM_UTF8]

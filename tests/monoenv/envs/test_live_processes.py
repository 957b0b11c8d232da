"""How SUMO starts and ends: nothing to configure, clear errors, and nothing left behind."""

import gc
import os
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from xml.etree import ElementTree

import gymnasium as gym
import psutil
import pytest
from live_runs import libsumo_taken, make, played
from small_city import small_city

from monoenv import InputError, SumoError
from monoenv.sumo.run.session import _free_port

libsumo = pytest.importorskip("libsumo")


def sumos():
    return [child for child in psutil.Process().children() if child.name().startswith("sumo")]


@pytest.fixture(autouse=True)
def nothing_is_left(city, tmp_path_factory, monkeypatch):
    gc.collect()
    temporary, here = (tmp_path_factory.mktemp(name) for name in ("temporary", "here"))
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    monkeypatch.chdir(here)
    before = set(city.parent.iterdir())
    yield
    assert not sumos() and not libsumo.simulation.isLoaded()
    assert [*temporary.iterdir(), *here.iterdir()] == []
    assert set(city.parent.iterdir()) == before


@pytest.fixture(params=["libsumo", "traci"])
def either(request, city):
    with libsumo_taken(city) if request.param == "traci" else nullcontext():
        yield request.param


def running(either):
    return bool(sumos()) if either == "traci" else libsumo.simulation.isLoaded()


def test_close_may_come_twice_and_before_a_reset(city, either):
    env = make(city)
    env.close()
    first = played(env)[-1][2]["time_loss"]
    assert running(either)
    env.close()
    env.close()
    assert not running(either)
    with pytest.raises(InputError, match="call reset"):
        env.step([0, 0])
    assert played(env)[-1][2]["time_loss"] == first
    env.close()


def test_sumo_ends_with_an_env_that_is_dropped(city, either):
    env = make(city)
    env.reset(seed=0)
    assert running(either)
    del env
    gc.collect()
    assert not running(either)


def test_a_reset_ends_the_sumo_before_it(city):
    with make(city, traci=True) as env:
        for seed in range(2):
            env.reset(seed=seed)
            assert len(sumos()) == 1


def test_close_flushes_the_outputs(tmp_path, either):
    loop = '<inductionLoop id="a" lane="left0A0_0" pos="50" period="60" file="loop.xml"/>'
    (tmp_path / "loop.add.xml").write_text(f"<additional>{loop}</additional>")
    options = {"summary-output": "summary.xml", "additional-files": "loop.add.xml"}
    config = small_city(tmp_path, options=options)
    with make(config, outputs=False) as env:
        played(env)
    assert not [*tmp_path.glob("loop.xml"), *tmp_path.glob("summary.xml")]
    with make(config, sumo_args=["--tripinfo-output", tmp_path / "trips.xml"]) as env:
        arrived = sum(info["throughput"] for _, _, info in played(env)[1:])
    sizes = [len(ElementTree.parse(tmp_path / f"{n}.xml").getroot()) for n in ("summary", "loop")]
    assert sizes == [300, 5]
    assert len(ElementTree.parse(tmp_path / "trips.xml").getroot()) == arrived > 0


def test_a_configuration_for_other_clients_does_not_wait_for_them(tmp_path, either):
    with make(small_city(tmp_path, options={"remote-port": _free_port(), "num-clients": 2})) as env:
        assert len(played(env)) == 31


def test_a_killed_sumo_is_named_and_a_reset_starts_another(city):
    with make(city, traci=True) as env:
        env.reset(seed=0)
        sumos()[0].kill()
        with pytest.raises(SumoError, match="killed by signal 9"):
            env.step([0, 0])
        assert not sumos()
        with pytest.raises(InputError, match="call reset"):
            env.step([0, 0])
        assert len(played(env)) == 31
        sumos()[0].kill()  # and closing does not mind


def test_one_killed_sumo_ends_its_whole_batch(city):
    batch = gym.make_vec("MonoSumo-v0", 3, config=city)
    batch.reset(seed=0)
    sumos()[0].kill()
    with pytest.raises(SumoError, match="killed"):
        batch.step([[0, 0]] * 3)


def test_an_option_that_sumo_refuses_gets_its_message(city, either):
    env = make(city, sumo_args=["--no-such-option", "1"])
    with pytest.raises(InputError, match="No option with the name 'no-such-option'"):
        env.reset(seed=0)
    assert not running(either)


def test_an_output_that_cannot_be_written_gets_sumos_message(city, tmp_path, either):
    env = make(city, sumo_args=["--summary-output", tmp_path / "nowhere" / "summary.xml"])
    with pytest.raises(InputError, match=r"Could not build output file.*nowhere"):
        env.reset(seed=0)
    assert not running(either)


def test_a_file_that_sumo_refuses_gets_its_message(city, tmp_path, either):
    loop = '<inductionLoop id="a" lane="no_lane" pos="5" period="60" file="NUL"/>'
    (path := tmp_path / "loop.add.xml").write_text(f"<additional>{loop}</additional>")
    env = make([city, path])
    with pytest.raises(InputError, match=r"SUMO stopped: .*'no_lane'"):
        env.reset(seed=0)
    assert not running(either)


def test_a_failure_in_the_run_gets_sumos_message(tmp_path, either):
    late = '<trip id="late" depart="95" from="A0top0" to="left0A0"/>'
    env = make(small_city(tmp_path, more=late))
    with pytest.raises(SumoError, match=r"SUMO stopped: .*'late'"):
        played(env)
    assert env.unwrapped.simulator.time == 9
    assert not running(either)


SCRIPT = """
import sys, gymnasium as gym, monoenv, psutil
envs = [gym.make("MonoSumo-v0", config=sys.argv[1]) for _ in range(2)]
for env in envs:
    env.reset(seed=0)
    print(env.step([0, 0])[4]["state"].sum())
print(*(child.pid for child in psutil.Process().children()))
"""


def test_a_new_process_needs_no_sumo_home_or_path_and_takes_its_sumos_with_it(city):
    kept = {key: value for key, value in os.environ.items() if not key.startswith(("SUMO", "PROJ"))}
    environment = kept | {"PATH": "", "TMPDIR": tempfile.gettempdir()}
    words = sys.executable, "-c", SCRIPT, city
    done = subprocess.run(words, env=environment, capture_output=True, text=True, check=True)
    first, second, child = done.stdout.split()
    assert float(first) == float(second) > 0
    assert not psutil.pid_exists(int(child))
    assert "warning" not in done.stderr.lower()

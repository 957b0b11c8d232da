"""Envs that run at once keep their outputs apart."""

import re
import subprocess
import sys
import warnings
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import gymnasium as gym
import pytest
from live_runs import make, played

from monoenv.sumo.run.outputs import Claim, named_by
from monoenv.sumo.run.process import call_sumo

pytest.importorskip("libsumo")
NAMES = {"trips.xml", "run.log", "loop.xml", "summary.xml", "state.xml"}


@pytest.fixture
def writing(cases):
    """The keywords of a city that asks for each of `NAMES` in another way, and their folder."""
    (out := cases / "out").mkdir()
    (cases / "loop.add.xml").write_text(
        '<additional><e1Detector id="d" lane="WC_0" pos="9" file="out/loop.xml"/></additional>'
    )
    (config := cases / "writing.sumocfg").write_text(
        """<configuration><n value="cross.net.xml"/><r value="base.rou.xml"/><e value="100"/>
        <a value="loop.add.xml"/><tripinfo-output value="out/trips.xml"/><log value="out/run.log"/>
        </configuration>"""
    )
    words = [f"--summary={out}/summary.xml", f"--save-state.files={out}/state.xml"]
    return {"config": config, "sumo_args": [*words, "--save-state.times=50"]}, out


def names(folder):
    return {path.name for path in folder.iterdir()}


def trips(path):
    return [trip.attrib for trip in ElementTree.parse(path).iter("tripinfo")]


def test_each_of_two_envs_writes_what_it_would_alone(writing):
    keywords, out = writing
    alone = []
    for seed in (1, 2):
        with make(**keywords) as env:
            played(env, seed)
        assert names(out) == NAMES
        alone.append(trips(out / "trips.xml"))
    with make(**keywords) as first, make(**keywords) as second:
        played(first, 1)
        with pytest.warns(UserWarning, match="start with 'env2.'"):
            second.reset(seed=0)
        first.close()
        played(second, 2)  # it keeps its names, though the first are free now
    assert names(out) == NAMES | {f"env2.{name}" for name in NAMES}
    assert [trips(out / "trips.xml"), trips(out / "env2.trips.xml")] == alone
    assert alone[0] != alone[1]


def test_a_batch_numbers_its_outputs_after_the_users_prefix(writing):
    keywords, out = writing
    keywords["sumo_args"].append("--output-prefix=a-")
    with closing(gym.make_vec("MonoSumo-v0", 3, outputs=True, **keywords)) as envs:
        envs.reset(seed=0)
    written = NAMES - {"state.xml"}  # that is not yet due, and no empty file stands for it
    assert names(out) == {f"a-{own}{name}" for own in ("", "env2.", "env3.") for name in written}


def test_envs_with_other_files_and_an_env_that_is_gone_take_no_name(cases):
    def started(name):
        env = make(cases / "base.sumocfg", sumo_args=["--tripinfo", cases / "out" / name])
        env.reset(seed=0)
        return env

    (cases / "out").mkdir()
    with warnings.catch_warnings(action="error", category=UserWarning):
        started("a.xml")
        with started("a.xml"), started("b.xml"):
            pass
    assert names(cases / "out") == {"a.xml", "b.xml"}


def test_a_name_is_taken_while_another_process_lives(tmp_path):
    (path := tmp_path / "a.xml").write_text("kept")
    code = (
        "import sys, pathlib; from monoenv.sumo.run.outputs import Claim;"
        "claim = Claim([pathlib.Path(sys.argv[1])], {}, warn=False); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as other:
        other.stdout.readline()
        prefix = Claim([path], {}, warn=False).prefix
        other.kill()
    assert (prefix, Claim([path], {}, warn=False).prefix) == ("env2.", "")
    assert (names(tmp_path), path.read_text()) == ({"a.xml"}, "kept")


def test_every_option_of_sumo_that_names_an_output_is_known(tmp_path):
    call_sumo({"save-template": "all.xml"}, tmp_path)
    read = r".*(-files?|template|schema|configuration|load-state|distances|path|replay\.files)"
    for option in ElementTree.parse(tmp_path / "all.xml").iterfind(".//*[@type='FILE']"):
        for name in (option.tag, *option.get("synonymes", "").split()):
            expected = {} if re.fullmatch(read, option.tag) else {name: [Path("x")]}
            assert named_by({name: "x"}) == expected, name
    assert named_by({"no-step-log": "true", "output.format": "csv", "log": "NUL"}) == {"log": []}

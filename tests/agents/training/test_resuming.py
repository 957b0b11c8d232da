import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from stable_baselines3.common.save_util import load_from_zip_file

from agents import train, tuned
from agents.runs.settings import read_settings
from agents.shared.weights import read_weights
from monoenv import InputError, load_scenario
from synthesis import synthesize

SAMPLE = Path(__file__).parents[2] / "samples" / "checkpoint-v1"
WORLD = replace(load_scenario("merge"), episode_steps=10)
SMALL = {"envs": 2, "layers": [4], "steps": 96}
PPO = tuned("ppo", **SMALL, hyperparameters={"n_steps": 8, "batch_size": 8, "n_epochs": 2})
SAC_KEYWORDS = {"buffer_size": 40, "learning_starts": 24, "batch_size": 8, "train_freq": 3}
SAC = tuned("sac", **SMALL, hyperparameters=SAC_KEYWORDS)

pytestmark = pytest.mark.filterwarnings("ignore:Resuming", "ignore:.*holds this run")


class Killed(BaseException):
    pass


@pytest.fixture(autouse=True)
def checkpoint_after_every_update(monkeypatch):
    monkeypatch.setattr("agents.training.checkpoints.INTERVAL", 0)


def interrupt(folder, settings, step, scenario=WORLD, **keywords):
    """Train until a step, and return the first step that was taken."""
    seen = []

    def watch(done):
        seen.append(done)
        if done >= step:
            raise Killed

    with pytest.raises(Killed):
        train(scenario, folder, settings, progress=watch, **keywords)
    return seen[0]


def outcome(folder):
    weights = load_from_zip_file(folder / "model.zip")[1]["policy"]
    run = json.loads((folder / "run.json").read_text())
    return (
        {name: values.tolist() for name, values in weights.items()},
        (folder / "normalisation.json").read_text(),
        {key: run[key] for key in ("steps", "violations", "interventions", "curve")},
    )


def content(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.read_bytes() for path in files}


@pytest.mark.parametrize(
    "settings",
    [PPO, SAC, replace(SAC, shield=False, hyperparameters=SAC_KEYWORDS | {"use_sde": True})],
    ids=["ppo", "sac", "sac-sde"],
)
def test_a_run_that_is_stopped_again_and_again_ends_as_an_unbroken_one(settings, tmp_path):
    train(WORLD, tmp_path / "whole", settings)
    stops = (18, 34, 62, 82)  # in the first episode, in later ones, and at the end of one
    starts = [interrupt(tmp_path / "broken", settings, step) for step in stops]
    assert all(0 <= stop - start < 16 for stop, start in zip(stops, starts[1:], strict=False))
    with pytest.warns(UserWarning, match="Resuming"):
        train(WORLD, tmp_path / "broken", settings)
    assert outcome(tmp_path / "broken") == outcome(tmp_path / "whole")
    assert not (tmp_path / "broken" / "checkpoint.pt").exists()


def test_a_run_that_is_stopped_in_any_write_resumes(tmp_path, monkeypatch):
    settings, rename, written = replace(PPO, steps=32), Path.replace, []

    def fragile(draft, target):
        written.append(target.name)
        if len(written) == fatal:
            shutil.copy(draft, draft.with_name(f".{'0' * 32}.part"))  # as a kill leaves it
            raise Killed
        return rename(draft, target)

    monkeypatch.setattr(Path, "replace", fragile)
    fatal = 0
    train(WORLD, tmp_path / "whole", settings)
    assert {"checkpoint.pt", "run.json"} <= set(written)
    for fatal in range(1, len(written) + 1):
        written.clear()
        with pytest.raises(Killed):
            train(WORLD, folder := tmp_path / str(fatal), settings)
        train(WORLD, folder, settings)
        assert outcome(folder) == outcome(tmp_path / "whole")
        assert not list(folder.glob(".*"))


def test_another_request_neither_resumes_nor_harms_a_checkpoint(tmp_path):
    interrupt(tmp_path, PPO, 40)
    before = content(tmp_path)
    for cause, change in {
        "seed": {"seed": 1},
        "steps": {"settings": replace(PPO, steps=200)},
        "hyperparameters": {"settings": replace(PPO, hyperparameters={"n_steps": 8})},
        "scenario": {"scenario": replace(WORLD, episode_steps=11)},
        "certificate": {"certificate": synthesize(WORLD).require()},
    }.items():
        with pytest.raises(InputError, match=f"another .*{cause}"):
            train(**{"scenario": WORLD, "out": tmp_path, "settings": PPO} | change)
    assert content(tmp_path) == before


def test_a_run_under_way_keeps_its_folder(tmp_path):
    def intrude(done):
        with pytest.raises(InputError, match="another process"):
            train(WORLD, tmp_path, PPO)

    assert train(WORLD, tmp_path, PPO, progress=intrude).steps == PPO.steps


def test_a_finished_run_is_left_as_it_is_and_that_is_said(tmp_path):
    first, before = train(WORLD, tmp_path, PPO), content(tmp_path)
    with pytest.warns(UserWarning, match="finished"):
        assert train(WORLD, tmp_path, PPO) == first
    assert content(tmp_path) == before


@pytest.mark.parametrize(
    ("settings", "name"),
    [(PPO, "model.zip"), (PPO, "normalisation.json"), (tuned("shared", steps=64), "weights.npz")],
)
def test_a_run_that_has_lost_its_agent_is_trained_again(settings, name, tmp_path):
    def agent():
        if name == "weights.npz":
            return {key: values.tolist() for key, values in read_weights(path).items()}
        return outcome(tmp_path)

    train(WORLD, tmp_path, settings)
    raw = (path := tmp_path / name).read_bytes()
    whole, half = agent(), len(raw) // 2
    for damaged in (None, b"", raw[:half], raw[:100] + bytes([raw[100] ^ 255]) + raw[101:]):
        path.unlink() if damaged is None else path.write_bytes(damaged)
        with pytest.warns(UserWarning, match=f"{name} is missing or damaged"):
            train(WORLD, tmp_path, settings)
        assert agent() == whole


@pytest.mark.parametrize("name", ["config.toml", "scenario.toml"])
def test_a_run_that_has_lost_what_it_was_asked_is_not_taken_for_another(name, tmp_path):
    train(WORLD, tmp_path, PPO)
    (tmp_path / name).unlink()
    with pytest.raises(InputError, match=f"lost {name}"):
        train(replace(WORLD, episode_steps=11), tmp_path, replace(PPO, steps=200))


def test_a_refused_run_leaves_no_folder(tmp_path):
    with pytest.raises(InputError, match="hyperparameters"):
        train(WORLD, tmp_path / "run", replace(PPO, hyperparameters={"nonsense": 1}))
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("damage", ["cut", "flipped", "newer"])
def test_a_checkpoint_that_cannot_be_read_is_named_and_kept(damage, tmp_path):
    interrupt(tmp_path, PPO, 40)
    path = tmp_path / "checkpoint.pt"
    raw, saved = path.read_bytes(), torch.load(path, weights_only=True)
    if damage == "newer":
        torch.save(saved | {"format": 2}, path)
    else:
        part = saved["arrays"]["returns"].numpy().tobytes()
        path.write_bytes(raw[:-100] if damage == "cut" else raw.replace(part, part[::-1]))
    before = content(tmp_path)
    with pytest.raises(InputError, match="upgrade" if damage == "newer" else "damaged.*delete it"):
        train(WORLD, tmp_path, PPO)
    assert content(tmp_path) == before


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_version_1_checkpoint_resumes(algorithm, tmp_path):
    folder, steps = shutil.copytree(SAMPLE / algorithm, tmp_path / "run"), []
    settings = read_settings(folder / "config.toml")
    run = train(folder / "scenario.toml", folder, settings, progress=steps.append)
    assert (steps[0], run.steps, run.violations) == (50, 96, 0)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_the_same_command_finds_its_killed_run_among_others(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("small.toml").write_text(PPO.to_toml())
    words = ["train", "switched", "--config", "small.toml", "--json"]
    script = (
        "import os, sys, agents.training.checkpoints, rich.progress, monoenv.__main__\n"
        "agents.training.checkpoints.INTERVAL = 0\n"
        "rich.progress.Progress.update = lambda *_, completed=0, **more: "
        "completed > 50 and os.kill(os.getpid(), 9)\n"
        "monoenv.__main__.main(sys.argv[1:])"
    )
    assert subprocess.run([sys.executable, "-c", script, *words]).returncode == -signal.SIGKILL
    killed = Path("runs", "switched-ppo+shield-1")
    before = content(killed)
    assert "Resume it" in cli("eval", killed)[2]
    assert cli(*words, "--seed", 1, "-o", killed)[0] == 2
    assert json.loads(cli(*words, "--seed", 1)[1])["folder"].endswith("-2")
    assert content(killed) == before
    code, out, err = cli(*words)
    assert (code, json.loads(out)["folder"]) == (0, str(killed))
    assert "from step 48 " in err
    assert outcome(Path(json.loads(cli(*words)[1])["folder"])) == outcome(killed)
    assert len(list(Path("runs").iterdir())) == 3

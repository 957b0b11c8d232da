"""Lines about work that lasts."""

import json
import queue
import re
import time

import pytest

from benchmarks.experiment import pools
from benchmarks.experiment.jobs import Job, Trial
from benchmarks.experiment.portable import pack
from monoenv import progress
from monoenv.progress import reporting, working


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.delenv("MONOENV_PROGRESS")
    monkeypatch.setattr(progress, "_PAUSES", (0.001,))


def test_a_line_names_the_work_with_its_parts_until_it_ends(hasty):
    lines = queue.SimpleQueue()

    def wait_for(words):
        while not re.fullmatch(rf"monoenv: {words} \(\d+ s\)", lines.get(timeout=30)):
            pass

    with reporting(lines.put), working("a job"):
        with working("episodes", alone=False) as work:
            work.done = 0.257
            wait_for("a job: episodes, 25 %")
        wait_for("a job")


@pytest.mark.parametrize("quiet", ["brief", "off", "no part of other work"])
def test_other_work_is_not_reported(monkeypatch, quiet):
    monkeypatch.setenv("MONOENV_PROGRESS", quiet)
    monkeypatch.setattr(progress, "_PAUSES", (600 if quiet == "brief" else 0.001,))
    lines, alone = queue.SimpleQueue(), quiet in ("brief", "off")
    with reporting(lines.put), working("a job", alone=alone), pytest.raises(queue.Empty):
        lines.get(timeout=0.05)


def test_eval_reports_on_stderr_and_leaves_its_json_alone(hasty, cli):
    code, out, err = cli("eval", "random", "--scenario", "traffic", "--episodes", "200", "--json")
    assert (code, json.loads(out)["episodes"]) == (0, 200)
    assert "monoenv: measuring random: 200 episodes" in err


def dawdling(scenario):
    """A policy's factory, after which the next job in its process reports at once."""
    from agents import make_policy
    from monoenv import progress

    progress._PAUSES = (0.02,)
    time.sleep(0.5)
    return make_policy("random", scenario)


@pytest.mark.parametrize("pool", ["local", "dask"])
def test_a_worker_passes_on_the_progress_of_its_job(hasty, table3, pool):
    trial, lines = Trial("x", "max", False, (0,), {}), []
    jobs = [Job(name, table3, table3, name, pack(dawdling), (trial,)) for name in "ab"]
    if pool == "local":
        with reporting(lines.append):
            done = list(pools.run_locally(jobs, 1))
    else:
        options = {"processes": False, "n_workers": 1, "dashboard_address": None}
        with pytest.importorskip("distributed").LocalCluster(**options) as cluster:
            done = list(pools.run_on_dask(jobs, cluster.scheduler_address, lines.append))
    assert [outcome.error for _, outcome in done] == ["", ""]
    assert any(line.startswith("monoenv: b") for line in lines)

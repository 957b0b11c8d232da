"""A command that is told to stop leaves no process and no temporary file."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from monoenv import load_scenario
from monoenv.stopping import Stop, unwinding
from synthesis import solve_bounded
from synthesis.commands import verify

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

NET = Path(__file__).parents[1] / "samples" / "live" / "cross.net.xml"


def sumos(process):
    found = []
    for child in process.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            found += [child] * (child.name() == "sumo" and "--version" not in child.cmdline())
    return found


@contextmanager
def stopped_cleanly(words, folder, number):
    """Start a command, and signal it alone once the block has waited for the moment."""
    (temporary := folder / "temporary").mkdir()
    script = (  # a shell may have started the tests with some of these ignored
        "import signal, sys, monoenv.__main__\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"
        "sys.exit(monoenv.__main__.main())"
    )
    process = psutil.Popen(
        [sys.executable, "-c", script, *map(str, words)],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(temporary)},
        stderr=subprocess.PIPE,
    )
    children = []

    def until(condition):
        while not condition(process):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.01)

    try:
        yield until
        children = process.children(recursive=True)
        assert list(temporary.glob("monoenv-*"))
        process.send_signal(number)
        errors = process.communicate(timeout=120)[1]
        assert (process.returncode, b"Traceback" in errors) == (128 + number, False), errors
        assert all(child.status() == "zombie" for child in psutil.wait_procs(children, 2)[1])
        assert not list(temporary.glob("monoenv-*"))
    finally:
        for one in (process, *children):
            with suppress(psutil.NoSuchProcess):
                one.kill()


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGINT"])
def test_an_import_takes_its_sumo_with_it(name, tmp_path):
    pytest.importorskip("sumo")
    flow = '<flow id="f" fromJunction="N" toJunction="S" begin="0" end="600000" period="10"/>'
    (tmp_path / "long.rou.xml").write_text(f"<routes>{flow}</routes>")  # only SUMO can route it
    (tmp_path / "long.sumocfg").write_text(
        f'<configuration><net-file value="{NET}"/><route-files value="long.rou.xml"/>'
        '<junction-taz value="true"/></configuration>'
    )
    words = "import", "sumo", "long.sumocfg", "-o", "city.toml"
    with stopped_cleanly(words, tmp_path, getattr(signal, name)) as until:
        until(sumos)
    assert not (tmp_path / "city.toml").exists()


@pytest.mark.slow
def test_an_experiment_takes_its_workers_and_their_children_with_it(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import pathlib, subprocess, sys, time\n"
        "def make():\n"
        "    subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(300)'])\n"
        "    pathlib.Path('started').touch()\n"
        "    time.sleep(300)\n"
    )
    (tmp_path / "x.toml").write_text('format = 1\nscenario = "merge"\npolicies = ["mine:make"]\n')
    with stopped_cleanly(("bench", "x.toml"), tmp_path, signal.SIGTERM) as until:
        until(lambda _: (tmp_path / "started").exists())


def test_a_second_signal_does_not_cut_the_cleaning_up_short(cli, monkeypatch):
    cleaned = []

    def command():
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGTERM)
            cleaned.append(True)

    monkeypatch.setattr(verify, "verify", command)
    assert (cli("verify")[0], cleaned) == (143, [True])
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_hangup_that_is_ignored_stays_so(cli, monkeypatch):
    monkeypatch.setattr(verify, "verify", lambda: signal.raise_signal(signal.SIGHUP))
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        assert cli("verify")[0] == 0
    finally:
        signal.signal(signal.SIGHUP, before)


@pytest.mark.parametrize(
    ("solver", "call"), [("highs", "highspy.Highs.run"), ("glpk", "swiglpk.glp_simplex")]
)
def test_a_solver_cannot_make_sigterm_wait(solver, call, monkeypatch):
    def look(*_):
        raise LookupError(signal.getsignal(signal.SIGTERM))

    monkeypatch.setattr(call, look)
    visit = load_scenario("switched").with_spec("F[0,4] p1", once=True)
    with unwinding(stop := Stop()):
        with pytest.raises(LookupError) as seen:
            solve_bounded(visit, solver=solver, objective="square")
        assert (seen.value.args[0], signal.getsignal(signal.SIGTERM)) == (signal.SIG_DFL, stop)

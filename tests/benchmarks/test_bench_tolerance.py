"""`monoenv bench --tolerance`."""

from benchmarks.commands import bench
from monoenv.systems import Tolerance


def test_the_experiment_gets_the_tolerances_and_a_note_on_them(cli, monkeypatch):
    asked = []

    def run(experiment, *_, **__):
        asked.append(experiment)
        return {"failures": []}

    monkeypatch.setattr(bench, "run_experiment", run)
    assert cli("bench", "merge", "--tolerance", "max_outflow=0.1", "--json")[0] == 0
    assert asked[0].scenario.system.tolerance == Tolerance(max_outflow=0.1)
    assert "saturation flows within ±10 %" in asked[0].notes[0]

"""The search for the settings of the baselines that SUMO runs."""

from statistics import median

import pytest
from live_runs import SAMPLES, make, played

from benchmarks.dev import baselines


def test_each_setting_takes_its_best_value_or_stays_sumos_own():
    def measure(settings):
        gap, most = settings.get("detector-gap", 2), settings.get("max-gap", 3)
        return [10 + abs(gap - 1), 100 + abs(most - 4) + settings.get("minDur", 0)]

    *_, (_, _, best) = baselines.search(measure, baselines.VALUES["actuated"])
    assert best == {"detector-gap": 1, "max-gap": 4}


def test_it_prints_what_the_env_measures_on_tuning_seeds(tmp_path, monkeypatch, capsys):
    pytest.importorskip("libsumo")
    config, file = SAMPLES / "base.sumocfg", tmp_path / "base.toml"
    file.write_text(f"format = 2\nscenario = '{config}'\npolicies = ['own']\n[sumo]\nend = 200\n")
    monkeypatch.setattr(baselines, "VALUES", {"actuated": {"detector-gap": [1]}})
    baselines.main("actuated", str(file))
    with make(config, end=200, programs="actuated", actuated={"detector-gap": 1}) as env:
        loss = median(played(env, 1_000_000_000 + k)[-1][2]["time_loss"] for k in range(3))
    assert f"{{'detector-gap': 1}} | {loss:.1f} | {loss:.1f}\n" in capsys.readouterr().out

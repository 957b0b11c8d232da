"""That `monoenv speed` runs and reports. Its times are never judged here."""

import json

import pytest


@pytest.mark.slow
def test_figures_come_with_their_baselines(cli):
    code, out, _ = cli("speed", "steps", "shield", "--json")
    figures = json.loads(out)["figures"]
    assert code == 0
    assert len(figures) == 6
    assert all(figure["baseline"] and figure["score"] >= 0 for figure in figures)
    overridden = [figure["score"] for figure in figures if figure["score_unit"] == "%"]
    assert len(overridden) == 2
    assert max(overridden) <= 1  # a count of steps, so the same on every machine


def test_the_table_is_printed(cli):
    code, out, _ = cli("speed", "stl")
    assert code == 0
    assert "Offline" in out


def test_an_unknown_group_is_refused(cli):
    code, _, error = cli("speed", "sheild")
    assert code == 2
    assert "'sheild'" in error

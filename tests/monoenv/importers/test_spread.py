"""Tolerances that an import estimates, on flows whose turns change at known times."""

import json

import pytest
from sumo_lights import CASES

from monoenv import load_scenario

NET = CASES.parent / "sumo" / "town.net.xml"


def imported(cli, tmp_path, counts, *flags):
    """Each pair counts a window's vehicles that drive through, and that end after one light."""
    rows = (
        f'<flow id="{k}-{len(end)}" begin="{900 * k}" end="{900 * k + 900}" number="{number}">'
        f'<route edges="WA {end}"/></flow>'
        for k, window in enumerate(counts)
        for end, number in zip(("AM MB BE", "AM"), window, strict=True)
        if number
    )
    (routes := tmp_path / "f.xml").write_text(f"<routes>{''.join(rows)}</routes>")
    return cli("import", "sumo", NET, routes, "-o", tmp_path / "city.toml", *flags)


@pytest.mark.parametrize(
    ("counts", "spread"),
    [
        ([(60, 40), (40, 60)], 0.2),
        ([(50, 50), (25, 25)], 0),
        ([(45, 15), (5, 0), (10, 45)], 0.5),  # five vehicles are no sample, so they join the next
    ],
)
def test_a_tolerance_holds_the_ratio_of_every_window(cli, tmp_path, counts, spread):
    code, out, _ = imported(cli, tmp_path, counts, "--estimate-tolerance", "--json")
    assert code == 0
    assert any("every window of 900 s" in note for note in json.loads(out)["notes"])
    first = load_scenario(tmp_path / "city.toml").system.movements[0]
    assert (first.source, first.turn_ratio, first.tolerance) == ("WA", 0.5, spread)


def test_one_window_gives_no_estimate_and_none_is_made_unasked(cli, tmp_path):
    code, _, errors = imported(cli, tmp_path, [(60, 40)], "--estimate-tolerance")
    assert code == 2
    assert "shorten --window" in errors
    assert imported(cli, tmp_path, [(60, 40), (40, 60)])[0] == 0
    assert not load_scenario(tmp_path / "city.toml").system.uncertain

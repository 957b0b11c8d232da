"""The baseline `actuated`, against programs that are written out by hand for plain SUMO."""

import pytest
from live_runs import AS_SAMPLED, SAMPLES, edit, make, ours, plain, played

from monoenv.errors import InputError
from monoenv.sumo.files.actuated import TUNED
from monoenv.sumo.files.record import read_switches

pytest.importorskip("libsumo")


def by_hand(path, ranges, settings):
    """Make each program of a file actuated, given the range for each length of a green."""
    parameters = "".join(f'<param key="{k}" value="{v}"/>' for k, v in settings.items())
    edit(edit(path, 'type="static"', 'type="actuated"'), "</tlLogic>", f"{parameters}</tlLogic>")
    for own, (least, most) in ranges.items():
        edit(
            path,
            f'<phase duration="{own}"',
            f'<phase minDur="{least}" maxDur="{most}" duration="{own}"',
        )


@pytest.mark.parametrize(
    ("case", "file", "ranges", "programs"),
    [
        ("base", "cross.net.xml", {42: (5, 50)}, {"0": 0}),
        ("saved-state", "cross.net.xml", {42: (5, 50)}, {"0": 300}),
        (
            "schedule",
            "schedule.add.xml",
            {8: (5, 50), 20: (5, 50), 80: (5, 80)},
            {"c": 0, "b": 100},
        ),
    ],
)
def test_the_program_that_would_run_is_actuated(cases, case, file, ranges, programs):
    config, record = cases / f"{case}.sumocfg", cases / "record.xml"
    own = ours(config, record)[0]
    totals, _, shown = ours(config, record, "actuated", traci=True)
    first = {s.get("programID"): s.number("time") for s in reversed([*read_switches(record)])}
    assert first == programs
    assert len({seconds for state, seconds in shown["C"] if "G" in state}) > 5
    assert not AS_SAMPLED or totals.time_loss < own.time_loss
    by_hand(cases / file, ranges, TUNED)
    assert totals.time_loss == pytest.approx(plain(config)[0], abs=0.015)


def test_a_users_settings_take_the_place_of_the_tuned_ones(cases):
    config, record = cases / "base.sumocfg", cases / "record.xml"
    settings = {"detector-gap": 2.5, "max-gap": 6}
    totals, _, shown = ours(
        config, record, "actuated", actuated=settings | {"minDur": 12, "maxDur": 20}
    )
    greens = [seconds for state, seconds in shown["C"][:-1] if "G" in state]
    assert (min(greens), max(greens)) == (12, 20)
    by_hand(cases / "cross.net.xml", {42: (12, 20)}, {**TUNED, **settings})
    assert totals.time_loss == pytest.approx(plain(config)[0], abs=0.015)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (1, "is a dict"),
        ({"detector_gap": 1}, "choose from detector-gap"),
        ({"max-gap": -1}, "max-gap"),
        ({"minDur": 0}, "minDur"),
        ({"minDur": 9, "maxDur": 8}, "more than maxDur"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        make(SAMPLES / "base.sumocfg", actuated=settings)


def test_sumos_warnings_about_its_detectors_are_shown_once(cases):
    """A lane gets no detector if some of its lights are red while others are green."""
    edit(cases / "cross.net.xml", 'state="GGgrrrGGgrrr"', 'state="GrrrrrGrrrrr"')
    with (
        make(cases / "base.sumocfg", programs="actuated", end=50) as env,
        pytest.warns(UserWarning, match="tlLogic 'C'.* no controlling detector") as said,
    ):
        played(env)
        played(env)
    assert len(said) == 1

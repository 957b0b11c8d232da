"""A run means what it means in SUMO: each is set beside plain SUMO on the same seed."""

import re
from xml.sax.saxutils import quoteattr

import gymnasium as gym
import pytest
from live_runs import AS_SAMPLED, SEED, as_sampled, edit, make, ours, plain

from monoenv.errors import InputError, SumoError
from monoenv.sumo.files.record import read_record, read_switches

pytest.importorskip("libsumo")


@pytest.mark.parametrize(
    ("case", "words", "right", "span"),
    [
        ("base", "", 38.09, (0, 600)),
        ("ampersand", "", 38.09, (0, 600)),
        ("no-end", "", 136.75, None),
        ("saved-state", "", 44.86, (300, 900)),
        ("saved-state", "--begin 300", 44.86, (300, 900)),
        pytest.param("saved-state", "--begin 0", 44.86, (300, 900), marks=as_sampled),
        pytest.param("saved-state", "--begin 400", 44.86, (300, 900), marks=as_sampled),
        ("saved-state", "--end -1", None, None),
        ("saved-state", "--load-state.offset 100", None, (300, 900)),
        ("saved-state", "--load-state.offset 100 --begin 200", None, (200, 900)),
        ("base", "--load-state state.xml", None, (300, 600)),
        ("schedule", "", None, (0, 600)),
        ("discard", "", 18.7, (0, 600)),
    ],
)
def test_the_own_programs_lose_what_they_do_in_plain_sumo(
    cases, monkeypatch, case, words, right, span
):
    monkeypatch.chdir(cases)
    config, words = cases / f"{case}.sumocfg", words.split()
    totals, (begin, end), shown = ours(config, cases / "record.xml", sumo_args=words, traci=True)
    loss, last = plain(config, *words)
    assert totals.time_loss == pytest.approx(loss, abs=0.015)
    assert not (right and AS_SAMPLED) or totals.time_loss == pytest.approx(right, abs=0.05)
    assert (begin, end) == span if span else last < end <= last + 10
    (phases,) = shown.values()
    assert sum(seconds for _, seconds in phases) == end - begin


@pytest.mark.parametrize("name", ["Main&5th", 'the "big" one', "a<b>", "Straße 北", "a&amp;b"])
@pytest.mark.parametrize("programs", ["own", "actuated", "agent"])
def test_no_id_changes_a_run(cases, name, programs):
    config, record = cases / "ampersand.sumocfg", cases / "record.xml"
    totals, _, shown = ours(cases / "base.sumocfg", record, programs, end=100)
    edit(cases / "ampersand.net.xml", '"Main&amp;5th"', quoteattr(name))
    named = ours(config, record, programs, end=100, traci=not name.isascii())
    assert named == (totals, (0, 100), {name: shown["C"]})


OUTPUT_OPTIONS = [
    {"output-prefix": "a_"},
    pytest.param({"output-prefix": "TIME", "output-suffix": ".gz"}, marks=as_sampled),
    {"output-prefix": "../cases/out/"},
    {"precision": "0"},
    {"precision": "8"},
    {"human-readable-time": "true"},
    pytest.param({"output.format": "csv"}, marks=as_sampled),
    pytest.param({"output.format": "parquet"}, marks=as_sampled),
    {"device.tripinfo.probability": "0.1"},
]


@pytest.mark.filterwarnings("ignore:.*output.format is ignored")
@pytest.mark.parametrize("in_file", [False, True])
@pytest.mark.parametrize("options", OUTPUT_OPTIONS, ids=str)
def test_no_output_option_changes_a_measure(cases, monkeypatch, options, in_file):
    monkeypatch.chdir(cases)
    (cases / "out").mkdir()
    config, record = cases / "base.sumocfg", cases / "record.xml"
    edit(config, '<end value="600"/>', '<end value="200"/><step-length value="0.5"/>')
    expected = ours(config, record)
    record.unlink()
    options = options | {"tripinfo-output": "trips.xml.gz"}
    words = [] if in_file else [f"--{key}={value}" for key, value in options.items()]
    if in_file:
        edit(config, "<end", "".join(f'<{k} value="{v}"/>' for k, v in options.items()) + "<end")
    assert ours(config, record, sumo_args=words) == expected
    (written,) = cases.rglob("*trips*")
    assert written.name.startswith("a_") == (options.get("output-prefix") == "a_")


def test_random_flows_are_those_of_a_sumo_that_reads_all_routes_at_once(cases):
    late = (
        f'<flow id="late{t}" from="NC" to="CS" begin="{t}" end="600" period="exp(0.05)"/>'
        for t in (300, 450)
    )
    edit(cases / "base.rou.xml", 'vehsPerHour="400"', 'period="exp(0.1)"')
    edit(cases / "base.rou.xml", "</routes>", f"{''.join(late)}</routes>")
    loss = ours(config := cases / "base.sumocfg", cases / "record.xml")[0].time_loss
    assert loss == pytest.approx(plain(config, "--route-steps=0")[0], abs=0.015)


def test_a_type_cannot_opt_out_of_the_measure(cases):
    config, record = cases / "base.sumocfg", cases / "record.xml"
    expected = ours(config, record)
    kind = '<vType id="DEFAULT_VEHTYPE"><param key="has.tripinfo.device" value="false"/></vType>'
    edit(cases / "base.rou.xml", "<routes>", f"<routes>{kind}")
    assert ours(config, record) == expected


def test_a_record_that_is_cut_off_is_refused(cases):
    ours(cases / "base.sumocfg", record := cases / "record.xml", end=100)
    assert [switch.get("programID") for switch in read_switches(record)] == ["0"] * 5
    with pytest.raises(SumoError, match="cut off"):
        read_record(edit(record, "</tlsStates>", ""), 100)


@pytest.mark.parametrize("words", [[], ["--scale=4"]], ids=["light", "with a wait to enter"])
def test_a_state_that_the_env_saved_goes_on_as_one_of_plain_sumo(cases, words):
    config, record = cases / "saved-state.sumocfg", cases / "record.xml"
    saving = "--save-state.times=300", f"--save-state.files={cases / 'state.xml'}", *words
    plain(cases / "base.sumocfg", *saving)
    loss = plain(config, *words)[0]
    ours(cases / "base.sumocfg", record, sumo_args=saving)
    totals = ours(config, record, sumo_args=words)[0]
    assert (totals.time_loss, totals.dropped) == (pytest.approx(loss, abs=0.015), 0)


def test_a_state_from_after_the_end_is_refused(cases):
    with pytest.raises(InputError, match=r"the end, 200, must come after 300, .*state\.xml"):
        make(cases / "saved-state.sumocfg", end=200)


def test_with_no_end_a_batch_runs_until_its_last_city_is_empty(cases):
    config = cases / "no-end.sumocfg"
    batch = gym.make_vec("MonoSumo-v0", 2, config=config, programs="own")
    batch.reset(seed=SEED)
    truncated = [False]
    while not any(truncated):
        *_, terminated, truncated, info = batch.step([[0], [0]])
    assert truncated.all() and not terminated.any()
    assert [episode.totals.arrived for episode in batch.simulator.episodes] == [298, 298]
    assert info["time_loss"][0] == pytest.approx(plain(config)[0], abs=0.015)
    assert not batch.step([[0], [0]])[3].any()
    assert batch.simulator.time == 0
    batch.close()


def test_with_no_end_a_gridlock_is_cut_off(cases):
    words = ["--time-to-teleport=-1", "--scale=0.1"]
    config, record = cases / "no-end.sumocfg", cases / "record.xml"
    totals, (_, end), _ = ours(config, record, "agent", [0], sumo_args=words)
    assert totals.waiting > 0
    assert end == pytest.approx(300 + 3 * 3600, abs=40)


@pytest.mark.parametrize("saved", [30, 43], ids=["in a green", "in a yellow"])
@pytest.mark.parametrize("stage", [0, 1])
def test_an_agent_takes_over_from_a_saved_state_with_a_full_change(cases, saved, stage):
    state = cases / "state.xml"
    plain(cases / "base.sumocfg", f"--save-state.times={saved}", f"--save-state.files={state}")
    shown = ours(cases / "saved-state.sumocfg", cases / "record.xml", "agent", [stage], end=100)[2]
    # The own program has light 0 green until 42 s, and then yellow for 3 s.
    before = "G" * min(saved, 42) + "y" * (saved - 42)
    seen = before + "".join(lights[0] * round(seconds) for lights, seconds in shown["C"])
    right = "G+y{3,5}r+" if stage else "G+" if saved < 42 else "G+y{3,5}r+G+"
    assert re.fullmatch(right, seen)

"""A study's figures against SUMO's own detectors and record, and its page in a browser."""

import csv
import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from live_runs import SAMPLES, lights_in
from small_city import small_city

from agents import evaluate
from benchmarks import Experiment, run_experiment
from benchmarks.results.approaches import pooled
from monoenv import InputError
from monoenv.sumo.run.process import find_sumo
from monoenv.sumo.study.streets import Streets, streets_of
from synthesis.certificate import Certificate
from synthesis.sumo.plan import sumo_plan

pytest.importorskip("libsumo")

STREET = '=Main <b>St</b> & "Co"'
CYCLE, GREEN = 90, 42  # of the crossroads


def crossroads(folder, period, seconds):
    flow = f'from="NC" to="CS" end="{seconds}" period="{period}" departSpeed="max"'
    (folder / "r.xml").write_text(f'<routes><flow id="n" {flow}/></routes>')
    (folder / "a.xml").write_text(
        f'<additional><laneAreaDetector id="e" lane="NC_0" pos="0" endPos="-0.01" period="{CYCLE}" '
        f'file="e2.xml"/><edgeData id="d" file="edges.xml"/></additional>'
    )
    files = f'<net-file value="{SAMPLES / "cross.net.xml"}"/><route-files value="r.xml"/>'
    files += f'<additional-files value="a.xml"/><end value="{seconds}"/>'
    (config := folder / "c.sumocfg").write_text(f"<configuration>{files}</configuration>")
    result = evaluate("own", config, [0], outputs=True, approaches=True)
    (row,) = pooled(result.approaches, Streets())
    return row, result


def test_delay_and_queue_agree_with_sumos_detectors_and_lie_near_websters(tmp_path):
    row, _ = crossroads(tmp_path, 7, 3600)
    edge = ElementTree.parse(tmp_path / "edges.xml").find("interval/edge[@id='NC']").attrib
    cycles = ElementTree.parse(tmp_path / "e2.xml").findall("interval")
    jams = [int(own.get("maxJamLengthInVehicles")) for own in cycles]
    assert row["vehicles_per_hour"] == int(edge["left"])
    assert row["delay"] == pytest.approx(float(edge["timeLoss"]) / int(edge["left"]), rel=0.1)
    assert row["queue_95"] == pytest.approx(np.percentile(jams, 95), abs=1)
    share, load = GREEN / CYCLE, 2 / 7  # with steady arrivals, only his first term is left
    assert row["delay"] == pytest.approx(CYCLE * (1 - share) ** 2 / (2 * (1 - load)), rel=0.2)
    assert row["arrivals_on_green"] == pytest.approx(share, abs=0.03)
    assert row["split_failures"] == 0


def test_past_capacity_the_greens_fail_and_those_who_cannot_enter_count(tmp_path):
    row, result = crossroads(tmp_path, 2, 900)
    assert (row["level_of_service"], row["split_failures"] > 0.85) == ("F", True)
    assert row["delay"] == pytest.approx(result.means()["time_loss"], rel=0.06)
    assert row["queue_95"] > 150


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two signals along a street whose name is a formula and markup. It begins off the cycle."""
    config = small_city(folder := tmp_path_factory.mktemp("study"), begin=1234)
    net = ElementTree.parse(folder / "small.net.xml")
    for edge in net.iterfind("edge"):
        if re.match("left0A0|A0B0|B0A0|right0B0", edge.get("id")):
            edge.set("name", STREET)
    net.write(folder / "small.net.xml")
    policies = {"own": "own", "timetable": "timetable"}
    experiment = Experiment("<i>avenue", config, policies, episodes=5, route=(STREET,))
    results = run_experiment(experiment, folder / "out", workers=1)
    assert not results["failures"]
    return folder, results


def test_the_table_has_each_approach_and_keeps_text_as_text(study):
    folder, results = study
    rows = list(csv.DictReader((folder / "out" / "approaches.csv").read_text().splitlines()))
    assert len(rows) == 2 * 8
    assert f"'{STREET} eastbound" in {row["street"] for row in rows}
    for whole in results["rows"]:
        own = [row for row in rows if row["policy"] == whole["policy"]]
        lost = sum(float(row["delay"]) * float(row["vehicles_per_hour"]) / 12 for row in own)
        trips = whole["classes"]["passenger"]["trips"]
        assert 0.6 < lost / (whole["delay_mean"] * trips) < 1  # some is lost after the last line


def test_a_sheet_agrees_with_sumos_record_in_every_second(cli, study, tmp_path):
    folder, _ = study
    proof = folder / "out" / "timetable.json"
    assert cli("export", proof, "-o", tmp_path / "s.csv")[0] == 0
    (tmp_path / "plan.xml").write_text(sumo_plan(Certificate.load(proof)).xml)
    event = '<timedEvent type="SaveTLSSwitchStates" dest="lights.xml"/>'
    (tmp_path / "record.xml").write_text(f"<additional>{event}</additional>")
    words = "-n", folder / "small.net.xml", "-a", "plan.xml,record.xml", "-e", "2000"
    subprocess.run([find_sumo()[0], *words], cwd=tmp_path, check=True, capture_output=True)
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    for signal, shown in lights_in(tmp_path / "lights.xml", 2000).items():
        own, states, colours = [row for row in rows if row["signal"] == signal], [], ""
        for row in own:
            assert float(row["start"]) == len(states)
            for state, seconds in map(str.split, row["states"].split("; ")):
                states += [state] * int(seconds)
            times = (int(float(row[key])) for key in ("green", "yellow", "all_red"))
            colours += "".join(letter * t for letter, t in zip("Gyr", times, strict=True))
        cycle, offset = (int(float(own[0][key])) for key in ("cycle", "offset"))
        seconds = range(int(float(own[0]["runs_from"] or 0)), 2000)
        assert len(seconds) > 2 * cycle == 2 * len(states)
        assert [shown[t] for t in seconds] == [states[(t - offset) % cycle] for t in seconds]
        for state, colour in zip(states, colours, strict=True):
            assert colour == ("y" if "y" in state else "G" if "G" in state else "r")


def test_a_route_is_a_street_or_its_signals_or_the_busiest(study):
    streets = streets_of(Certificate.load(study[0] / "out" / "timetable.json").scenario)
    (leg,) = streets.route()
    assert (leg.signals, leg.metres) == (("A0", "B0"), pytest.approx(200, abs=3))
    assert streets.route([STREET]) == streets.route(["A0", "B0"]) == [leg]
    assert streets.route(["B0", "A0"])[0].signals == ("B0", "A0")
    for words in (["Elm"], ["A0", "Z"], ["A0", "A0"]):
        with pytest.raises(InputError, match="route"):
            streets.route(words)


_PROBE = """<script>addEventListener("load", () => {
  const all = (name) => [...document.querySelectorAll(name)], width = document.body.clientWidth;
  const outside = (text) => {
    const box = text.getBoundingClientRect(), frame = text.ownerSVGElement.getBoundingClientRect();
    return box.left < frame.left - 1 || box.right > frame.right + 1;
  };
  document.body.textContent = "FOUND" + JSON.stringify({
    headings: all("h2").filter((own) => own.offsetParent).map((own) => own.textContent),
    text: document.body.innerText, markup: all("b, i").length,
    wide: all("table").filter((own) => own.scrollWidth > width + 1).length,
    cut: all("svg text").filter(outside).map((own) => own.textContent),
    drawings: all("svg").filter((own) => own.clientHeight > 40).length,
    fetched: performance.getEntriesByType("resource").length,
  });
});</script>"""


@pytest.mark.slow
@pytest.mark.parametrize("medium", ["screen", "print"])
def test_the_page_in_a_browser(study, tmp_path, medium):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    page = (study[0] / "out" / "report.html").read_text(encoding="utf-8")
    if medium == "print":  # A4, less its margins
        page = page.replace("@media print {", "@media all { body { width: 180mm }")
    (copy := tmp_path / "page.html").write_text(page + _PROBE, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync window-size=1200,900 dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}/p"
    dom = subprocess.run([*words, copy.as_uri()], capture_output=True, text=True, check=True).stdout
    found = json.loads(html.unescape(re.search("FOUND(.*)</body>", dom)[1]))
    assert found["headings"][:3] == ["Before and after", "Delay on the map", "Each signal"]
    assert ("Replay" in found["headings"]) == (medium == "screen")
    assert all(k in found["text"] for k in ("95% interval", "control delay", f"{STREET} eastbound"))
    assert [found[key] for key in ("markup", "wide", "cut", "fetched")] == [0, 0, [], 0]
    assert found["drawings"] == 2 + 2 + 1  # maps, bars, and time and space

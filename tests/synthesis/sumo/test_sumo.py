import json
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import pytest
from sumo_lights import CASES, case, seconds_of

from monoenv import MonoenvError
from monoenv.importers import ImportOptions, import_sumo
from monoenv.sumo.files.origin import origin_of
from monoenv.sumo.files.plans import plan_faults
from synthesis import synthesize
from synthesis.sumo import compare_in_sumo, sumo_plan

SAMPLES = Path(__file__).parents[2] / "samples"
TOWN = SAMPLES / "sumo" / "town.net.xml", SAMPLES / "sumo" / "town.rou.xml"


@pytest.mark.parametrize("step", [15, 3], ids=["yellow inside a step", "steps of clearance"])
def test_the_plan_shows_each_phase_on_time_and_ends_each_green_with_yellow(step):
    scenario = import_sumo(*TOWN, ImportOptions(step=step)).with_demand(0.5)
    certificate = synthesize(scenario).require()
    steps = len(certificate.prefix) + 3 * certificate.period
    logics = ElementTree.fromstring(sumo_plan(certificate).xml)
    for j, (junction, logic) in enumerate(zip(scenario.system.junctions, logics, strict=True)):
        shown, program = seconds_of(logic, steps * step), scenario.source["programs"][junction.id]
        for k in range(steps):
            if (phase := int(certificate.control(k)[j])) >= 0:
                assert shown[(k + 1) * step - 1] == program["states"][list(junction.phases)[phase]]
        changes = {pair for lights in zip(*shown, strict=True) for pair in pairwise(lights)}
        assert ("y", "r") in changes
        assert not changes & {("G", "r"), ("g", "r")}


def test_sumo_runs_the_plan_beside_its_own(cli, tmp_path):
    pytest.importorskip("sumo")
    synthesize(import_sumo(*TOWN)).require().save(proof := tmp_path / "town.json")
    code, out, _ = cli("export", proof, "--sumo", "--compare", *TOWN, "--seeds", 1, "--json")
    found = json.loads(out)
    assert code == 0
    assert found["own"]["vehicles"] == found["certified"]["vehicles"] == 192
    assert found["certified"]["unfinished"] == found["certified"]["teleports"] == 0
    assert 0 < found["certified"]["time_loss"] != found["own"]["time_loss"]
    assert found["model"]["mean_error"] > 0


def test_only_an_imported_networks_certificate_is_exported(cli):
    code, _, err = cli("export", SAMPLES / "certificate-v1-traffic.json", "--sumo")
    assert code == 2
    assert "import sumo" in err


@pytest.mark.parametrize(
    "words",
    [
        ["PROOF", "--sumo", "--compare", SAMPLES / "sumo" / "town.sumocfg"],
        ["PROOF", "--sumo", "--compare", ",".join(map(str, TOWN))],
        ["--sumo", "--compare", *TOWN, "PROOF"],
    ],
    ids=["config", "commas", "options first"],
)
def test_the_files_may_be_named_in_each_way(cli, tmp_path, words):
    pytest.importorskip("sumo")
    scenario = import_sumo(SAMPLES / "sumo" / "town.sumocfg")
    synthesize(scenario).require().save(proof := tmp_path / "town.json")
    code, out, _ = cli("export", *(proof if w == "PROOF" else w for w in words), "--seeds", 1)
    assert code == 0
    assert "actuated" in out
    assert out.count(f" {scenario.source['vehicles']} ") == 3


def compared(net, files, end=600):
    pytest.importorskip("sumo")
    scenario = import_sumo(net, files, ImportOptions(end=end))
    return scenario, compare_in_sumo(synthesize(scenario).require(), net, files, seeds=1)


def test_a_waut_does_not_take_the_plans_place(monkeypatch):
    net, files = case("waut-overrides-plan")
    found, alone = compared(net, files)[1], compared(net, files[1:])[1]
    assert found.certified == alone.certified
    assert found.own.time_loss > alone.own.time_loss  # the night program has longer reds
    monkeypatch.setattr("monoenv.envs.sumo.city.unswitched", lambda elements, _: elements)
    monkeypatch.setattr("monoenv.envs.sumo.city._cities", {})
    with pytest.raises(MonoenvError, match="SUMO ran the program 'night'"):
        compared(net, files)


@pytest.mark.parametrize("rate", ['vehsPerHour="600"', 'number="100"', 'probability="0.15"'])
def test_flows_with_no_begin_or_end_bring_the_imported_vehicles(tmp_path, rate):
    flows = (f'<flow id="{a}" from="{a}C" to="C{b}" {rate}/>' for a, b in ("WE", "NS"))
    (routes := tmp_path / "open.rou.xml").write_text(f"<routes>{''.join(flows)}</routes>")
    scenario, found = compared(CASES / "cross.net.xml", [routes])
    spread = 0.2 * ("probability" in rate)
    assert found.own.vehicles == pytest.approx(scenario.source["vehicles"], rel=spread)
    assert found.own.unfinished == found.certified.unfinished == 0


def test_actuated_lights_beat_a_fixed_program_under_one_sided_traffic(tmp_path):
    flows = '<flow id="a" from="WC" to="CE" begin="0" end="600" period="4"/>'
    (routes := tmp_path / "main.rou.xml").write_text(f"<routes>{flows}</routes>")
    found = compared(CASES / "cross.net.xml", [routes])[1]
    assert found.actuated.time_loss < 0.7 * found.own.time_loss


def test_a_released_import_still_exports_and_is_told_what_it_lacks(cli, tmp_path):
    scenario = import_sumo(*TOWN)
    programs = scenario.source["programs"]
    kept = {k: {n: p[n] for n in ("states", "yellow", "all_red")} for k, p in programs.items()}
    old = replace(scenario, source=scenario.source | {"programs": kept})
    synthesize(old).require().save(proof := tmp_path / "town.json")
    code, out, errors = cli("export", proof, "--sumo")
    assert code == 0 and 'state="ryy"' in out
    assert not list(plan_faults(out, origin_of(scenario).programs, {}))
    assert "Import the city again" in errors

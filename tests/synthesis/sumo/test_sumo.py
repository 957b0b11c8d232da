import json
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import pytest

from monoenv.importers import ImportOptions, import_sumo
from synthesis import synthesize
from synthesis.sumo import sumo_plan

SAMPLES = Path(__file__).parents[2] / "samples"
TOWN = SAMPLES / "sumo" / "town.net.xml", SAMPLES / "sumo" / "town.rou.xml"


def seconds_of(logic, count):
    """The lights in each second, read as SUMO reads a static program."""
    shown, k = [], 0
    while len(shown) < count:
        shown += [logic[k].get("state")] * int(logic[k].get("duration"))
        k = int(logic[k].get("next", (k + 1) % len(logic)))
    return shown[:count]


@pytest.mark.parametrize("step", [15, 5], ids=["yellow inside a step", "steps of clearance"])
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

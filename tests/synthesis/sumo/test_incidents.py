"""Vehicles that SUMO gives up never make a program look better, and collisions are no teleports."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

from agents import evaluate
from monoenv.importers import import_sumo
from monoenv.sumo.run.process import call_sumo
from synthesis import synthesize
from synthesis.sumo import compare_in_sumo

LIVE = Path(__file__).parents[2] / "samples" / "live"
RECKLESS = '<vType id="DEFAULT_VEHTYPE" tau="0.1" sigma="1" decel="2" emergencyDecel="2.5"/>'


@pytest.fixture(scope="module")
def certificate():
    return synthesize(import_sumo(LIVE / "base.sumocfg")).require()


def compared(certificate, folder, options, types=""):
    config = shutil.copytree(LIVE, folder) / "base.sumocfg"
    more = "".join(f'<{key} value="{value}"/>' for key, value in options.items())
    config.write_text(config.read_text().replace("</configuration>", f"{more}</configuration>"))
    routes = folder / "base.rou.xml"
    routes.write_text(routes.read_text().replace("<routes>", f"<routes>{types}"))
    return compare_in_sumo(certificate, config, seeds=1)


def test_removing_vehicles_that_wait_raises_the_time_loss(certificate, tmp_path):
    options = {"time-to-teleport": 20, "time-to-teleport.remove": "true"}
    kept, cut = (compared(certificate, tmp_path / str(len(o)), o) for o in ({}, options))
    assert kept.own.dropped == kept.own.teleports == 0 < cut.own.dropped == cut.own.teleports
    assert cut.own.vehicles == kept.own.vehicles
    assert cut.own.time_loss > kept.own.time_loss


@pytest.mark.parametrize("action", ["teleport", "remove"])
def test_collisions_are_counted_apart(certificate, tmp_path, action):
    own = compared(certificate, tmp_path / "city", {"collision.action": action}, RECKLESS).own
    options = {"configuration-file": "base.sumocfg", "seed": "0", "route-steps": "0"}
    call_sumo(options | {"statistic-output": "statistics.xml"}, tmp_path / "city")
    seen = ElementTree.parse(tmp_path / "city" / "statistics.xml")
    assert own.collisions == int(seen.find("safety").get("collisions")) > 0
    assert own.emergency_braking == int(seen.find("safety").get("emergencyBraking")) > 0
    assert own.teleports == 0
    if action == "remove":
        assert own.dropped > own.collisions  # each takes two vehicles
    else:
        assert int(seen.find("teleports").get("total")) == own.collisions


@pytest.mark.parametrize("name", ["ampersand", "schedule", "no-end", "discard"])
def test_the_own_and_actuated_programs_fare_as_they_do_in_eval(name):
    config = LIVE / f"{name}.sumocfg"
    found = compare_in_sumo(
        synthesize(import_sumo(config).with_demand(0.5)).require(), config, seeds=1
    )
    for programs in ("own", "actuated"):
        measured = evaluate(programs, config, [0], demand_factor=0.5).means()[
            "time_loss_with_dropped"
        ]
        assert getattr(found, programs).time_loss == pytest.approx(measured)
    assert 0 < found.certified.time_loss != found.own.time_loss
    assert found.certified.unfinished == 0 < found.model.sumo_queue

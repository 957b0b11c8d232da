import gzip
import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

import gymnasium as gym
import pytest
from damage import damaged
from hypothesis import given, settings

from agents import evaluate
from monoenv import Control, InputError, load_scenario
from monoenv.importers import ImportOptions, import_cityflow, import_csv, import_sumo
from synthesis import find_capacity, synthesize

SAMPLES = Path(__file__).parents[2] / "samples"
CITYFLOW = SAMPLES / "cityflow" / "roadnet.json", SAMPLES / "cityflow" / "flow.json"
SUMO = SAMPLES / "sumo" / "town.net.xml", SAMPLES / "sumo" / "town.rou.xml"
TABLES = tuple(SAMPLES / "tables" / f"{name}.csv" for name in ("links", "movements", "demand"))


def vehicles(scenario):
    return sum(map(sum, scenario.recorded.values()))


def test_cityflow_keeps_its_vehicles_phases_and_lane_groups():
    scenario = import_cityflow(*CITYFLOW)
    assert vehicles(scenario) == 60 + 20 + 15 + 10 + 30 + 1
    light = scenario.system.junctions[0]
    served = [{link for link in links if link.startswith("WA")} for links in light.phases.values()]
    assert served == [{"WA/straight", "WA/right"}, {"WA/left", "WA/right"}, {"WA/right"}]
    links = {link.id: link for link in scenario.system.links}
    assert links["WA/left"].capacity == 300 / 7.5
    assert links["WA/left"].max_outflow == pytest.approx(15 / (2 + 7.5 / 15))
    assert light.lost_time == pytest.approx(5 / 15, abs=1e-6)


def test_sumo_keeps_its_vehicles_and_folds_short_edges():
    scenario = import_sumo(*SUMO)
    assert vehicles(scenario) == 90 + 20 + 30 + 40 + 10 + 1 + 1
    assert [len(junction.phases) for junction in scenario.system.junctions] == [3, 2]
    assert scenario.source["begin"] == 600
    assert {"AM", "YM"} <= set(scenario.source["roads"]["MB"])


def test_what_a_time_window_leaves_out_is_counted():
    scenario = import_sumo(*SUMO, ImportOptions(begin=900, end=1200))
    assert 0 < vehicles(scenario) == scenario.source["vehicles"] < 192
    assert scenario.source["vehicles"] + scenario.source["left_out"] == 192


@pytest.mark.parametrize(("importer", "files"), [(import_cityflow, CITYFLOW), (import_sumo, SUMO)])
def test_a_replay_delivers_every_vehicle(importer, files):
    scenario = importer(*files)
    certificate = synthesize(scenario).require()
    env = gym.make("MonoTraffic-v0", 400, scenario=scenario)
    env.reset(seed=0)
    infos = [env.step(Control(certificate.control(k)))[4] for k in range(400)]
    assert sum(info["throughput"] for info in infos) == pytest.approx(vehicles(scenario))
    assert not any(info["cost"] for info in infos)


@pytest.mark.parametrize(("kind", "files"), [("cityflow", CITYFLOW), ("sumo", SUMO)])
def test_gzipped_windows_files_give_the_same_scenario(cli, tmp_path, kind, files):
    packed = [tmp_path / f"{file.name}.gz" for file in files]
    for file, copy in zip(files, packed, strict=True):
        copy.write_bytes(gzip.compress(file.read_text().replace("\n", "\r\n").encode("utf-16")))
    texts = []
    for given_files in (files, packed):
        code, out, _ = cli("import", kind, *given_files, "-o", tmp_path / "town.toml")
        assert code == 0
        assert "entry buffers" in out
        texts.append((tmp_path / "town.toml").read_text(encoding="utf-8"))
    assert texts[0] == texts[1]


@pytest.mark.parametrize(
    ("kind", "k", "old", "new", "place"),
    [
        ("cityflow", 1, '["NA", "AS"]', '["NA", "XX"]', "'XX'"),
        ("cityflow", 1, '"interval": 45', '"interval": NaN', "interval"),
        ("cityflow", 0, "[2, 3]", "[2, 7]", "'A'"),
        ("sumo", 1, 'edges="WA AM"', 'edges="WA XX"', "'XX'"),
        ("sumo", 1, 'period="22.5"', 'period="22,5"', "'south'"),
        ("sumo", 1, "</routes>", "", "cut off"),
        ("sumo", 1, "<routes>", '<!DOCTYPE r [<!ENTITY a "b">]><routes>', "never expanded"),
        ("sumo", 0, 'state="Gr"', 'state="G"', "line 52"),
    ],
)
def test_a_mistake_exits_2_with_its_place(cli, tmp_path, kind, k, old, new, place):
    files = [Path(shutil.copy(f, tmp_path)) for f in {"cityflow": CITYFLOW, "sumo": SUMO}[kind]]
    assert old in files[k].read_text()
    files[k].write_text(files[k].read_text().replace(old, new))
    code, _, err = cli("import", kind, *files, "-o", tmp_path / "town.toml")
    assert code == 2
    assert place in err
    assert files[k].name in err


@pytest.mark.parametrize(
    ("importer", "files", "k"),
    [
        (importer, files, k)
        for importer, files in [
            (import_cityflow, CITYFLOW),
            (import_sumo, SUMO),
            (import_csv, TABLES),
        ]
        for k in range(len(files))
    ],
)
def test_damage_raises_only_our_error(tmp_path, importer, files, k):
    copies = [Path(shutil.copy(file, tmp_path)) for file in files]

    @settings(max_examples=120)
    @given(damaged(files[k].read_bytes()))
    def check(content):
        copies[k].write_bytes(content)
        with suppress(InputError):
            scenario = importer(*copies)
            assert vehicles(scenario) == scenario.source.get("vehicles", 0)

    check()


@pytest.mark.skipif("MONOENV_NETWORKS" not in os.environ, reason="needs the real networks")
@pytest.mark.parametrize(
    ("kind", "names", "total"),
    [
        ("cityflow", ["hangzhou/roadnet.json", "hangzhou/flow.json"], 2983),
        ("sumo", ["cologne8/cologne8.net.xml", "cologne8/cologne8.rou.xml"], 2046),
    ],
)
def test_a_real_city_is_imported_whole_and_shielded(cli, tmp_path, kind, names, total):
    files = [Path(os.environ["MONOENV_NETWORKS"], name) for name in names]
    _, out, _ = cli("import", kind, *files, "-o", tmp_path / "city.toml", "--json")
    assert json.loads(out)["vehicles"] == vehicles(load_scenario(tmp_path / "city.toml")) == total
    proof = find_capacity(tmp_path / "city.toml").certificate
    for shield in (proof, None):
        run = evaluate("random", proof.scenario, range(3), shield=shield, demand="max")
        assert (run.means()["violations"] == 0) == (shield is proof)

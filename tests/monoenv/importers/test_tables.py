import re
import shutil
from pathlib import Path

import pytest

from monoenv import InputError, load_scenario
from monoenv.importers import import_csv

TABLES = Path(__file__).parents[2] / "samples" / "tables"
NAMES = ("links.csv", "movements.csv", "demand.csv")


@pytest.fixture
def files(tmp_path):
    return [Path(shutil.copy(TABLES / name, tmp_path)) for name in NAMES]


def on_header(change):
    return lambda text: re.sub(r"^.*", lambda line: change(line[0]), text, count=1)


def test_tables_become_the_network_that_they_describe(cli, files, tmp_path):
    assert cli("import", "csv", *files, "-o", tmp_path / "town.toml")[0] == 0
    scenario = load_scenario(tmp_path / "town.toml")
    network = scenario.system
    assert [link.capacity for link in network.links] == [40, 30, 35, 30, 1200, 60]
    assert network.junctions[0].phases == {"EW": ("west",), "NS": ("Mühlenstraße",)}
    assert [(meter.id, meter.link) for meter in network.meters] == [("M", "on-ramp")]
    assert [m.turn_ratio for m in network.movements] == [0.8, 0.25, 0.9, 0.5, 1]
    assert scenario.demand_bound.tolist() == [3, 1.5, 0, 2.25, 1, 0]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t"),
        lambda text: text.replace(",", " , "),
        lambda text: "Counts of 2024, draft\n\n" + text.replace("\n", "\n,,\n"),
        lambda text: "sep=;\n" + text.replace(",", ";"),
        on_header(lambda line: line.title().replace("_", " ")),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_spreadsheets_save_them_read_alike(files, change, encoding):
    clean = import_csv(*files)
    for file in files:
        file.write_bytes(change(file.read_text(encoding="utf-8")).encode(encoding))
    assert import_csv(*files).fingerprint == clean.fingerprint


def test_a_code_page_must_be_named(files):
    clean = import_csv(*files)
    for file in files:
        file.write_bytes(file.read_text(encoding="utf-8").encode("cp1252"))
    with pytest.raises(InputError, match=r"links.csv, line 3.*--encoding"):
        import_csv(*files)
    assert import_csv(*files, encoding="cp1252").fingerprint == clean.fingerprint


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        (0, "1200", '"1,200"', "line 6.*ambiguous"),
        (0, "7.5,35", "NaN,35", "line 4.*max_outflow"),
        (0, "7.5,35", "7,5,35", "line 4"),
        (0, "7.5,35", "7.5,-35", "line 4.*capacity"),
        (0, "B,NS", ",", "line 5.*'south'.*no phase"),
        (0, "south,", "west,", "line 5.*'west'.*twice"),
        (0, "phases", "phasess", "line 1.*phasess"),
        (0, "60,unsignalised,,,\n", "6", "line 7.*cut off"),
        (1, "south,east", "west,east", "line 5.*'west'.*1.3"),
        (1, "middle,east", "middle,EAST", "line 4.*'east'. Letter case"),
        (2, "south", "suoth", "line 4.*'suoth'"),
    ],
)
def test_a_mistake_exits_2_with_its_line(cli, files, tmp_path, table, old, new, message):
    text = files[table].read_text(encoding="utf-8")
    files[table].write_text(text.replace(old, new), encoding="utf-8")
    code, _, err = cli("import", "csv", *files, "-o", tmp_path / "town.toml")
    assert code == 2
    assert re.search(f"{NAMES[table]}, {message}", err), err
    assert not (tmp_path / "town.toml").exists()


def test_counts_give_the_rate_of_the_busiest_window(files):
    counts = *files[:2], TABLES / "counts.csv"
    quarter, half = (import_csv(*counts, step=15, window=window) for window in (900, 1800))
    assert (quarter.demand_bound[0], half.demand_bound[0]) == (180 / 60, 300 / 120)
    assert sum(quarter.recorded["west"]) == 300
    assert quarter.source["longest_wait_seconds"] == 0
    # All of south's vehicles come in one quarter, and are let in over two.
    assert half.source["longest_wait_seconds"] == 900


def test_an_input_is_never_overwritten(cli, files):
    before = files[0].read_bytes()
    assert cli("import", "csv", *files, "-o", files[0])[0] == 2
    assert files[0].read_bytes() == before

"""A city from turning counts, against the vehicles that SUMO then runs."""

import datetime
import json
import os
import subprocess
from collections import Counter
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest
from live_runs import SAMPLES
from small_city import small_city

from monoenv import InputError
from monoenv.importers import import_counts
from monoenv.importers.counts.sheet import read_counts
from monoenv.sumo.files.net import read_net
from monoenv.sumo.run.process import find_sumo

CROSS = SAMPLES / "cross.net.xml"
LONG = "begin,end,from,to,vehicles\n"
EXPECTED = {(("SC", "CW"), 25200, 26100, 3), (("SC", "CN"), 25200, 26100, 40)}
EXPECTED |= {(("SC", "CW"), 26100, 27000, 0), (("SC", "CN"), 26100, 27000, 50)}


def read(path, text=None, net=CROSS):
    if text is not None:
        path.write_text(text, encoding="utf-8")
    return {
        (k.roads, k.begin, k.end, k.vehicles) for k in read_counts(path, read_net(net), None)[0]
    }


def turns_driven(config, folder, seed):
    """By quarter of an hour and turn, in a run of plain SUMO."""
    words = "-c", config, "--vehroute-output", folder / "v.xml", "--vehroute-output.exit-times"
    words += "--vehroute-output.write-unfinished", "--seed", str(seed)
    subprocess.run([find_sumo()[0], *words], check=True, capture_output=True)
    return Counter(
        (int(float(time) // 900 * 900), *turn)
        for route in ElementTree.parse(folder / "v.xml").iter("route")
        for turn, time in zip(
            pairwise(route.get("edges").split()), route.get("exitTimes", "").split(), strict=False
        )
        if float(time) >= 0
    )


@pytest.mark.parametrize("city", ["small", "cologne3"])
def test_the_counts_of_a_run_come_back(tmp_path, city):
    pytest.importorskip("sumo")
    if city == "small":
        config, net = small_city(tmp_path, seconds=3600, demand=1.5), tmp_path / "small.net.xml"
    elif folder := os.environ.get("MONOENV_NETWORKS"):
        config, net = (Path(folder, city, city + end) for end in (".sumocfg", ".net.xml"))
    else:
        pytest.skip("MONOENV_NETWORKS is not set")
    signalled = {pair for pair, turn in read_net(net).city.turns.items() if turn.signal}
    counted = {k: n for k, n in turns_driven(config, tmp_path, 1).items() if k[1:] in signalled}
    rows = (f"{t},{t + 900},{a},{b},{n}\n" for (t, a, b), n in counted.items())
    (sheet := tmp_path / "counts.csv").write_text(LONG + "".join(rows))
    made = import_counts(net, sheet, tmp_path / "city")
    again = turns_driven(made.config, tmp_path, 2)
    for own in made.fit:
        c, m = (
            sum(n for k, n in run.items() if k[1:] == (own.source, own.target))
            for run in (counted, again)
        )
        assert (2 * (m - c) ** 2 / (m + c)) ** 0.5 < 2
        assert own.geh < 2
    assert made.vehicles < 0.85 * sum(counted.values())  # so many drive on to the next signal
    assert city != "small" or not made.contradictions


def test_a_contradiction_and_a_count_past_capacity_are_named(cli, tmp_path):
    small_city(tmp_path)
    rows = ["left0A0.140.00,A0B0,200", "A0B0.140.00,B0right0,20", "top1B0.140.00,B0right0,200"]
    (sheet := tmp_path / "c.csv").write_text(LONG + "".join(f"7:00,7:10,{row}\n" for row in rows))
    words = "import", "counts", tmp_path / "small.net.xml", sheet, "-o", tmp_path / "city"
    code, out, errors = cli(*words)
    assert (code, "SUMO does not carry these counts" in out) == (0, True), errors
    found = json.loads(cli(*words, "--json")[1])
    (clash,) = found["contradictions"]
    assert all(k in clash for k in ("1,200 vehicles an hour", "line 2", "120 leave", "line 3"))
    left = found["fit"][2]
    assert (left["counted"], left["simulated"] < 900, left["geh"] > 5) == (1200, True, True)


@pytest.mark.parametrize(
    "text",
    [
        LONG + "25200,26100,SC,CW,3\n25200,26100,SC,CN,40\n"
        "26100,27000,SC,CW,0\n26100,27000,SC,CN,50\n",
        "Survey\n\nStart;From;To;Count\n7:00;SC;CW;3\n7:00;SC;CN;40,0\n7:15;SC;CW;0\n7:15;SC;CN;50\n",
        "Intersection,Time,NB Left,NB Thru,Total\nC,7:00 AM,3,40,43\n"
        "C,7:15 am,0,50,50\nTotal,,3,90,93\n",
        "DATE,TIME,INTID,NBL,NBT,NBU,SBT\n5/14/24,0700,C,3,40,0,\n5/14/24,0715,C,0,50,0,-\n",
        "junction\tinterval\tNBL\tNBT\nC\t07:00 – 07:15\t3\t40\nC\t07:15-07:30\t0\t50\n",
    ],
)
def test_each_way_to_write_a_sheet_gives_the_same_counts(tmp_path, text):
    assert {own for own in read(tmp_path / "c.csv", text) if own[0][1] != "CS"} == EXPECTED


def test_a_workbook_gives_them_too(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for start, left, through in ((datetime.time(7), 3, 40.0), (datetime.time(7, 15), 0, 50)):
        sheet = book.create_sheet()
        for row in (
            ["Counts"],
            [],
            ["Junction", "Begin", "NBL", "NBT"],
            ["C", start, left, through],
        ):
            sheet.append(row)
    book.save(path := tmp_path / "c.xlsx")
    assert read(path) == EXPECTED
    sheet["A4"] = "D"
    book.save(path)
    with pytest.raises(InputError, match="sheet 'Sheet2', row 4: unknown junction 'D'"):
        read(path)
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read(path, "no zip")


def test_every_column_has_its_turn_and_the_clock_passes_midnight(tmp_path):
    columns = [bound + turn for bound in ("NB", "EB", "SB", "WB") for turn in "LTR"]
    rows = (f"C,{span},{','.join(map(str, range(12)))}\n" for span in ("23:45,0:00", "0:00,0:15"))
    found = read(tmp_path / "c.csv", f"junction,begin,end,{','.join(columns)}\n{''.join(rows)}")
    turns = ["SW", "SN", "SE", "WN", "WE", "WS", "NE", "NS", "NW", "ES", "EW", "EN"]  # from and to
    assert found == {
        ((f"{a}C", f"C{b}"), begin, begin + 900, k)
        for k, (a, b) in enumerate(turns)
        for begin in (85500, 86400)
    }


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("7:00,7:15,XC,CN,3", "line 2: unknown road 'XC'"),
        ("7:00,7:15,SC,NC,3", "line 2: no vehicle can turn from 'SC' into 'NC'. It leads into"),
        ("7:00,7:15,SC,CN,3\n7:10,7:20,SC,CN,3", "line 3: .*counted twice at 07:10.*line 2"),
        ("7:15,7:00,SC,CN,3", "line 2: the end must come after"),
        ("700,715,SC,CN,3", "line 2: the interval would last 15 s"),
        ("700,800,SC,CN,3", "line 2: the interval would last 100 s"),
        ("7:00,900,SC,CN,3", "line 2: .*one is on the clock"),
        ("soon,7:15,SC,CN,3", "line 2: begin must be a time"),
        ("7:00,7:15,SC,CN,-3", "line 2: vehicles must be from 0"),
        ("7:00,7:15,SC,CN,90000", "line 2: that is 360,000 vehicles an hour"),
        ("7:00,7:15,SC,CN,0", "counts no vehicle"),
        ("2024-05-14 7:00,2024-05-14 7:15,SC,CN,3\n2024-05-15 7:15,7:30,SC,CN,3", "keep one day"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_written(tmp_path, rows, message):
    (sheet := tmp_path / "c.csv").write_text(f"{LONG}{rows}\n")
    with pytest.raises(InputError, match=message):
        import_counts(CROSS, sheet, tmp_path / "city")
    assert not (tmp_path / "city").exists()

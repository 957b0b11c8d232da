"""Certificates, their files, and the bounds that `certify` computes."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import monoenv
from monoenv import CertificateError, InputError, Scenario
from monoenv.systems import Mode, SwitchedSystem
from synthesis import Certificate, certify, verify

SAMPLES = Path(__file__).parents[2] / "samples"
SWITCHED = SAMPLES / "certificate-v1-switched.json"


@pytest.mark.parametrize(("name", "lead", "period"), [("traffic", 3, 5), ("switched", 0, 2)])
def test_version_1_files_open_and_verify(name, lead, period):
    certificate = Certificate.load(SAMPLES / f"certificate-v1-{name}.json")
    verify(certificate)
    assert (len(certificate.prefix), certificate.period) == (lead, period)
    assert certificate.scenario.fingerprint == monoenv.load_scenario(name).fingerprint


def test_a_version_2_file_opens_and_verifies(table3):
    certificate = Certificate.load(SAMPLES / "certificate-v2-imported.json")
    verify(certificate)
    scenario = monoenv.load_scenario(SAMPLES / "scenario-v2-imported.toml")
    assert certificate.scenario.fingerprint == scenario.fingerprint
    assert (certificate.to_data()["format"], table3.to_data()["format"]) == (2, 1)


def test_a_file_keeps_every_bit(table3, tmp_path):
    table3.save(tmp_path / "first.json")
    loaded = Certificate.load(tmp_path / "first.json")
    loaded.save(tmp_path / "second.json")
    assert (tmp_path / "first.json").read_bytes() == (tmp_path / "second.json").read_bytes()
    for copy in (loaded, pickle.loads(pickle.dumps(table3))):
        for key in ("prefix", "cycle", "bounds"):
            np.testing.assert_array_equal(getattr(copy, key), getattr(table3, key))


def test_a_file_names_its_controls(table3):
    data = table3.to_data()
    assert {"format", "scenario", "prefix", "cycle", "bounds"} <= data.keys()
    assert (data["prefix"][0]["a"], data["cycle"][0]["o"]) == ("EW", 12.8)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_opens(encoding, tmp_path):
    (tmp_path / "c.json").write_text(SWITCHED.read_text(), encoding, newline="\r\n")
    assert Certificate.load(tmp_path / "c.json").to_data() == Certificate.load(SWITCHED).to_data()


def test_controls_follow_the_prefix_and_then_repeat_the_cycle(table3):
    expected = np.vstack([table3.prefix, *[table3.cycle] * 3])
    np.testing.assert_array_equal([table3.control(k) for k in range(18)], expected)
    with pytest.raises(InputError, match="no control for step -1"):
        table3.control(-1)


def test_a_checked_certificate_cannot_be_changed_in_place(table3):
    copy = pickle.loads(pickle.dumps(table3))
    for array in (table3.prefix, table3.cycle, table3.bounds, copy.bounds):
        with pytest.raises(ValueError, match="read-only"):
            array[0, 0] = 0
    bounds = table3.bounds.copy()
    certificate = Certificate(table3.scenario, table3.prefix, table3.cycle, bounds)
    bounds[:] = 0
    certificate.control(0)[:] = 0
    verify(certificate)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 4}, "format 4 is newer"),
        ({"format": None}, "not a certificate"),
        ({"bound": []}, "bound: unknown key"),
        ({"monotonicity": "hoped"}, "monotonicity"),
        ({"bounds": [[0, 0]] * 2}, "2 controls need 3 states"),
        ({"bounds": [[0, 0], [0], [0, 0]]}, "state of step 1 must be 2 finite"),
        ({"bounds": [[0, 0], [0, float("nan")], [0, 0]]}, r"bounds\[entry 2\]"),
        ({"bounds": [[0, 0], [0, float("inf")], [0, 0]]}, r"bounds\[entry 2\]"),
        ({"bounds": [[0, 0], [0, 1e308], [0, 0]]}, "state of step 1 must be 2 finite"),
        ({"cycle": [{"mode": "1"}, {"mode": "3"}]}, "step 1: unknown option"),
        ({"cycle": [{"mode": "1"}, {"mode": "clear"}]}, "step 1: unknown option"),
        ({"cycle": [{"mode": "1"}, {}]}, "step 1: the input 'mode' has no value"),
        ({"cycle": [{"mode": "1", "gear": 1}, {"mode": "2"}]}, "step 0: unknown input 'gear'"),
        ({"scenario": {}}, "scenario: "),
    ],
)
def test_a_malformed_file_is_refused_with_the_place(change, message, tmp_path):
    (tmp_path / "c.json").write_text(json.dumps(json.loads(SWITCHED.read_text()) | change))
    with pytest.raises(InputError, match=f"c.json: .*{message}"):
        Certificate.load(tmp_path / "c.json")


@pytest.mark.parametrize("rate", [-1, 15.001, "open", None, True])
def test_a_meter_rate_outside_its_range_is_refused(table3, rate):
    data = table3.to_data()
    data["cycle"][1]["o"] = rate
    with pytest.raises(InputError, match=r"step 4: .*'o'"):
        Certificate.from_data(data)


def test_a_key_given_twice_or_a_cut_file_is_refused(tmp_path):
    text = SWITCHED.read_text()
    for content in (text.replace('"cycle"', '"cycle": [], "cycle"'), text[: len(text) // 2], ""):
        (tmp_path / "c.json").write_text(content)
        with pytest.raises(InputError, match="not valid JSON"):
            Certificate.load(tmp_path / "c.json")


def halving(spec, start=0):
    """x⁺ = x/2 + 1, which tends to 2."""
    return Scenario("halving", SwitchedSystem((Mode("a", [[0.5]]),), (20,)), spec, [1], [start])


def test_certify_keeps_an_orbit_that_tends_to_the_boundary():
    assert certify(halving("G x1 <= 2"), [], [[0]]).bounds.tolist() == [[2], [2]]
    with pytest.raises(CertificateError, match=r"x1 <= 1\.999999"):
        certify(halving("G x1 <= 1.999999"), [], [[0]])


def test_certify_moves_laps_into_the_prefix_when_the_start_is_too_high():
    certificate = certify(halving("G[3,inf] x1 <= 4", start=18), [], [[0]])
    assert len(certificate.prefix) >= 3
    assert certificate.bounds[:4, 0].tolist() == [18, 10, 6, 4]


@pytest.mark.parametrize(
    "spec", ["G[0,2] x1 <= 1.5 and G x1 <= 2", "G[0,6] x1 <= 1.97 and G x1 <= 2"]
)
def test_certify_moves_laps_into_the_prefix_when_the_start_is_due_to_be_low(spec):
    assert certify(halving(spec), [], [[0]]).bounds[:3, 0].tolist() == [0, 1, 1.5]


def test_certify_closes_a_loop_whose_orbit_is_no_decimal():
    system = SwitchedSystem((Mode("a", [[0.997]]),), (900,))
    bounds = certify(Scenario("slow", system, "G x1 <= 333.34", [1]), [], [[0]]).bounds
    assert 1000 / 3 <= bounds[0, 0] < 1000 / 3 + 1e-3


def test_certify_calls_a_formula_that_no_bound_can_prove_bad_input():
    with pytest.raises(InputError, match="not a lower set"):
        certify(halving("G x1 >= 1"), [], [[0]])

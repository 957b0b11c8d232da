"""A damaged certificate for equations is refused, or plain Python finds that it still holds."""

import copy
import json
import random
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from plain_equations import PLAIN, certified, sample

from monoenv import CertificateError, InputError
from synthesis import Certificate, synthesize, verify
from synthesis.certificate import box_checker
from synthesis.certificate.verified import verify_once


@cache
def small(name, method):
    return synthesize(
        sample(name), method=method, effort=0.003 if method != "cycle" else 1
    ).require()


def accepted(data):
    try:
        verify(certificate := Certificate.from_data(data))
    except (CertificateError, InputError):
        return None
    return certificate


def leaves(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        if isinstance(value, dict | list):
            yield data, key
            yield from leaves(value)
        else:
            yield data, key


def damaged(data, rng):
    data = copy.deepcopy(data)
    claim = data[rng.choice([k for k in ("bounds", "lower", "cycle", "feedback") if data.get(k)])]
    holder, key = rng.choice(list(leaves(claim)))
    value = holder[key]
    if rng.random() < 0.1 or isinstance(value, dict | list):
        del holder[key]
    elif isinstance(value, str):
        holder[key] = rng.choice(["0", "1", "0.6", "t0", "u1"])
    elif isinstance(value, int):
        holder[key] = value + rng.choice([-1, 1, 2])
    else:
        holder[key] = rng.choice([value + rng.gauss(0, 0.1), value * 1.02, -value, 1 - value, 1e9])
    return data


def corners(box):
    return product(*np.transpose(box).tolist())


def cycle_holds(certificate, name):
    plain, boxes = PLAIN[name], certificate.boxes
    values = [
        [plain.values[c][int(k)] for c, k in enumerate(certificate.control(t))] for t in range(40)
    ]

    def inside(x, box):
        return (box[0] - 1e-12 <= x).all() and (x <= box[1] + 1e-12).all()

    return inside(sample(name).initial_state, boxes[0]) and all(
        plain.margin(x) >= 0
        and plain.inputs_fine(values[: t + 1])
        and inside(np.array(plain.step(x, values[t], w)), boxes[certificate.position(t + 1)])
        for t in range(len(boxes) + 4)
        for x in corners(boxes[certificate.position(t)])
        for w in np.transpose(plain.disturbances)
    )


def feedback_holds(certificate, name):
    """For one part with no rule. Images are tried at the corners, and at points between them."""
    plain, table = PLAIN[name], certificate.feedback[0].table
    grid, held = table.grid, table.cells[0] >= 0
    points = [sample(name).initial_state]
    for box, row in zip(grid.boxes(np.flatnonzero(held)), table.cells[0, held], strict=True):
        if min(map(plain.margin, corners(box))) < 0:
            return False
        for x, w in product([*corners(box), box.mean(axis=0)], np.transpose(plain.disturbances)):
            points.append(plain.step(x, table.controls[row], w))
    axes = list(zip(grid.edges, np.transpose(points), strict=True))
    sides = ([np.searchsorted(e, x, side) - 1 for side in ("left", "right")] for e, x in axes)
    padded = np.pad(held.reshape(grid.shape), (0, 1))
    return np.any([padded[cell] for cell in product(*sides)], axis=0).all()


CASES = [("rooms", "cycle"), ("epidemic", "cycle"), ("cruise", "feedback")]


def wrongly_accepted(name, method, tries):
    rng, data = random.Random(0), small(name, method).to_data()
    holds = cycle_holds if method == "cycle" else feedback_holds
    found = [accepted(damaged(data, rng)) for _ in range(tries)]
    return sum(not holds(one, name) for one in filter(None, found)), found.count(None)


@pytest.mark.parametrize(("name", "method"), CASES)
def test_random_damage_never_passes_as_a_proof(name, method):
    wrong, refused = wrongly_accepted(name, method, 100)
    assert wrong == 0
    assert refused > 50


@pytest.mark.parametrize(
    ("name", "method", "guard"),
    [("rooms", "cycle", "_check_cycle"), ("cruise", "feedback", "_check_table")],
)
def test_it_does_without_the_check(name, method, guard, monkeypatch):
    small(name, method)
    monkeypatch.setattr(box_checker, guard, lambda *_: None)
    rng, data = random.Random(0), small(name, method).to_data()
    holds = cycle_holds if method == "cycle" else feedback_holds
    found = filter(None, (accepted(damaged(data, rng)) for _ in range(200)))
    assert any(not holds(one, name) for one in found)


@pytest.mark.parametrize(
    ("name", "method", "old", "new", "cause"),
    [
        ("pump", "auto", "[0.0, 1.2]", "[0.0, 1.3]", "may lead out of the set"),
        ("pump", "auto", "2.2 * pump", "2.4 * pump", "may lead out of the set"),
        ("pump", "auto", "oil <= 25.1", "oil <= 25.0999999999999", "passes the limits"),
        ("pump", "auto", '"min_dwell": 2', '"min_dwell": 3', "modes"),
        ("pump", "auto", '"oil": 10.0', '"oil": 3.0', "the start lies outside"),
        ("pump", "auto", '"controls": [[0.0], [1.0]]', '"controls": [[0.0], [2.0]]', "set to 2"),
        ("pump", "auto", '"controls": [[0.0], [1.0]]', '"controls": [[1.0], [0.0]]', "may"),
        ("pump", "auto", '"proved"', '"mixed"', "monotonicity is proved"),
        ("cruise", "feedback", '"speed": 15.0', '"speed": 30.0', "the start is in no box"),
        ("cruise", "feedback", '"minimum": -3.0', '"minimum": -2.0', "cannot be set to"),
        ("rooms", "auto", '"variables": ["t3"]', '"variables": ["t2"]', "exactly one part"),
        ("rooms", "auto", '"lower": [[19.0', '"lower": [[19.5', "may lead out|passes the outer"),
        ("rooms", "auto", "0.2 * (t2 + t0)", "0.21 * (t2 + t0)", "the part of t3"),
        ("rooms", "auto", "t3 <= 21", "t3 <= 21 and u0 + u1 <= 0.6", "may break"),
        ("epidemic", "cycle", "F[0,3] (lockdown <= 0)", "F[0,3] (a <= 0.01)", "break 'F"),
        ("epidemic", "cycle", '"options": [0, 1]', '"options": [0, 1], "min_dwell": 9', "dwell"),
        ("epidemic", "cycle", "[0.0, 0.005]", "[-0.001, 0.005]", "leaves the next"),
    ],
)
def test_a_claim_for_more_than_was_proved_is_refused(name, method, old, new, cause):
    certificate = small(name, method) if method != "auto" else certified(name)
    text = json.dumps(certificate.to_data())
    assert old in text
    changed = Certificate.from_data(json.loads(text.replace(old, new)))
    verify_once(certificate)
    for check in (verify, verify_once):
        with pytest.raises(CertificateError, match=cause):
            check(changed)


def test_boxes_with_no_controls_prove_nothing():
    with pytest.raises(CertificateError, match="neither a cycle nor feedback"):
        verify(replace(certified("pump"), feedback=()))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "needs the format 3"),
        ({"lower": None}, "lower: 0 controls need 1 states"),
        ({"monotonicity": "assumed"}, "unknown monotonicity"),
        ({"cycle": [{"pump": "0"}]}, "takes the place of"),
    ],
)
def test_a_file_of_the_wrong_shape_is_no_certificate(change, cause):
    with pytest.raises(InputError, match=cause):
        Certificate.from_data(certified("pump").to_data() | change)

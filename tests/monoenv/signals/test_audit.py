"""The audit names each kind of fault, and passes what the own program does."""

import pytest

from monoenv.signals.audit import Audit, count_changes


def phases(text):
    words = text.split()
    return list(zip(words[::2], map(float, words[1::2]), strict=True))


# Straight on, the oncoming left turn, walkers beside them, cross traffic, and its turn on red.
OWN = phases("GgGrs 20 Ggrrs 5 ygrrs 4 rGrrs 8 ryrrs 4 rrrrs 2 rrrGG 20 rrryy 4 rrrrs 2")
FOES = [[1, 3, 4], [0, 2, 3], [1, 3], [0, 1, 2], [0]]


@pytest.mark.parametrize(
    ("shown", "fault"),
    [
        ("rGrrs 8 ryrrs 4 rrrrs 2 GgGrs 9", None),
        ("GgGrs 9 Ggrrs 5 yyrrs 4 rrrrs 2 rrrGG 9", None),
        ("rGrrs 8 rgrrs 6 GgGrs 9", "at 8 s, movement 1 loses its priority with no yellow"),
        (
            "rGrrs 8 GgGrs 9",
            "movement 0 starts 0 s after the priority of movement 1 ended, and not 6",
        ),
        ("rGrrs 8 ryrrs 4 rrrrs 1 GgGrs 9", "starts 5 s after the priority of movement 1"),
        ("rGrrs 8 ryrrs 4 rgrrs 9", "at 12 s, the yellow of movement 1 returns to green"),
        (
            "GgGrs 9 Ggrrs 3 yyrrs 4 rrrrs 2 rrrGG 9",
            "9 s after the green of movement 2 ended, and not 11",
        ),
        ("GgGrs 9 Ggrrs 5 ygrrs 3 rgrrs 9", "the yellow of movement 0 lasts 3 s, and not 4 s"),
        ("rrrGG 9 rrrrs 9", "the yellow of movement 3 lasts 0 s"),
        ("GGGrs 9", "is shown together with the priority of movement 1"),
        ("rrrGG 9 rrryy 4 rrrrr 2", "movement 4 may no longer turn on red"),
        ("rrrGG 9 oooOO 9", "movement 3 has no signal"),
        ("rrrGG 4 rrryy 4", "movement 3 was green for only 4 s"),
        ("rrrGG 61", "movement 0 was red for 61 s"),
    ],
)
@pytest.mark.parametrize("blinks", ["", "oooOO 20 yyyyy 3 rrrrs 2"])
def test_each_kind_of_fault_is_named(shown, fault, blinks):
    found = " ".join(Audit(OWN + phases(blinks), FOES, [2]).faults(phases(shown), 5, 60))
    assert fault in found if fault else not found


def test_only_foes_need_wait_for_a_priority_to_end():
    own, shown = phases("Gr 9 gr 2 gG 9 yy 3"), phases("Gr 9 gG 9")
    assert "and not 2 s" in next(Audit(own, [[1], [0]]).faults(shown))
    assert not list(Audit(own, [[], []]).faults(shown))


def test_a_missing_red_yellow_is_a_fault():
    own = phases("Gr 9 yr 3 ru 1 rG 9 ry 3 ur 1")
    assert not list(Audit(own).faults(own * 2))
    assert "0 s of red-yellow" in next(Audit(own).faults([*own[:5], ("rr", 1), own[0]]))


def test_the_own_program_has_no_fault_and_its_changes_are_counted():
    assert not list(Audit(OWN, FOES, [2]).faults(OWN * 3))
    assert count_changes(OWN * 3) == 3 * 3 - 1

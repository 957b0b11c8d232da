"""The red limit in SUMO, against every sequence of controls of small junctions."""

from copy import copy
from itertools import product

import numpy as np
import pytest

from monoenv.signals.red_limit import RedKeeper, Wait
from monoenv.systems.controls import CLEAR, Choice


def junction(stages, dwell, clearance):
    return Choice("j", tuple("abcd"[:stages]), dwell, clearance)


def moves(choice, needs, state):
    timer, reds = state
    for value in range(CLEAR, len(choice.options)):
        if after := choice.after(timer, value):
            yield (
                value,
                (
                    after,
                    tuple((r + 1) * (value not in n) for n, r in zip(needs, reds, strict=True)),
                ),
            )


def viable(choice, needs, *limits):
    """The states from which some endless sequence keeps the limit."""
    timers = product(range(CLEAR, len(choice.options)), range(3))
    states = set(product(timers, product(*(range(limit + 1) for limit in limits))))
    while lost := {s for s in states if all(to not in states for _, to in moves(choice, needs, s))}:
        states -= lost
    return states


def reachable(choice, needs, keeper):
    """Yield each state that any requests lead to, with its keeper."""
    first = choice.first_timer, (0,) * len(needs)
    pending, seen = [(first, keeper)], {first}
    while pending:
        state, keeper = pending.pop()
        yield state, keeper
        for asked in dict(onward := list(moves(choice, needs, state))):
            taken = (next_keeper := copy(keeper)).take(asked)
            assert (taken == asked) == keeper.allows(asked)
            if (after := dict(onward)[taken]) not in seen:
                seen.add(after)
                pending.append((after, next_keeper))


@pytest.mark.parametrize("seed", range(30))
def test_no_requests_keep_a_movement_red_past_the_limit(seed):
    rng = np.random.default_rng(seed)
    choice = junction(4, int(rng.integers(1, 3)), int(rng.integers(3)))
    needs = [frozenset(rng.choice(4, rng.integers(1, 4)).tolist()) for _ in range(4)]
    limit = 3 * (choice.min_dwell + choice.clearance) + choice.clearance + int(rng.integers(2))
    for (_, reds), _ in reachable(choice, needs, RedKeeper(choice, dict(enumerate(needs)), limit)):
        assert max(reds) <= limit


@pytest.mark.parametrize("seed", range(30))
def test_nor_do_they_while_calls_come_and_go(seed):
    rng = np.random.default_rng(seed)
    choice = junction(4, int(rng.integers(1, 3)), int(rng.integers(3)))
    needs = [frozenset(rng.choice(4, rng.integers(1, 4)).tolist()) for _ in range(5)]
    limit = 3 * (choice.min_dwell + choice.clearance) + choice.clearance + int(rng.integers(2))
    keeper, asked = RedKeeper(choice, dict(enumerate(needs)), limit), 0
    called, waits = np.zeros(5, bool), np.zeros(5, int)
    for _ in range(1000):
        asked = asked if rng.random() < 0.9 else int(rng.integers(4))
        taken = keeper.take(keeper.obeyed(asked))
        waits = (waits + 1) * [taken not in own for own in needs]
        assert waits.max() <= limit
        called ^= rng.random(5) < 0.1
        keeper.hear(called)
        waits *= called


@pytest.mark.parametrize(
    ("dwell", "clearance", "limit"), [(1, 0, 2), (1, 0, 5), (2, 1, 8), (1, 2, 9)]
)
def test_it_refuses_only_what_no_sequence_could_mend(dwell, clearance, limit):
    choice, needs = junction(3, dwell, clearance), [frozenset([k]) for k in range(3)]
    fine, refused = viable(choice, needs, *[limit] * 3), 0
    for state, keeper in reachable(choice, needs, RedKeeper(choice, dict(enumerate(needs)), limit)):
        for value, after in moves(choice, needs, state):
            assert keeper.allows(value) == (after in fine), (state, value)
            refused += after not in fine
    assert refused


def test_a_limit_that_no_round_keeps_is_not_feasible():
    needs = {k: frozenset([k]) for k in range(3)}
    assert [RedKeeper(junction(3, 2, 1), needs, limit).feasible for limit in (6, 7)] == [
        False,
        True,
    ]


@pytest.mark.parametrize(("dwell", "clearance"), [(1, 0), (2, 0), (1, 1)])
def test_with_limits_that_differ_it_allows_just_what_some_sequence_keeps(dwell, clearance):
    """With the limits 1, 3 and 3, the first stage must run between each two of the others."""
    choice, needs, feasible = junction(3, dwell, clearance), [frozenset([k]) for k in range(3)], []
    for limits in product((1, 2, 3, 4), (2, 3, 7), (3, 7)):
        waits = [Wait("bus", (k,), needs[k], limit, 0.0) for k, limit in enumerate(limits)]
        keeper, fine = RedKeeper(choice, {}, 0, waits), viable(choice, needs, *limits)
        assert keeper.feasible == ((keeper.timer, keeper.reds) in fine), limits
        feasible.append(keeper.feasible)
        for state, own in reachable(choice, needs, keeper) if keeper.feasible else ():
            for value, after in moves(choice, needs, state):
                assert own.allows(value) == (after in fine), (limits, state, value)
    assert len(set(feasible)) == 2

"""A no with no grid: under some constant disturbance, all that can be reached is unsafe."""

import numpy as np

from monoenv.scenario import Scenario
from monoenv.stl.automaton import BROKEN
from synthesis.answer import Answer
from synthesis.certificate.game import Game, game_of
from synthesis.clock import Clock
from synthesis.equations.fixed_point import extremes

_MOST_STEPS, _MOST_BOUNDS = 2_000, 1_000_000
_MOST_NAMED = 4


def proof_of_no(reason: str, method: str) -> Answer:
    return Answer("infeasible", reason, method, all_periods=True, rests_on="intervals")


def limit_words(scenario: Scenario, i: int) -> str:
    low, high = game_of(scenario).limits[:, i]
    return f"{low:.15g} <= {scenario.system.state_names[i]} <= {high:.15g}"


def refute_start(scenario: Scenario) -> Answer | None:
    start, (low, high) = scenario.initial_state, game_of(scenario).limits
    if not len(outside := np.flatnonzero((start < low) | (start > high))):
        return None
    i = int(outside[0])
    reason = (
        "The initial state already breaks the formula, before any controller acts: "
        f"'{limit_words(scenario, i)}' fails at step 0, where it is {start[i]:.15g}."
    )
    return Answer("infeasible", reason, "start", all_periods=True, rests_on="arithmetic")


def _first_failure(scenario: Scenario, game: Game, clock: Clock) -> str | None:
    """Follow a box around every run that is still safe, with each input over its whole range."""
    n, box = game.variables, np.tile(scenario.initial_state, (2, 1))
    inputs = np.array([game.low, game.high])[:, n : n + len(game.inputs)]
    states, none = [0] * len(game.rules), np.zeros(len(game.inputs))
    for step in range(min(_MOST_STEPS, _MOST_BOUNDS // (len(game.tape.result) + 20 * len(states)))):
        (image,), margins = game.step(box[None], inputs)
        before, letters = states.copy(), game.letters(margins[:, 1], none)[:, 0]
        for r, rule in enumerate(game.rules):
            if rule.choice < 0:  # with no dwell times, there are only more runs
                states[r] = rule.transitions[states[r], letters[r]]
                if states[r] == BROKEN:
                    return f"{rule} at step {step}"
        if len(lost := np.flatnonzero((image[1] < game.low[:n]) | (image[0] > game.high[:n]))):
            return f"'{limit_words(scenario, int(lost[0]))}' at step {step + 1}"
        image = np.clip(image, *game.limits)
        grows = (image[0] <= box[0]).all() and (image[1] >= box[1]).all()
        if clock.expired or (grows and states == before):
            break
        box = image
    return None


def refute_by_reach(scenario: Scenario, clock: Clock) -> Answer | None:
    names = scenario.system.demand_names
    for game in extremes(game_of(scenario).widened()):
        if failure := _first_failure(scenario, game, clock):
            values = game.low[game.disturbances]
            held = [f"{name} = {w:.15g}" for name, w in zip(names, values, strict=True)]
            listed = ", ".join(held[:_MOST_NAMED] + ["..."] * (len(held) > _MOST_NAMED))
            opening = f"With {listed} at every step, every" if held else "Every"
            reason = f"{opening} run breaks {failure}, unless it has failed before."
            return proof_of_no(reason, "reachable")
    return None

"""A card, as data, as text and as Markdown."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from gymnasium import spaces

_MARKUP = re.compile(r"[\\`*\[\]{}<>&|#~$@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")


@dataclass(frozen=True)
class ObservationEntry:
    """One number of an observation.

    Attributes:
        index: Its place in the observation.
        name: The variable, subformula or timer that it shows.
        meaning: The same in words.
        low: The least that it can be.
        high: The most that it can be.
        scale: What the quantity was divided by. A ratio r beyond ±1 is shown as ±(2 − 1/|r|).
        offset: What was taken off the quantity before that.
    """

    index: int
    name: str
    meaning: str
    low: float
    high: float
    scale: float
    offset: float = 0.0


@dataclass(frozen=True)
class ActionEntry:
    """One number of an action.

    Attributes:
        index: Its place in the action, and in `info["applied"]`.
        name: The junction, meter or input that it sets.
        meaning: What it sets, in words.
        low: Its least value.
        high: Its greatest value.
        values: The phase or the rate that each value asks for. In the continuous mode these are
            the middle of each phase's range, and the two ends of a rate's.
        legend: What every value does, in words.
    """

    index: int
    name: str
    meaning: str
    low: float
    high: float
    values: Mapping[float, str | float]
    legend: str


class _Section(NamedTuple):
    title: str
    text: str
    rows: Sequence[Sequence[str]] = ()  # the first holds the headings


@dataclass(frozen=True, repr=False)
class Card:
    """What an env shows, takes and pays. It prints as text, and as Markdown in a notebook.

    Attributes:
        name: The scenario's name.
        formula: The formula that robustness measures.
        definitions: The meaning of each word that the formula uses.
        observation_space: That of one env, under no wrapper.
        observation: Each entry of an observation, in order.
        action_space: That of one env, under no wrapper.
        action: Each entry of an action, in order.
        reward: The reward, in terms of `info`.
        info: The meaning of each key of a step's `info`.
        episode_steps: The step at which an episode is truncated, or None if it never is.
        notes: What else bears on this env, such as wrappers that may change what it shows.
    """

    name: str
    formula: str
    definitions: Mapping[str, str]
    observation_space: spaces.Box
    observation: tuple[ObservationEntry, ...]
    action_space: spaces.Space[Any]
    action: tuple[ActionEntry, ...]
    reward: str
    info: Mapping[str, str]
    episode_steps: int | None
    notes: tuple[str, ...] = ()

    def _summary(self) -> list[tuple[str, str]]:
        steps = self.episode_steps
        return [
            ("Observation", f"Box of shape {self.observation_space.shape}, float32"),
            ("Action", " ".join(str(self.action_space).split())),
            ("Reward", self.reward),
            ("Episode", "Never ends" if steps is None else f"Truncated at step {steps}"),
            *(("Note", note) for note in self.notes),
        ]

    def _sections(self) -> list[_Section]:
        words = [("Word", "Meaning"), *self.definitions.items()] if self.definitions else []
        actions = [(str(e.index), e.name, e.meaning, e.legend) for e in self.action]
        observations = [
            (str(e.index), e.name, e.meaning, f"{e.scale:g}", f"{e.low:g} to {e.high:g}")
            for e in self.observation
        ]
        return [
            _Section("Formula", self.formula, words),
            _Section("Action", "", [("Index", "Name", "Sets", "Values"), *actions]),
            _Section(
                "Observation",
                "Each entry is a quantity divided by its scale. A ratio r above 1 is shown as "
                "2 - 1/r, and one below -1 as -2 - 1/r.",
                [("Index", "Name", "Quantity", "Scale", "Range"), *observations],
            ),
            _Section("Info", "", [("Key", "Meaning"), *self.info.items()]),
        ]

    def __repr__(self) -> str:
        blocks = [f"Scenario {self.name}", _columns(self._summary())]
        for title, text, rows in self._sections():
            blocks.append("\n".join(filter(None, [title, "-" * len(title), text, _columns(rows)])))
        return "\n\n".join(blocks)

    def to_markdown(self) -> str:
        """Return the card as Markdown, in which no name is read as markup."""
        blocks = [_table([("Scenario", self.name), *self._summary()])]
        for title, text, rows in self._sections():
            shown = f"<code>{_escaped(text)}</code>" if title == "Formula" else _escaped(text)
            blocks += [f"## {title}", shown, _table(rows)]
        return "\n\n".join(filter(None, blocks)) + "\n"

    def _repr_markdown_(self) -> str:
        return self.to_markdown()


def _columns(rows: Sequence[Sequence[str]]) -> str:
    """Align rows as text. One long cell does not widen its column."""
    widths = [min(max(map(len, column)), 72) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _escaped(text: str) -> str:
    """Use character references, since the dialects of Markdown disagree on backslashes."""
    safe = _MARKUP.sub(lambda found: f"&#{ord(found[0])};", text)
    return safe.replace("&#36;", "<span>&#36;</span>")  # notebooks read a bare pair as TeX


def _table(rows: Sequence[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(map(_escaped, row))} |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]]) if rows else ""

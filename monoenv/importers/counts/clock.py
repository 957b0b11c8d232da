"""The times of a count sheet: seconds, or the clock as people write it."""

import re
import unicodedata
from typing import NamedTuple

from monoenv.files.table import Row

DAY = 86400.0

_CLOCK = re.compile(
    r"""(?ix) (?: (?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}) [\sT,]+ )?
    (?P<hours>\d{1,2}) (?: [:h] (?P<minutes>[0-5]\d) (?: : (?P<seconds>[0-5]\d) (?:[.,]0+)? )? )?
    \s* (?: (?P<half>[ap]) \.?\s?m\.? | (?P<word>uhr|h) )?"""
)
_FOUR_DIGITS = re.compile(r"(0\d)([0-5]\d)")
_RANGE = re.compile(r"(.*:\d\d[^-–—]*?)\s*(?:[-–—]|to)\s*(\d{1,2}:\d\d.*)")


class Time(NamedTuple):
    """A time, with its date as that was written, if it was."""

    seconds: float
    on_the_clock: bool
    date: str = ""


def split_range(text: str) -> tuple[str, str]:
    """Return the two ends of "7:00-7:15", or else the text and nothing."""
    found = _RANGE.fullmatch(text)
    return (found[1], found[2]) if found else (text, "")


def read_time(row: Row, column: str, text: str) -> Time:
    """Read a part of a cell, or all of it."""
    text = unicodedata.normalize("NFKC", text or row.text(column)).strip('="')
    if digits := _FOUR_DIGITS.fullmatch(text):
        text = ":".join(digits.groups())
    clock = _CLOCK.fullmatch(text)
    if not clock or not (clock["minutes"] or clock["half"] or clock["word"]):
        if re.search(r"[^\d\s.,'’e+-]", text, re.IGNORECASE):
            raise row.error(f"{column} must be a time such as 7:15, or seconds, not {text!r}")
        return Time(row.number(column), False)
    hours = int(clock["hours"])
    if clock["half"]:
        if not 1 <= hours <= 12:
            raise row.error(f"{column} {text!r} is no time of day")
        hours = hours % 12 + 12 * (clock["half"].lower() == "p")
    seconds = 3600 * hours + 60 * int(clock["minutes"] or 0) + int(clock["seconds"] or 0)
    return Time(float(seconds), True, clock["date"] or "")


def clock_text(seconds: float) -> str:
    """Write a time as on a count sheet.

    >>> clock_text(26100), clock_text(75)
    ('07:15', '00:01:15')
    """
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + f":{rest:02}" * bool(rest)

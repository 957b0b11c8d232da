"""Read all the vehicles on the roads in one message of TraCI.

The client takes an answer apart value by value, which in a busy city costs a third of what SUMO
itself does.
"""

from collections.abc import Sequence
from struct import Struct
from typing import Any

from monoenv.errors import SumoError

_SUBSCRIBE_AROUND, _VEHICLES = 0x8B, 0xA4  # the whole simulation, and what to look for there
_TEXT, _NUMBER = 0x0C, 0x0B
_SIZE = Struct("!i")


def on_the_roads(sumo: Any, variables: Sequence[int], now: float) -> dict[str, tuple[Any, ...]]:
    """Return the variables of each vehicle: one that is a text, and then floats.

    Args:
        sumo: A connection, whose time is `now`.
    """
    form, asked = "uDu" + "u" * len(variables), (_VEHICLES, 0, len(variables), *variables)
    answer = sumo._sendCmd(_SUBSCRIBE_AROUND, (now, now), "", form, *asked)
    answer.readLength()
    *_, vehicles = answer.read("!BiBBi")
    data, at, found = answer._content, answer._pos, {}
    # Each value comes after its variable, a status of 0, and its type.
    text, *floats = (bytes([v, 0, _NUMBER if k else _TEXT]) for k, v in enumerate(variables))
    rest, heads, size = Struct("!" + "3sd" * len(floats)), tuple(floats), _SIZE.unpack_from
    for _ in range(vehicles):
        name = data[at + 4 : (at := at + 4 + size(data, at)[0])].decode()
        fits = data.startswith(text, at)
        first = data[at + 7 : (at := at + 7 + size(data, at + 3)[0])].decode()
        values = rest.unpack_from(data, at)
        if not fits or values[::2] != heads:
            raise SumoError(f"SUMO's answer about the vehicle {name!r} is not what was asked for")
        found[name], at = (first, *values[1::2]), at + rest.size
    return found

"""The exceptions and the warning that monoenv raises on purpose."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_FEW, _MOST_LISTED = 8, 40


class MonoenvError(Exception):
    """Base of every error that monoenv raises on purpose."""


class InputError(MonoenvError, ValueError):
    """A file, formula or argument is wrong. The message names the cause and the place."""


class CertificateError(MonoenvError, ValueError):
    """A certificate does not hold, belongs to another scenario, or could not be found."""


class UndecidedError(CertificateError):
    """No certificate was found, and nothing proves that none exists."""


class SolverError(MonoenvError, RuntimeError):
    """A solver failed, which is neither a yes nor a no."""


class SumoError(MonoenvError, RuntimeError):
    """A running SUMO failed or was killed. The message holds its own."""


class UncertifiedWarning(UserWarning):
    """The assumptions of a certificate are broken, so its guarantee is suspended."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a place before the message of an `InputError`, unless it begins with that place."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{place}:", f"{place},")):
            raise
        raise InputError(f"{place}: {error}") from None


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, with the likeliest fix."""
    names = list(known)
    if alike := [other for other in names if other.casefold() == str(name).strip().casefold()]:
        hint = f"did you mean {' or '.join(map(repr, alike))}? Letter case and spaces count"
    elif len(names) <= _FEW:
        hint = f"choose from {', '.join(names)}" if names else "there are none"
    elif close := get_close_matches(str(name), names, n=3):
        hint = f"did you mean {' or '.join(close)}?"
        hint += f" Choose from {', '.join(names)}" * (len(names) <= _MOST_LISTED)
    elif len(names) <= _MOST_LISTED:
        hint = f"choose from {', '.join(names)}"
    else:
        hint = f"choose from {', '.join(names[:5])}, ... ({len(names)} in all)"
    return InputError(f"unknown {what} {name!r}: {hint}")

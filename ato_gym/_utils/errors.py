"""The errors that the package raises on purpose, and helpers that word them."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral


class AtoError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(AtoError, ValueError):
    """An argument or a file that cannot be used; the message names the cause."""


class InstanceError(InputError):
    """An instance that is refused; the message names the key, the item and the remedy."""


class SolverError(AtoError, RuntimeError):
    """An optimisation that did not finish with a trustworthy answer."""


def suggestion(word: object, choices: Iterable[str], remedy: str = "") -> str:
    """The end of an "unknown ..." message: the nearest choice, or else the `remedy` or the list of choices."""
    choices = list(choices)
    nearest = get_close_matches(str(word), choices, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else remedy or f"choose from {', '.join(choices)}"


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is among `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}; {suggestion(value, choices)}")
    return value


def whole_number(name: str, value: object, least: int = 0, most: int | None = None) -> int:
    """Return `value` as an int if it is a whole number in the range."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    number = int(value) if whole else least - 1  # type: ignore[call-overload]
    if number < least or (most is not None and number > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")
    return number


def positive(name: str, value: object) -> float:
    """Return `value` as a float if it is a number above 0."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not value > 0:
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)

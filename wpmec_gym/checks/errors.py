"""The errors that the command line prints without a traceback, and checks that raise them."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral


class WpmecError(Exception):
    """A failure whose message is meant for the user."""


class InputError(WpmecError, ValueError):
    """Bad input. The message names the field and the cause."""


class UnknownKeyword(InputError, TypeError):
    """Libraries such as TorchRL try a keyword, and drop it on a ``TypeError`` that is worded as Python's."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one or else all of them."""
    names = [other for other in known if other != name]
    nearest = get_close_matches(str(name).lower(), names, n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names)}"
    return InputError(f"unknown {kind} {name!r}: {hint}")


def check_choice(kind: str, name: object, known: Iterable[str]) -> None:
    names = list(known)
    if name not in names:
        raise unknown(kind, name, names)


def check_integer(field: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{field} must be a whole number of at least {least}, got {value!r}")
    if most is not None and int(value) > most:
        raise InputError(f"{field} is {value}, above the limit of {most:,}")
    return int(value)

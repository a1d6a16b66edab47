"""Checks on arrays where they enter the library."""

import dataclasses
from typing import Any

import numpy as np

from wpmec_gym.checks.errors import InputError

MAX_USERS = 256
MAX_ANTENNAS = 64
MAX_SLOTS = 1_000_000
MAX_EPISODE_BYTES = 2**31


def check_size(slots: int, users: int, antennas: int, episodes: int = 1) -> None:
    """Refuse sizes whose channels and covariances would not fit, before anything is allocated."""
    limits = (("slots", slots, MAX_SLOTS), ("users", users, MAX_USERS), ("antennas", antennas, MAX_ANTENNAS))
    for name, size, limit in limits:
        if not 1 <= size <= limit:
            raise InputError(f"the number of {name} must be between 1 and {limit:,}, got {size:,}")
    needed = 16 * episodes * slots * (antennas + 1) * (3 * users + antennas)
    if needed > MAX_EPISODE_BYTES:
        raise InputError(
            f"{episodes:,} episode(s) of {slots:,} slots, {users} users and {antennas} antennas need "
            f"{needed / 2**30:.1f} GiB, above the limit of {MAX_EPISODE_BYTES / 2**30:.0f} GiB"
        )


def require(field: str, values: np.ndarray, holds: np.ndarray, rule: str) -> None:
    """Raise, naming the first entry of ``values`` where ``holds`` is false."""
    if not holds.all():
        index = tuple(int(i) for i in np.argwhere(~holds)[0])
        where = str(list(index)) if index else ""
        raise InputError(f"{field}{where} is {values[index]}: it must be {rule}")


def finite_array(field: str, value: Any, dtype: type = float, or_infinite: bool = False) -> np.ndarray:
    """A read-only C-ordered copy of ``value``, which must hold finite numbers, or any but NaN if ``or_infinite``."""
    try:
        raw = np.asarray(value)
    except ValueError:
        raise InputError(f"{field} must be a rectangular array of numbers") from None
    if raw.dtype.kind not in "iufc":
        raise InputError(f"{field} must hold numbers, not {'text' if raw.dtype.kind in 'SU' else raw.dtype}")
    if raw.dtype.kind == "c" and dtype is float:
        require(field, raw, raw.imag == 0, "real")
        raw = raw.real
    array: np.ndarray = np.array(raw, dtype=dtype, order="C")
    if or_infinite:
        require(field, array, ~np.isnan(array), "a number")
    else:
        require(field, array, np.isfinite(array), "finite")
    array.setflags(write=False)
    return array


def shaped_array(field: str, value: Any, shape: tuple[int, ...], axes: str, dtype: type = float) -> np.ndarray:
    array = finite_array(field, value, dtype)
    if array.shape != shape:
        raise InputError(f"{field} has shape {array.shape}, but must be ({axes}) = {shape}")
    return array


def per_user(field: str, value: Any, users: int, or_infinite: bool = False) -> np.ndarray:
    array = finite_array(field, value, float, or_infinite)
    if array.ndim and array.shape != (users,):
        raise InputError(f"{field} has shape {array.shape}, but must be one number or one for each of {users} users")
    return finite_array(field, np.broadcast_to(array, (users,)), float, or_infinite)


def scalar(field: str, value: Any, or_infinite: bool = False) -> float:
    array = finite_array(field, value, float, or_infinite)
    if array.size != 1:
        raise InputError(f"{field} has shape {array.shape}, but must be one number")
    return float(array.item())


def is_set(value: Any) -> bool:
    """Whether an optional field, or a switch, has been given."""
    return value is not None and value is not False


class ArrayRecord:
    """Value equality for a dataclass that holds arrays."""

    def fields(self) -> dict[str, Any]:
        """The fields that are set, by name. These are also the keys in a file."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        return {name: value for name, value in values.items() if is_set(value)}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        ours, theirs = self.fields(), other.fields()
        return ours.keys() == theirs.keys() and all(np.array_equal(ours[name], theirs[name]) for name in ours)

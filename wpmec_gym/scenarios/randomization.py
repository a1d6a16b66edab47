"""The field ``randomize``: ranges from which each episode draws fields of the random process."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wpmec_gym.checks.arrays import finite_array
from wpmec_gym.checks.errors import InputError

PATH_LOSS_FIELDS = ("distance", "max_distance", "reference_gain_db", "path_loss_exponent")
FADING_FIELDS = ("rician_factor", "rician_factor_db", "fading_correlation")
ARRIVAL_FIELDS = ("min_arrival_bits", "max_arrival_bits", "burst_start_probability", "burst_stop_probability")
PROCESS_FIELDS = PATH_LOSS_FIELDS + FADING_FIELDS + ARRIVAL_FIELDS
_PER_USER = ("distance", "min_arrival_bits", "max_arrival_bits")
_FLOORS = ("distance", "min_arrival_bits")  # Each must stay under another field.


class Ranges(dict[str, Any]):
    """Each field's (low, high), or a tuple of one such pair for each user. It is hashable, as a scenario is."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    @property
    def size(self) -> int:
        """How many numbers an episode draws."""
        return sum(np.size(pairs) // 2 for pairs in self.values())

    def pick(self, uniform: np.ndarray) -> dict[str, np.ndarray]:
        """The fields of several episodes, each (episodes, 1 or users), from (episodes, size) numbers in [0, 1]."""
        fields, first = {}, 0
        for name, pairs in self.items():
            low, high = np.reshape(pairs, (-1, 2)).T
            fields[name] = low + (high - low) * uniform[:, first : first + len(low)]
            first += len(low)
        if "rician_factor_db" in fields:
            fields["rician_factor"] = 10 ** (fields.pop("rician_factor_db") / 10)
        return fields

    def corners(self) -> list[dict[str, Any]]:
        """The draws that are likeliest to be invalid: every floor high and the rest low, and the reverse."""
        return [
            {name: np.array(pairs)[..., int((name in _FLOORS) == high)].tolist() for name, pairs in self.items()}
            for high in (True, False)
        ]


def check_ranges(given: Any, users: int) -> Ranges | None:
    """``randomize`` in its stored form, whose order does not depend on the order given."""
    if not isinstance(given, Mapping | None):
        raise InputError(f'randomize must map fields to ranges, such as {{"distance": (2, 8)}}, got {given!r}')
    if not given:
        return None
    for name in given:
        if name not in PROCESS_FIELDS:
            raise InputError(f"randomize cannot vary {name}: an episode can draw only {', '.join(PROCESS_FIELDS)}")
    return Ranges({name: _check_range(name, given[name], users) for name in PROCESS_FIELDS if name in given})


def _check_range(name: str, given: Any, users: int) -> tuple:
    pairs = finite_array(f"randomize's {name}", given)
    if pairs.shape != (2,) and not (name in _PER_USER and pairs.shape == (users, 2)):
        each = f", or one for each of {users} users" if name in _PER_USER else ""
        raise InputError(f"randomize's {name} must be a pair (low, high){each}, got {given!r}")
    if (pairs[..., 0] > pairs[..., 1]).any():
        raise InputError(f"randomize's {name} must be (low, high) in that order, got {given!r}")
    return tuple(pairs.tolist() if pairs.ndim == 1 else map(tuple, pairs.tolist()))

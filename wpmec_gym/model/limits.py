"""The limits on hardware and time that a system may have, and the checks on them. docs/models.md has the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wpmec_gym.checks.arrays import MAX_SLOTS, finite_array, per_user, require, scalar
from wpmec_gym.checks.errors import InputError

SWITCHES = ("tdma", "half_duplex")  # True or false, where the other limits are a number or None.
TIME_SHARING = (*SWITCHES, "circuit_power")  # Under any of these a schedule says how long each user sends.
LIMITS = (
    "max_beam_power",
    "battery_capacity",
    "max_cpu_frequency",
    "max_transmit_power",
    "server_max_frequency",
    "harvest_saturation",
    "task_deadline",
    "drop_cost",
)
ALL_LIMITS = LIMITS + TIME_SHARING
PER_USER_LIMITS = (
    "battery_capacity",
    "max_cpu_frequency",
    "max_transmit_power",
    "harvest_saturation",
    "drop_cost",
    "circuit_power",
)
# Under the other limits, a user can still compute all that is due. Bits that the server holds cannot be taken back.
FORCING_DROPS = ("max_beam_power", "max_cpu_frequency", "server_max_frequency", "harvest_saturation")
ROUNDING = 1e-12  # Leaving this share of the waiting bits undone is rounding, not a drop.


def _check_switch(name: str, given: Any) -> bool:
    """Files keep a truth value as an array, and some as a number."""
    array = np.asarray(False if given is None else given)
    if array.dtype.kind not in "biuf" or array.size != 1 or array.item() not in (0, 1):
        raise InputError(f"{name} must be true or false, got {given!r}")
    return bool(array.item())


def check_limit(name: str, given: Any, users: int) -> Any:
    """One limit in its stored form. Infinity is no limit: None, or for some users only, infinity still.

    A ``circuit_power`` of zero is None too, and a ``drop_cost`` that all users share is one number.
    """
    if name in SWITCHES:
        return _check_switch(name, given)
    if given is None:
        return None
    each = name in PER_USER_LIMITS and (name != "drop_cost" or finite_array(name, given, float, True).size > 1)
    value: Any = per_user(name, given, users, True) if each else scalar(name, given, True)
    array = np.asarray(value)
    if name in ("battery_capacity", "circuit_power"):
        require(name, array, array >= 0, "zero or positive")
    else:
        require(name, array, array > 0, "positive")
    if (array == (0 if name == "circuit_power" else np.inf)).all():
        return None
    if name in ("drop_cost", "circuit_power"):
        require(name, array, np.isfinite(array), "finite")
    if name == "task_deadline":
        require(name, array, (array % 1 == 0) & (array <= MAX_SLOTS), f"a whole number of slots, up to {MAX_SLOTS:,}")
        return int(value)
    require(name, array, (array == 0) | np.isinf(array) | (array > 1e-60) & (array < 1e30), "between 1e-60 and 1e30")
    return float(array.max()) if name == "drop_cost" and np.ptp(array) == 0 else value


def check_limits(given: Mapping[str, Any], users: int) -> dict[str, Any]:
    """Every limit in its stored form, and None or false for those that are not set."""
    limits = {name: check_limit(name, given.get(name), users) for name in ALL_LIMITS}
    if limits["half_duplex"] and limits["max_beam_power"] is None:
        raise InputError(
            "half_duplex needs max_beam_power: a beam of any power would charge the users in no time at all"
        )
    forcing = [name for name in FORCING_DROPS if limits[name] is not None]
    if forcing and limits["drop_cost"] is None:
        raise InputError(
            f"{' and '.join(forcing)} can force bits to be dropped, so drop_cost must be set: "
            "the joules that a dropped bit costs"
        )
    return limits

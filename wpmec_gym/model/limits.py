"""The hardware limits that a system may have, and the checks on them. docs/hardware.md has the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from wpmec_gym.checks.arrays import MAX_SLOTS, per_user, require, scalar
from wpmec_gym.checks.errors import InputError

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
PER_USER_LIMITS = ("battery_capacity", "max_cpu_frequency", "max_transmit_power", "harvest_saturation")
# Under the other limits, a user can still compute all that is due. Bits that the server holds cannot be taken back.
FORCING_DROPS = ("max_beam_power", "max_cpu_frequency", "server_max_frequency", "harvest_saturation")
ROUNDING = 1e-12  # Leaving this share of the waiting bits undone is rounding, not a drop.


def check_limit(name: str, given: Any, users: int) -> Any:
    """One limit in its stored form. Infinity is no limit: None, or for some users only, infinity still."""
    if given is None:
        return None
    value: Any = per_user(name, given, users, True) if name in PER_USER_LIMITS else scalar(name, given, True)
    array = np.asarray(value)
    if name == "battery_capacity":
        require(name, array, array >= 0, "zero or positive")
    else:
        require(name, array, array > 0, "positive")
    if np.isinf(array).all():
        return None
    if name == "task_deadline":
        require(name, array, (array % 1 == 0) & (array <= MAX_SLOTS), f"a whole number of slots, up to {MAX_SLOTS:,}")
        return int(value)
    require(name, array, (array == 0) | np.isinf(array) | (array > 1e-60) & (array < 1e30), "between 1e-60 and 1e30")
    return value


def check_limits(given: Mapping[str, Any], users: int) -> dict[str, Any]:
    """Every limit in its stored form, and None for those that are not set."""
    limits = {name: check_limit(name, given.get(name), users) for name in LIMITS}
    forcing = [name for name in FORCING_DROPS if limits[name] is not None]
    if forcing and limits["drop_cost"] is None:
        raise InputError(
            f"{' and '.join(forcing)} can force bits to be dropped, so drop_cost must be set: "
            "the joules that a dropped bit costs"
        )
    return limits

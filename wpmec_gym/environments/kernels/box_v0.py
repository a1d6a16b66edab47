"""The map from version 0's action, in [-1, 1], to physical decisions.

Every map rises with its argument and gives a sensible choice at zero. Beyond ±TAME a map leaves its
moderate range and runs to the physical extreme, so that any schedule can still be played.
"""

import math

import numpy as np

from wpmec_gym.environments.kernels.batch_state import Record
from wpmec_gym.numerics.jit import inlined, kernel

TAME = 0.95
LOCAL_REACH = 3.0  # The tame range goes up to this multiple of the balanced local bits,
EXPONENT_REACH = 2.0 * math.log(2.0)  # and down until the offload's energy has grown fourfold.
CHARGE_REACH = 20_000.0  # The largest extra charge, in charge scales.
GAIN_RANGE = 0.1, 3.0  # The tame charge follows the downlink gain between these multiples of its mean.


@inlined
def _curve(x: float) -> float:
    """Rises from 0 to 1, gently at first."""
    return x * (0.25 + 0.75 * x * x)


@inlined
def between(action: float, least: float, centre: float, most: float) -> float:
    end = most if action > 0.0 else least
    return end if abs(action) == 1.0 else centre + (end - centre) * _curve(abs(action))


@inlined
def arrivals_to_come(setting: Record, slot: int) -> float:
    """The later slots whose arrivals can still be offloaded."""
    return max(setting.slots - 2.0 - slot, 0.0)


@kernel
def level_pace(user: Record, setting: Record, slot: int, queue: float) -> float:
    """Bits a slot that would spread the queue and the expected arrivals evenly up to the deadline."""
    if slot >= setting.slots - 1:
        return queue
    last_slot = 0.0 if setting.arrival_slots == setting.slots else 1.0 - setting.offload_share
    work = queue + user.mean_arrival * arrivals_to_come(setting, slot)
    return work / (setting.slots - 1 - slot + last_slot)


@kernel
def local_bits(action: float, bits: float, centre: float, user: Record) -> float:
    """The part of ``bits`` that is computed locally, around the ``centre`` where the marginal energies are equal."""
    least, most = max(centre - EXPONENT_REACH / user.usual_rate, 0.0), min(LOCAL_REACH * centre, bits)
    if abs(action) <= TAME:
        return between(action / TAME, least, centre, most)
    beyond = ((abs(action) - TAME) / (1.0 - TAME)) ** 3
    return min(most + (bits - most) * beyond, bits) if action > 0.0 else least * (1.0 - beyond)


@kernel
def extra_charge(action: float, user: Record, downlink_gain: float) -> float:
    """Joules to harvest beyond the need. Negative actions ask for none.

    The tame range grows with the cube of the gain. Charging at random would otherwise only cost, as the weakest
    user sets the beam's power, and a learner would give it up before finding the slots where it pays.
    """
    tame = min(max(downlink_gain / user.downlink_gain, GAIN_RANGE[0]), GAIN_RANGE[1]) ** 3
    if action <= TAME:
        return user.charge_scale * tame * _curve(max(action, 0.0) / TAME)
    return user.charge_scale * tame * (CHARGE_REACH / tame) ** (((action - TAME) / (1.0 - TAME)) ** 2)


@kernel
def server_pace(users: np.ndarray, setting: Record, slot: int, queue: np.ndarray, backlog: float) -> float:
    """Bits a slot that would spread the backlog and the offloads to be expected evenly over the slots left."""
    coming = 0.0
    if slot < setting.slots - 1:
        for k in range(len(users)):
            coming += queue[k] + users[k].mean_arrival * arrivals_to_come(setting, slot)
    return (backlog + setting.offload_share * coming) / (setting.slots - slot)

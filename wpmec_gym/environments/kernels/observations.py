"""The default observation: flat, of order one, and free of the phases that do not matter."""

import math

import numpy as np

from wpmec_gym.environments.kernels import box_v1
from wpmec_gym.environments.kernels.batch_state import BATTERY, DUE, QUEUE, SlotView
from wpmec_gym.numerics.cone import squared_norm
from wpmec_gym.numerics.jit import kernel

LIMIT = 20.0  # Every entry is clipped to ±LIMIT.
USER_FEATURES = 5, 7  # By version.
SHARED_FEATURES = 4


def observation_size(users: int, version: int = 0, limit_features: int = 0) -> int:
    return (USER_FEATURES[version] + limit_features) * users + SHARED_FEATURES + (users - 1) ** 2


@kernel
def observe(view: SlotView, arrivals: np.ndarray, aligned: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out`` from one slot's state. ``aligned`` is (users, antennas) scratch space."""
    users, setting, episode, downlink, uplink_gain, stock = view[:6]
    queue, battery, block = stock[QUEUE], stock[BATTERY], USER_FEATURES[view.setting.version]
    count, antennas = downlink.shape
    left = setting.slots - episode.slot
    at = (block + setting.finite_battery + setting.deadline) * count
    out[at] = math.log(1.0 + episode.backlog / setting.bit_scale)
    out[at + 1] = 2.0 * left / setting.slots - 1.0
    out[at + 2] = 2.0 / max(left, 1)
    out[at + 3] = math.log(0.01 + episode.paid / setting.episode_energy) / 2.0
    for k in range(count):
        user, gain = users[k], squared_norm(downlink[k])
        out[k] = math.log(gain / user.downlink_gain)
        out[count + k] = math.log(uplink_gain[k] / user.uplink_gain)
        out[2 * count + k] = 2.0 * math.log(0.5 + queue[k] / user.bit_scale)
        out[3 * count + k] = 0.5 * math.log1p(battery[k] / (user.energy_scale + 0.125 * user.forced_energy))
        out[4 * count + k] = math.log(1.0 + arrivals[k] / user.bit_scale) if left else 0.0
        if setting.version:
            energy = box_v1.pace_energy(user, setting, episode.slot, queue[k])
            out[5 * count + k] = 0.5 * math.log(0.01 + energy * user.beam_price / setting.slot_cost)
            out[6 * count + k] = math.log1p(battery[k] / box_v1.useful_charge(user, setting, episode.slot, energy))
        if setting.finite_battery:
            out[block * count + k] = battery[k] / user.capacity if user.capacity > 0.0 else 0.0
        for j in range(setting.deadline):
            out[(block + setting.finite_battery + j) * count + k] = math.log1p(stock[DUE + j, k] / user.bit_scale)
        # Scale the channel to unit length, and turn it so that its overlap with the first user's is real.
        overlap = 0j
        for m in range(antennas):
            overlap += downlink[0, m] * downlink[k, m].conjugate()
        size = math.sqrt(overlap.real**2 + overlap.imag**2)
        turn = (overlap * (1.0 / size) if size > 0.0 else 1.0 + 0j) * (1.0 / math.sqrt(gain))
        for m in range(antennas):
            aligned[k, m] = downlink[k, m] * turn
    for i in range(at + SHARED_FEATURES):
        out[i] = min(max(out[i], -LIMIT), LIMIT)
    at += SHARED_FEATURES
    for k in range(count):
        for other in range(k + 1, count):
            overlap = 0j
            for m in range(antennas):
                overlap += aligned[k, m].conjugate() * aligned[other, m]
            out[at] = overlap.real
            at += 1
            if k:
                out[at] = overlap.imag
                at += 1

"""A default action of either version as decisions that respect the hardware's limits.

Each function rises with its action, so bisection inverts it.
"""

import math

import numpy as np

from wpmec_gym.environments.kernels import actions, box
from wpmec_gym.environments.kernels.tables import DUE, QUEUE, REACH, WORTH, Now
from wpmec_gym.numerics.jit import inlined, kernel


@inlined
def is_last(now: Now) -> bool:
    return now.episode.slot == now.setting.slots - 1


@inlined
def due_bits(now: Now, k: int) -> float:
    """The bits that must leave the user in this slot."""
    if is_last(now):
        return now.stock[QUEUE, k]
    return now.stock[DUE, k] if now.setting.deadline else 0.0


@inlined
def radio_bits(now: Now, k: int) -> float:
    """The most that the user can offload in this slot."""
    if is_last(now):
        return 0.0
    return box.radio_exponent(now.users[k], now.setting, now.uplink_gain[k]) / now.setting.offload_rate


@inlined
def _even_pace(now: Now, k: int) -> float:
    """The level pace, or more where that would miss a deadline or keep the queue close to one."""
    user, setting, queue = now.users[k], now.setting, now.stock[QUEUE, k]
    pace, later, due = (
        actions.level_pace(user, setting, now.episode.slot, queue),
        setting.slots - 1 - now.episode.slot,
        0.0,
    )
    if 0 < setting.deadline <= later:
        pace = max(pace, (queue + user.mean_arrival * (setting.deadline - 1)) / setting.deadline)
    for j in range(min(setting.deadline, later)):
        due += now.stock[DUE + j, k]
        pace = max(pace, due / (j + 1))
    return pace


@kernel
def served_bits(action: float, now: Now, k: int) -> float:
    """Zero serves no bit that costs more than dropping it, at the usual price of energy."""
    user, setting, queue, pace = now.users[k], now.setting, now.stock[QUEUE, k], _even_pace(now, k)
    most, worthwhile = min(queue, user.max_local_bits + radio_bits(now, k)), user.worthwhile_bits
    if worthwhile < math.inf:
        worthwhile *= math.exp(0.5 * box.PACE_REACH * action) if setting.version else 1.0
        worthwhile = worthwhile if is_last(now) else box.bits_at(worthwhile, user, setting, now.uplink_gain[k])
    if not setting.version:
        return actions.between(action, 0.0, min(pace, most, worthwhile), most)
    bits = box.served_bits(action, user, setting, now.episode.slot, queue, pace, now.uplink_gain[k])
    return min(max(bits, due_bits(now, k)), most, worthwhile)


@kernel
def local_bits(action: float, served: float, now: Now, k: int) -> float:
    user, setting = now.users[k], now.setting
    if setting.version:
        local = box.local_bits(action, served, user, setting, now.uplink_gain[k])
    else:
        local = actions.local_bits(action, served, user, setting, now.uplink_gain[k])
    return min(max(local, served - radio_bits(now, k)), user.max_local_bits)


@kernel
def server_bits(action: float, now: Now) -> float:
    setting, slot, backlog = now.setting, now.episode.slot, now.episode.backlog
    most = min(backlog, setting.max_server_bits)
    pace = backlog if setting.deadline else actions.server_pace(now.users, setting, slot, now.stock[QUEUE], backlog)
    if not setting.version:
        return actions.between(action, 0.0, min(pace, most, setting.worthwhile_bits), most)
    bits = backlog if setting.deadline else box.server_bits(action, setting, slot, pace, backlog)
    return min(bits, most, setting.worthwhile_bits * math.exp(0.5 * box.SERVER_REACH * action))


@kernel
def decide_bits(action: np.ndarray, now: Now) -> None:
    """Fill in the slot's bits. Offloads that the server would have to drop stay with their users."""
    count, setting, bits, offloaded = len(now.users), now.setting, now.bits, 0.0
    bits[2 * count] = server_bits(action[3 * count], now)
    for k in range(count):
        served = served_bits(action[k], now, k)
        bits[k] = local_bits(action[count + k], served, now, k)
        bits[count + k] = 0.0 if is_last(now) else max(served - bits[k], 0.0)
        offloaded += bits[count + k]
    room = setting.max_server_bits
    if not (setting.deadline or is_last(now)):
        room = max(room * (setting.slots - 1 - now.episode.slot) - (now.episode.backlog - bits[2 * count]), 0.0)
    if offloaded > room:
        for k in range(count):
            bits[count + k] *= room / offloaded


@kernel
def bid(action: float, now: Now, k: int, held: float, demand: np.ndarray) -> None:
    """Write version 1's bid for more hᴴQh into ``demand``, for a user that holds ``held`` after its work."""
    user, setting, slot = now.users[k], now.setting, now.episode.slot + 1
    queue = max(now.stock[QUEUE, k] - now.bits[k] - now.bits[len(now.users) + k], 0.0)
    queue += user.mean_arrival if slot + 1 < setting.slots else 0.0
    useful = box.useful_charge(user, setting, slot, box.pace_energy(user, setting, slot, queue))
    room = min(2.0 * (1.0 - held / user.capacity), 1.0) if held < user.capacity else 0.0
    worth = room * box.worth(action, user, setting.slots - slot, useful)
    demand[WORTH, k] = worth * user.efficiency * useful / (useful + held)
    demand[REACH, k] = (useful + held) / (setting.slot_duration * user.efficiency)

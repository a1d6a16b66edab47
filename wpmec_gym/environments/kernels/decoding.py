"""A default action of either version as decisions that respect the hardware's limits.

Each function rises with its action, so bisection inverts it.
"""

import math

import numpy as np

from wpmec_gym.environments.kernels import box_v0, box_v1
from wpmec_gym.environments.kernels.batch_state import DUE, QUEUE, REACH, WORTH, SlotView
from wpmec_gym.numerics.balance import balanced_local_bits
from wpmec_gym.numerics.cone import squared_norm
from wpmec_gym.numerics.jit import inlined, kernel


@inlined
def is_last(view: SlotView) -> bool:
    return view.episode.slot == view.setting.slots - 1


@inlined
def due_bits(view: SlotView, k: int) -> float:
    """The bits that must leave the user in this slot."""
    if is_last(view):
        return view.stock[QUEUE, k]
    return view.stock[DUE, k] if view.setting.deadline else 0.0


@inlined
def radio_bits(view: SlotView, k: int) -> float:
    """The most that the user can offload in this slot."""
    if is_last(view):
        return 0.0
    setting, radio = view.setting, view.users[k].max_radio_energy
    return box_v1.radio_exponent(radio, setting.noise_energy, view.uplink_gain[k]) / setting.offload_rate


@inlined
def _least_local(view: SlotView, k: int, time_worth: float) -> float:
    """The local bits at which one more costs as much as the first that is sent, with circuits and ``time_worth``."""
    user, noise = view.users[k], view.setting.noise_energy / view.uplink_gain[k]
    snr = box_v1.efficient_snr((time_worth + user.circuit_energy) / noise)
    return math.sqrt(noise * view.setting.offload_rate * (1.0 + snr) / (3.0 * user.local_cost))


@inlined
def _even_pace(view: SlotView, k: int) -> float:
    """The level pace, or more where that would miss a deadline or keep the queue close to one."""
    user, setting, queue = view.users[k], view.setting, view.stock[QUEUE, k]
    pace, later, due = (
        box_v0.level_pace(user, setting, view.episode.slot, queue),
        setting.slots - 1 - view.episode.slot,
        0.0,
    )
    if 0 < setting.deadline <= later:
        pace = max(pace, (queue + user.mean_arrival * (setting.deadline - 1)) / setting.deadline)
    for j in range(min(setting.deadline, later)):
        due += view.stock[DUE + j, k]
        pace = max(pace, due / (j + 1))
    return pace


@inlined
def _usual_effort(view: SlotView, k: int) -> float:
    """The bits whose last costs the beam as much on this slot's channels as a typical slot's last does.

    A user in a fade may go down to these though more are due, as sending those would crowd out everyone else's.
    """
    user = view.users[k]
    local = user.usual_local * math.sqrt(squared_norm(view.downlink[k]) / user.downlink_gain)
    return box_v1.bits_at(local, user, view.uplink_gain[k]) - max(local - user.max_local_bits, 0.0)


@kernel
def served_bits(action: float, view: SlotView, k: int) -> float:
    """Zero serves no bit that costs more than dropping it, at the usual price of energy."""
    user, setting, queue, pace = view.users[k], view.setting, view.stock[QUEUE, k], _even_pace(view, k)
    most, worthwhile = min(queue, user.max_local_bits + radio_bits(view, k)), user.worthwhile_bits
    if worthwhile < math.inf:
        worthwhile *= math.exp(0.5 * box_v1.PACE_REACH * action) if setting.version else 1.0
        sends = not is_last(view) and (view.time_sharing is None or _least_local(view, k, 0.0) < worthwhile)
        worthwhile = box_v1.bits_at(worthwhile, user, view.uplink_gain[k]) if sends else worthwhile
    if not setting.version:
        return box_v0.between(action, 0.0, min(pace, most, worthwhile), most)
    bits = box_v1.served_bits(action, user, setting, view.episode.slot, queue, pace, view.uplink_gain[k])
    bits = max(bits, due_bits(view, k))
    if view.time_sharing is not None and setting.may_yield and action < 0.0 and not is_last(view):
        centre = max(min(pace, queue), due_bits(view, k))
        bits = min(bits, box_v0.between(action, min(_usual_effort(view, k), centre), centre, centre))
    return min(bits, most, worthwhile)


@kernel
def local_bits(action: float, served: float, view: SlotView, k: int) -> float:
    user, setting = view.users[k], view.setting
    centre = balanced_local_bits(
        served, user.local_cost, setting.noise_energy / view.uplink_gain[k], setting.offload_rate
    )
    if view.time_sharing is not None:
        centre = min(max(centre, _least_local(view, k, user.time_worth)), served)
    if setting.version:
        local = box_v1.local_bits(action, served, centre, user)
    else:
        local = box_v0.local_bits(action, served, centre, user)
    return min(max(local, served - radio_bits(view, k)), user.max_local_bits)


@kernel
def server_bits(action: float, view: SlotView) -> float:
    setting, slot, backlog = view.setting, view.episode.slot, view.episode.backlog
    most = min(backlog, setting.max_server_bits)
    pace = backlog if setting.deadline else box_v0.server_pace(view.users, setting, slot, view.stock[QUEUE], backlog)
    if not setting.version:
        return box_v0.between(action, 0.0, min(pace, most, setting.worthwhile_bits), most)
    bits = backlog if setting.deadline else box_v1.server_bits(action, setting, slot, pace, backlog)
    return min(bits, most, setting.worthwhile_bits * math.exp(0.5 * box_v1.SERVER_REACH * action))


@kernel
def decide_bits(action: np.ndarray, view: SlotView) -> None:
    """Fill in the slot's bits. Offloads that the server would have to drop stay with their users."""
    count, setting, bits, offloaded = len(view.users), view.setting, view.bits, 0.0
    bits[2 * count] = server_bits(action[3 * count], view)
    for k in range(count):
        served = served_bits(action[k], view, k)
        bits[k] = local_bits(action[count + k], served, view, k)
        bits[count + k] = 0.0 if is_last(view) else max(served - bits[k], 0.0)
        offloaded += bits[count + k]
    room = setting.max_server_bits
    if not (setting.deadline or is_last(view)):
        room = max(room * (setting.slots - 1 - view.episode.slot) - (view.episode.backlog - bits[2 * count]), 0.0)
    if offloaded > room:
        for k in range(count):
            bits[count + k] *= room / offloaded


@kernel
def bid(action: float, view: SlotView, k: int, held: float, demand: np.ndarray) -> None:
    """Write version 1's bid for more hᴴQh into ``demand``, for a user that holds ``held`` after its work."""
    user, setting, slot = view.users[k], view.setting, view.episode.slot + 1
    queue = max(view.stock[QUEUE, k] - view.bits[k] - view.bits[len(view.users) + k], 0.0)
    queue += user.mean_arrival if slot + 1 < setting.slots else 0.0
    useful = box_v1.useful_charge(user, setting, slot, box_v1.pace_energy(user, setting, slot, queue))
    room = min(2.0 * (1.0 - held / user.capacity), 1.0) if held < user.capacity else 0.0
    worth = room * box_v1.worth(action, user, setting.slots - slot, useful)
    if view.time_sharing is not None:
        worth *= math.exp(setting.bid_reach * max(action, 0.0))
    demand[WORTH, k] = worth * user.efficiency * useful / (useful + held)
    demand[REACH, k] = (useful + held) / (setting.slot_duration * user.efficiency)

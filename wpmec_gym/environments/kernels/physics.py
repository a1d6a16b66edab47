"""One slot of one episode: from any action to decisions that keep the schedule feasible.

An action is a block of users for each of its first three parts, then the server. In physical terms these are
local bits, offload bits, beam power and server bits. ``decide`` comes before the beam, and ``settle`` after it.
"""

import math

import numpy as np

from wpmec_gym.environments.kernels import batch_state, box_v0, decoding
from wpmec_gym.environments.kernels.batch_state import BATTERY, POWER, QUEUE, WORTH, Record, SlotView
from wpmec_gym.environments.kernels.decoding import due_bits, is_last, radio_bits
from wpmec_gym.numerics.balance import MAX_EXPONENT
from wpmec_gym.numerics.cone import squared_norm
from wpmec_gym.numerics.jit import inlined, kernel

MAX_POWER = 1e60  # Watts. Keeps every product finite.
LOG_REWARD_FLOOR = 0.01  # The log reward starts counting at this share of a typical episode's cost.
_NOTICED = 1.0 + 1e-6  # Smaller corrections are rounding and are not reported.
# The share of its saturation that a user can ask to harvest, physically and by default. All of it takes infinite power.
_MOST_SATURATED = 1.0 - 1e-9, 0.9


@inlined
def work_energy(view: SlotView, k: int, local: float, offload: float) -> float:
    """(3) plus (4)."""
    sending = view.setting.noise_energy / view.uplink_gain[k] * math.expm1(view.setting.offload_rate * offload)
    return view.users[k].local_cost * local**3 + sending


@inlined
def _cap(value: float, most: float, episode: Record, correction: int) -> float:
    if value > _NOTICED * most:
        episode.corrected |= correction
    return min(value, most)


@kernel
def _admit(view: SlotView, k: int) -> None:
    """Cut a user's bits to its queue and its caps. Where nothing may be dropped, hold it to the deadline."""
    episode, queue, forced = view.episode, view.stock[QUEUE, k], view.setting.drop_cost == 0.0
    local, offload = view.bits[k], view.bits[len(view.users) + k]
    if is_last(view):
        if (abs(local - queue) if forced else 0.0) + offload > (_NOTICED - 1.0) * queue:
            episode.corrected |= batch_state.DEADLINE
        local, offload = queue if forced else local, 0.0
    total = local + offload
    if _cap(total, queue, episode, batch_state.OVER_QUEUE) < total:
        local, offload = queue * (local / total), queue * (offload / total)
    offload = _cap(offload, radio_bits(view, k), episode, batch_state.RADIO)
    offload = _cap(offload, MAX_EXPONENT / view.setting.offload_rate, episode, batch_state.RATE)
    local = _cap(local, view.users[k].max_local_bits, episode, batch_state.CPU)
    if forced and local + offload < due_bits(view, k):
        if local + offload + (_NOTICED - 1.0) * queue < due_bits(view, k):
            episode.corrected |= batch_state.DEADLINE
        local = due_bits(view, k) - offload
    view.bits[k], view.bits[len(view.users) + k] = local, offload


@inlined
def _admit_server(view: SlotView, bits: float) -> float:
    episode, setting = view.episode, view.setting
    bits = _cap(
        _cap(bits, episode.backlog, episode, batch_state.BACKLOG), setting.max_server_bits, episode, batch_state.SERVER
    )
    if setting.drop_cost == 0.0 and (is_last(view) or setting.deadline > 0):
        if bits * _NOTICED < episode.backlog:
            episode.corrected |= batch_state.DEADLINE
        return episode.backlog
    return bits


@inlined
def power_for(view: SlotView, k: int, energy: float) -> float:
    """The hᴴQh at which a user harvests ``energy``, or as much as a beam for it alone could give."""
    user, setting = view.users[k], view.setting
    energy = min(energy, _MOST_SATURATED[setting.flat_action] * user.saturation)
    power = energy / (1.0 - energy / user.saturation) / (setting.slot_duration * user.efficiency)
    if setting.max_beam_power < math.inf:
        power = _cap(power, setting.max_beam_power * squared_norm(view.downlink[k]), view.episode, batch_state.BEAM_CUT)
    return max(power, 1e-200) if power > 0.0 else 0.0


@kernel
def decide(action: np.ndarray, view: SlotView, demand: np.ndarray) -> bool:
    """Clip the action, and write the slot's bits and the users' demands on the beam. Says whether anyone bids."""
    count, setting, episode, bits, flat = (
        len(view.users),
        view.setting,
        view.episode,
        view.bits,
        view.setting.flat_action,
    )
    episode.corrected, bidding = 0, False
    for j in range(len(action)):
        clipped = min(max(action[j], -1.0), 1.0) if flat else min(max(action[j], 0.0), MAX_POWER)
        if clipped != action[j]:
            action[j] = clipped
            episode.corrected |= batch_state.CLIPPED
    if flat:
        decoding.decide_bits(action, view)
    else:
        for j in range(2 * count + 1):
            bits[j] = action[j if j < 2 * count else 3 * count]
    bits[2 * count] = _admit_server(view, bits[2 * count])
    for k in range(count):
        _admit(view, k)
        asked, held = action[2 * count + k], view.stock[BATTERY, k] - work_energy(view, k, bits[k], bits[count + k])
        energy = needed = max(-held, 0.0)
        if not flat:
            energy = asked * setting.slot_duration
        elif not setting.version:
            energy += box_v0.extra_charge(asked, view.users[k], squared_norm(view.downlink[k]))
        elif not is_last(view):
            decoding.bid(asked, view, k, max(held, 0.0), demand)
            bidding |= demand[WORTH, k] > 0.0
        if needed > _NOTICED * energy:
            episode.corrected |= batch_state.BEAM_RAISED
        demand[POWER, k] = power_for(view, k, max(energy, needed))
    return bidding


@kernel
def _cut_work(view: SlotView, k: int, energy: float) -> None:
    """Scale a user's bits down together until they take ``energy``, by Newton's method from above."""
    local, offload, rate = view.bits[k], view.bits[len(view.users) + k], view.setting.offload_rate
    computing, first = view.users[k].local_cost * local**3, view.setting.noise_energy / view.uplink_gain[k]
    share = (energy / computing) ** (1.0 / 3.0) if computing > energy else 1.0
    if offload > 0.0:
        share = min(share, math.log1p(energy / first) / (rate * offload))
    for _ in range(30):
        excess = work_energy(view, k, share * local, share * offload) - energy
        if excess <= 1e-14 * energy:
            break
        share -= excess / (3.0 * computing * share**2 + first * rate * offload * math.exp(rate * offload * share))
    if share * _NOTICED < 1.0:
        view.episode.corrected |= batch_state.WORK_CUT
    view.bits[k], view.bits[len(view.users) + k] = share * local, share * offload


@inlined
def _expire(due: float, served: float, waiting: float, setting: Record) -> float:
    return due - served if setting.drop_cost > 0.0 and due - served > setting.rounding * waiting else 0.0


@kernel
def settle(view: SlotView, covariance: np.ndarray, power: np.ndarray) -> None:
    """Harvest (5), where ``power`` is each user's hᴴQh, do the work, drop what expires, and pay the reward."""
    count, setting, episode, bits = len(view.users), view.setting, view.episode, view.bits
    server, expiring = bits[2 * count], episode.backlog if is_last(view) or setting.deadline > 0 else 0.0
    episode.dropped_bits = _expire(expiring, server, episode.backlog, setting)
    episode.backlog = 0.0 if expiring else episode.backlog - server
    for k in range(count):
        user, queue, battery = view.users[k], view.stock[QUEUE, k], view.stock[BATTERY, k]
        harvest = setting.slot_duration * user.efficiency * power[k]
        harvest /= 1.0 + harvest / user.saturation
        spent = work_energy(view, k, bits[k], bits[count + k])
        if setting.drop_cost > 0.0 and spent > (battery + harvest) * (1.0 + 1e-12):
            _cut_work(view, k, battery + harvest)
            spent = battery + harvest
        view.stock[BATTERY, k] = _cap(max(battery - spent + harvest, 0.0), user.capacity, episode, batch_state.SPILLED)
        due = due_bits(view, k)
        episode.dropped_bits += _expire(due, bits[k] + bits[count + k], queue, setting)
        view.stock[QUEUE, k] = max(min(queue - bits[k] - bits[count + k], queue - due), 0.0)
        episode.backlog += bits[count + k]

    episode.server_energy, episode.beam_energy = setting.server_cost * server**3, 0.0
    for m in range(len(covariance)):
        episode.beam_energy += setting.slot_duration * covariance[m, m].real
    before, energy = episode.paid, episode.beam_energy + episode.server_energy
    cost = energy + setting.drop_cost * episode.dropped_bits
    episode.spent += energy
    episode.paid += cost
    if setting.log_reward:
        floor = LOG_REWARD_FLOOR * setting.episode_energy
        episode.reward = math.log(max(before, floor) / max(episode.paid, floor))
    else:
        episode.reward = -cost * setting.slots / setting.episode_energy

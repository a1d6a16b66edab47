"""One slot of one episode: from any action to decisions that keep the schedule feasible.

An action is a block of users for each of its first three parts, then the server. In physical terms these are
local bits, offload bits, beam power and server bits. ``decide`` comes before the beam, and ``settle`` after it.
"""

import math

import numpy as np

from wpmec_gym.environments.kernels import batch_state, box_v0, decoding, time_sharing
from wpmec_gym.environments.kernels.batch_state import (
    BATTERY,
    DEMANDED,
    POWER,
    QUEUE,
    WANTED,
    WORTH,
    BatchState,
    Record,
    SlotView,
    slot_view,
)
from wpmec_gym.environments.kernels.decoding import due_bits, is_last, radio_bits
from wpmec_gym.environments.kernels.energy import NOTICED, cap, cut_work, harvest, power_for, time_at, work_energy
from wpmec_gym.numerics.balance import MAX_EXPONENT
from wpmec_gym.numerics.cone import squared_norm
from wpmec_gym.numerics.jit import inlined, kernel

MAX_POWER = 1e60  # Watts. Keeps every product finite.
LOG_REWARD_FLOOR = 0.01  # The log reward starts counting at this share of a typical episode's cost.


@kernel
def _admit(view: SlotView, k: int) -> None:
    """Cut a user's bits to its queue and its caps. Where nothing may be dropped, hold it to the deadline."""
    episode, queue, forced = view.episode, view.stock[QUEUE, k], view.setting.drop_cost == 0.0
    local, offload = view.bits[k], view.bits[len(view.users) + k]
    if is_last(view):
        if (abs(local - queue) if forced else 0.0) + offload > (NOTICED - 1.0) * queue:
            episode.corrected |= batch_state.DEADLINE
        local, offload = queue if forced else local, 0.0
    total = local + offload
    if cap(total, queue, episode, batch_state.OVER_QUEUE) < total:
        local, offload = queue * (local / total), queue * (offload / total)
    time = 1.0 if view.time_sharing is None else view.bits[time_at(view, k)]
    offload = cap(offload, time * radio_bits(view, k) if time > 0.0 else math.inf, episode, batch_state.RADIO)
    offload = cap(offload, time * MAX_EXPONENT / view.setting.offload_rate, episode, batch_state.RATE)
    local = cap(local, view.users[k].max_local_bits, episode, batch_state.CPU)
    if forced and local + offload < due_bits(view, k):
        if local + offload + (NOTICED - 1.0) * queue < due_bits(view, k):
            episode.corrected |= batch_state.DEADLINE
        local = due_bits(view, k) - offload
    view.bits[k], view.bits[len(view.users) + k] = local, offload


@inlined
def _admit_server(view: SlotView, bits: float) -> float:
    episode, setting = view.episode, view.setting
    bits = cap(
        cap(bits, episode.backlog, episode, batch_state.BACKLOG), setting.max_server_bits, episode, batch_state.SERVER
    )
    if setting.drop_cost == 0.0 and (is_last(view) or setting.deadline > 0):
        if bits * NOTICED < episode.backlog:
            episode.corrected |= batch_state.DEADLINE
        return episode.backlog
    return bits


@kernel
def _decide_bits(action: np.ndarray, view: SlotView) -> None:
    """Clip the action, and write the slot's bits."""
    count, bits, flat = len(view.users), view.bits, view.setting.flat_action
    for j in range(len(action)):
        clipped = min(max(action[j], -1.0), 1.0) if flat else min(max(action[j], 0.0), MAX_POWER)
        if clipped != action[j]:
            action[j] = clipped
            view.episode.corrected |= batch_state.CLIPPED
    for j in range(2 * count + 1):
        bits[j] = action[j if j < 2 * count else 3 * count]
    if view.default_spaces is not None and flat:
        decoding.decide_bits(action, view)
    bits[2 * count] = _admit_server(view, bits[2 * count])
    for k in range(count):
        _admit(view, k)


@kernel
def decide(state: BatchState, i: int, demand: np.ndarray) -> bool:
    """Write the slot's bits and times, and the users' demands on the beam. Says whether anyone bids."""
    view, action = slot_view(state, i), state.actions[i]
    count, setting, episode, bits = len(view.users), view.setting, view.episode, view.bits
    episode.corrected, episode.charging, episode.beam_cap, bidding = 0, 1.0, setting.max_beam_power, False
    if state.asked_times is not None:
        time_sharing.admit_times(state.asked_times[i], view)
    _decide_bits(action, view)
    if state.asked_times is not None:
        if not setting.times_given:
            time_sharing.share_time(action, view, demand)
            for k in range(count if setting.drop_cost == 0.0 else 0):
                _admit(view, k)  # What is due, but found no time, is computed.
        else:
            time_sharing.leave_to_beam(view)
    for k in range(count):
        asked, held = action[2 * count + k], view.stock[BATTERY, k] - work_energy(view, k, bits[k], bits[count + k])
        needed, demand[WORTH, k] = max(-held, 0.0), 0.0
        energy = needed if setting.flat_action else asked * setting.slot_duration
        if state.default_spaces is not None and setting.flat_action:
            if not setting.version:
                energy += box_v0.extra_charge(asked, view.users[k], squared_norm(view.downlink[k]))
            elif not is_last(view):
                decoding.bid(asked, view, k, max(held, 0.0), demand)
                bidding |= demand[WORTH, k] > 0.0
        if needed > NOTICED * energy:
            episode.corrected |= batch_state.BEAM_RAISED
        demand[POWER, k] = power_for(view, k, max(energy, needed))
        if state.asked_times is not None:
            demand[DEMANDED, k] = demand[POWER, k]
            demand[WANTED, k] = energy if energy > needed or not setting.flat_action else 0.0
    return bidding


@inlined
def _expire(due: float, served: float, waiting: float, setting: Record) -> float:
    return due - served if setting.drop_cost > 0.0 and due - served > setting.rounding * waiting else 0.0


@inlined
def _afford(view: SlotView, k: int, energy: float) -> float:
    """The joules that a user spends, once its work is cut to ``energy``."""
    spent = work_energy(view, k, view.bits[k], view.bits[len(view.users) + k])
    if view.setting.drop_cost > 0.0 and spent > energy * (1.0 + 1e-12):
        cut_work(view, k, energy)
        return energy
    return spent


@kernel
def settle(view: SlotView, covariance: np.ndarray, power: np.ndarray) -> None:
    """Harvest (5), where ``power`` is each user's hᴴQh, do the work, drop what expires, and pay the reward."""
    count, setting, episode, bits = len(view.users), view.setting, view.episode, view.bits
    server, expiring = bits[2 * count], episode.backlog if is_last(view) or setting.deadline > 0 else 0.0
    episode.dropped_bits = _expire(expiring, server, episode.backlog, setting)
    episode.backlog = 0.0 if expiring else episode.backlog - server
    weighted = setting.drop_cost * episode.dropped_bits
    if view.time_sharing is not None:  # Cut work can free time for the beam, and so change every harvest.
        for k in range(count):
            _afford(view, k, view.stock[BATTERY, k] + harvest(view, k, power[k]))
        time_sharing.leave_to_beam(view)
    for k in range(count):
        user, queue, battery, gained = (
            view.users[k],
            view.stock[QUEUE, k],
            view.stock[BATTERY, k],
            harvest(view, k, power[k]),
        )
        spent = _afford(view, k, battery + gained)
        view.stock[BATTERY, k] = cap(max(battery - spent + gained, 0.0), user.capacity, episode, batch_state.SPILLED)
        due = due_bits(view, k)
        dropped = _expire(due, bits[k] + bits[count + k], queue, setting)
        episode.dropped_bits += dropped
        weighted += user.drop_cost * dropped
        view.stock[QUEUE, k] = max(min(queue - bits[k] - bits[count + k], queue - due), 0.0)
        episode.backlog += bits[count + k]

    episode.server_energy, episode.beam_energy = setting.server_cost * server**3, 0.0
    for m in range(len(covariance)):
        episode.beam_energy += setting.slot_duration * covariance[m, m].real
    before, energy = episode.paid, episode.beam_energy + episode.server_energy
    episode.drop_price = weighted / episode.dropped_bits if setting.priorities and weighted else setting.drop_cost
    cost = energy + episode.drop_price * episode.dropped_bits
    episode.spent += energy
    episode.paid += cost
    if setting.log_reward:
        floor = LOG_REWARD_FLOOR * setting.episode_energy
        episode.reward = math.log(max(before, floor) / max(episode.paid, floor))
    else:
        episode.reward = -cost * setting.slots / setting.episode_energy

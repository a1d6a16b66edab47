"""One slot of one episode: from any action to decisions that keep the schedule feasible.

An action and a row of decisions are laid out alike: a block of users for each of the first three parts,
then the server. In physical terms these are local bits, offload bits, beam power and server bits.
"""

import math

import numpy as np

from wpmec_gym.environments.kernels import actions, box, tables
from wpmec_gym.environments.kernels.tables import Record
from wpmec_gym.numerics.balance import MAX_EXPONENT
from wpmec_gym.numerics.cone import squared_norm
from wpmec_gym.numerics.jit import inlined, kernel

MAX_POWER = 1e60  # Watts. Keeps every product finite.
LOG_REWARD_FLOOR = 0.01  # The log reward starts counting at this share of a typical episode's energy.
_NOTICED = 1.0 + 1e-6  # Smaller corrections are rounding and are not reported.


@inlined
def work_energy(user: Record, setting: Record, uplink_gain: float, local: float, offload: float) -> float:
    """(3) plus (4)."""
    return user.local_cost * local**3 + setting.noise_energy / uplink_gain * math.expm1(setting.offload_rate * offload)


@inlined
def _clip(value: float, setting: Record, episode: Record) -> float:
    clipped = min(max(value, -1.0), 1.0) if setting.flat_action else min(max(value, 0.0), MAX_POWER)
    if clipped != value:
        episode.corrected |= tables.CLIPPED
    return clipped


@inlined
def _admit(local: float, offload: float, queue: float, setting: Record, episode: Record) -> tuple[float, float]:
    """Cut a user's bits to its queue and to the rate cap, or hold it to the deadline."""
    if episode.slot == setting.slots - 1:
        if abs(local - queue) + offload > (_NOTICED - 1.0) * queue:
            episode.corrected |= tables.DEADLINE
        return queue, 0.0
    total = local + offload
    if total > queue:
        if total > _NOTICED * queue:
            episode.corrected |= tables.QUEUE
        local, offload = queue * (local / total), queue * (offload / total)
    if offload * setting.offload_rate > MAX_EXPONENT:
        episode.corrected |= tables.RATE
        offload = MAX_EXPONENT / setting.offload_rate
    return local, offload


@inlined
def _decode(
    pace: float, split: float, user: Record, setting: Record, slot: int, queue: float, uplink_gain: float
) -> tuple[float, float]:
    """The local and offloaded bits of a default action."""
    if setting.version:
        served = box.served_bits(pace, user, setting, slot, queue, uplink_gain)
        local = box.local_bits(split, served, user, setting, uplink_gain)
    else:
        served = actions.served_bits(pace, user, setting, slot, queue)
        local = actions.local_bits(split, served, user, setting, uplink_gain)
    return (served, 0.0) if slot == setting.slots - 1 else (local, max(served - local, 0.0))


@kernel
def serve(
    action: np.ndarray,
    users: np.ndarray,
    setting: Record,
    episode: Record,
    downlink: np.ndarray,
    uplink_gain: np.ndarray,
    queue: np.ndarray,
    battery: np.ndarray,
    bits: np.ndarray,
    power: np.ndarray,
) -> None:
    """Do the slot's computing and offloading. A battery may go negative until ``charge`` has run.

    Writes local, offload and server bits into ``bits``, and the hᴴQh that each user needs into ``power``.
    """
    count, flat, last = len(users), setting.flat_action, episode.slot == setting.slots - 1
    episode.corrected = 0
    server = _clip(action[3 * count], setting, episode)
    if flat:
        pace = actions.server_pace(users, setting, episode.slot, queue, episode.backlog)
        if setting.version:
            server = box.server_bits(server, setting, episode.slot, pace, episode.backlog)
        else:
            server = actions.server_bits(server, pace, episode.backlog)
    if server > _NOTICED * episode.backlog:
        episode.corrected |= tables.BACKLOG
    if last and server * _NOTICED < episode.backlog:
        episode.corrected |= tables.DEADLINE
    server = episode.backlog if last else min(server, episode.backlog)
    bits[2 * count] = server
    episode.backlog -= server
    episode.server_energy = setting.server_cost * server**3

    for k in range(count):
        user = users[k]
        local, offload = _clip(action[k], setting, episode), _clip(action[count + k], setting, episode)
        asked = _clip(action[2 * count + k], setting, episode)
        if flat:
            local, offload = _decode(local, offload, user, setting, episode.slot, queue[k], uplink_gain[k])
        local, offload = _admit(local, offload, queue[k], setting, episode)
        bits[k], bits[count + k] = local, offload
        queue[k] = max(queue[k] - local - offload, 0.0)
        episode.backlog += offload
        battery[k] -= work_energy(user, setting, uplink_gain[k], local, offload)
        needed = max(-battery[k], 0.0)
        if flat:
            energy = needed + (0.0 if setting.version else actions.extra_charge(asked, user, squared_norm(downlink[k])))
        else:
            energy = asked * setting.slot_duration
        if needed > _NOTICED * energy:
            episode.corrected |= tables.BEAM_RAISED
        energy = max(energy, needed) / (setting.slot_duration * user.efficiency)
        power[k] = max(energy, 1e-200) if energy > 0.0 else 0.0


@kernel
def bid(action: np.ndarray, users: np.ndarray, setting: Record, slot: int, stock: np.ndarray, bids: np.ndarray) -> bool:
    """Write version 1's worth and reach of more hᴴQh for each user, after ``serve``. Says whether anyone bids."""
    count, anyone = len(users), False
    if not (setting.version and setting.flat_action) or slot == setting.slots - 1:
        return False
    for k in range(count):
        user, held = users[k], max(stock[1, k], 0.0)
        queue = stock[0, k] + (user.mean_arrival if slot + 2 < setting.slots else 0.0)
        useful = box.useful_charge(user, setting, slot + 1, box.pace_energy(user, setting, slot + 1, queue))
        worth = box.worth(min(action[2 * count + k], 1.0), user, setting.slots - 1 - slot, useful)
        bids[0, k] = worth * user.efficiency * useful / (useful + held)
        bids[1, k] = (useful + held) / (setting.slot_duration * user.efficiency)
        anyone |= worth > 0.0
    return anyone


@kernel
def charge(
    users: np.ndarray, setting: Record, episode: Record, covariance: np.ndarray, power: np.ndarray, battery: np.ndarray
) -> None:
    """Harvest (5), where ``power`` is each user's hᴴQh, and pay the reward."""
    for k in range(len(users)):
        battery[k] = max(battery[k] + setting.slot_duration * users[k].efficiency * power[k], 0.0)
    episode.beam_energy = 0.0
    for m in range(len(covariance)):
        episode.beam_energy += setting.slot_duration * covariance[m, m].real
    before, energy = episode.spent, episode.beam_energy + episode.server_energy
    episode.spent += energy
    if setting.log_reward:
        floor = LOG_REWARD_FLOOR * setting.episode_energy
        episode.reward = math.log(max(before, floor) / max(episode.spent, floor))
    else:
        episode.reward = -energy * setting.slots / setting.episode_energy

"""One slot of one episode: from any action to decisions that keep the schedule feasible.

An action and a row of decisions are laid out alike: a block of users for each of the first three parts,
then the server. In physical terms these are local bits, offload bits, beam power and server bits.
"""

import math

import numpy as np

from wpmec_gym.kernels import actions, tables
from wpmec_gym.kernels.cone import squared_norm
from wpmec_gym.kernels.jit import inlined, kernel
from wpmec_gym.kernels.tables import Record

MAX_EXPONENT = 80.0 * math.log(2.0)  # The offload rate is capped at 80 bit/s/Hz.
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
        server = actions.server_bits(server, users, setting, episode.slot, queue, episode.backlog)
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
            served = actions.served_bits(local, user, setting, episode.slot, queue[k])
            local = served if last else actions.local_bits(offload, served, user, setting, uplink_gain[k])
            offload = max(served - local, 0.0)
        local, offload = _admit(local, offload, queue[k], setting, episode)
        bits[k], bits[count + k] = local, offload
        queue[k] = max(queue[k] - local - offload, 0.0)
        episode.backlog += offload
        battery[k] -= work_energy(user, setting, uplink_gain[k], local, offload)
        needed = max(-battery[k], 0.0)
        if flat:
            energy = needed + actions.extra_charge(asked, user, squared_norm(downlink[k]))
        else:
            energy = asked * setting.slot_duration
        if needed > _NOTICED * energy:
            episode.corrected |= tables.BEAM_RAISED
        energy = max(energy, needed) / (setting.slot_duration * user.efficiency)
        power[k] = max(energy, 1e-200) if energy > 0.0 else 0.0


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

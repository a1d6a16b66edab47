"""From physical decisions back to the default action, by bisection on the maps in ``actions``."""

import numpy as np

from wpmec_gym.kernels import actions
from wpmec_gym.kernels.jit import entry
from wpmec_gym.kernels.physics import work_energy


@entry("the action map's inverse")
def invert(
    users: np.ndarray,
    settings: np.ndarray,
    slot: int,
    downlink_gain: np.ndarray,
    uplink_gain: np.ndarray,
    queue: np.ndarray,
    battery: np.ndarray,
    backlog: float,
    wanted: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill ``out`` with the default action whose decisions are nearest to the physical row ``wanted``."""
    count, setting = len(users), settings[0]
    for index in range(3 * count + 1):
        part, k = divmod(index, count)
        user, local, offload = users[k], wanted[k], wanted[count + k]
        served = min(local + offload, queue[k])
        local *= served / (local + offload) if served > 0.0 else 0.0
        needed = max(work_energy(user, setting, uplink_gain[k], local, served - local) - battery[k], 0.0)
        action, width = 0.0, 0.5
        for _ in range(30):
            if part == 0:
                error = actions.served_bits(action, user, setting, slot, queue[k]) - served
            elif part == 1:
                error = actions.local_bits(action, served, user, setting, uplink_gain[k]) - local
            elif part == 2:
                extra = max(wanted[index] * setting.slot_duration - needed, 0.0)
                error = actions.extra_charge(action, user, downlink_gain[k]) - extra
            else:
                error = actions.server_bits(action, users, setting, slot, queue, backlog) - min(wanted[index], backlog)
            if error == 0.0:
                break
            action += width if error < 0.0 else -width
            width *= 0.5
        out[index] = action

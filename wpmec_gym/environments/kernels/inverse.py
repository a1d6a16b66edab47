"""From physical decisions back to the default action, by bisection on the maps in ``actions`` and ``box``."""

import numpy as np

from wpmec_gym.environments.kernels import actions, box
from wpmec_gym.environments.kernels.physics import bid, serve, work_energy
from wpmec_gym.numerics import beam
from wpmec_gym.numerics.cone import squared_norm
from wpmec_gym.numerics.jit import entry
from wpmec_gym.numerics.lanes import get_lane


@entry("the action map's inverse")
def invert(
    users: np.ndarray,
    settings: np.ndarray,
    slot: int,
    downlink_gain: np.ndarray,
    uplink_gain: np.ndarray,
    stock: np.ndarray,
    backlog: float,
    wanted: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill ``out`` with the default action whose decisions are nearest to the physical row ``wanted``.

    Version 1's bids are left at zero, for ``invert_bids``.
    """
    count, setting, queue, battery = len(users), settings[0], stock[0], stock[1]
    pace = actions.server_pace(users, setting, slot, queue, backlog)
    for index in range(3 * count + 1):
        part, k = divmod(index, count)
        user, local, offload = users[k], wanted[k], wanted[count + k]
        served = min(local + offload, queue[k])
        local *= served / (local + offload) if served > 0.0 else 0.0
        needed = max(work_energy(user, setting, uplink_gain[k], local, served - local) - battery[k], 0.0)
        if part == 1 and setting.version:  # The box may not reach the bits wanted, so split what it serves.
            reached = box.served_bits(out[k], user, setting, slot, queue[k], uplink_gain[k])
            local, served = min(local, reached), reached
        action, width = 0.0, 0.5
        for _ in range(30):
            if part == 3:
                error = -min(wanted[index], backlog)
                if setting.version:
                    error += box.server_bits(action, setting, slot, pace, backlog)
                else:
                    error += actions.server_bits(action, pace, backlog)
            elif setting.version:
                error = 0.0
                if part == 0:
                    error = box.served_bits(action, user, setting, slot, queue[k], uplink_gain[k]) - served
                elif part == 1:
                    error = box.local_bits(action, served, user, setting, uplink_gain[k]) - local
            elif part == 0:
                error = actions.served_bits(action, user, setting, slot, queue[k]) - served
            elif part == 1:
                error = actions.local_bits(action, served, user, setting, uplink_gain[k]) - local
            else:
                extra = max(wanted[index] * setting.slot_duration - needed, 0.0)
                error = actions.extra_charge(action, user, downlink_gain[k]) - extra
            if error == 0.0:
                break
            action += width if error < 0.0 else -width
            width *= 0.5
        out[index] = action


@entry("the bids' inverse")
def invert_bids(
    users: np.ndarray,
    settings: np.ndarray,
    episodes: np.ndarray,
    downlink: np.ndarray,
    uplink_gain: np.ndarray,
    stock: np.ndarray,
    wanted: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set the bids in ``out`` that buy the harvest in ``wanted``. It uses up ``episodes`` and ``stock``.

    Each user bids so that its last joule is worth what the cheapest beam for that harvest charges it for one.
    """
    (count, antennas), setting, slot = downlink.shape, settings[0], episodes[0].slot
    need, bids, harvest, full = np.empty(count), np.empty((2, count)), np.empty(count), np.ones(len(out))
    serve(out, users, setting, episodes[0], downlink, uplink_gain, stock[0], stock[1], np.empty(len(out)), need)
    if not bid(full, users, setting, slot, stock, bids):
        return
    for k in range(count):
        harvest[k] = max(wanted[2 * count + k] / users[k].efficiency, need[k])
    beams = beam.new_beams(count, antennas)
    beam.load(beams, 0, downlink, harvest)
    beam.solve(beams, 1, beam.TOLERANCE)
    for k in range(count):
        surplus = harvest[k] - need[k]
        if surplus > 1e-4 * need[k]:
            price = get_lane(beams.vectors[beam.PRICE, k], 0) / squared_norm(downlink[k])
            out[2 * count + k] = min(price * (1.0 + surplus / bids[1, k]) / bids[0, k], 1.0)

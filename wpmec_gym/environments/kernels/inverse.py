"""From physical decisions back to the default action that comes nearest to them."""

import numpy as np

from wpmec_gym.environments.kernels import actions, defaults, physics
from wpmec_gym.environments.kernels.step import look
from wpmec_gym.environments.kernels.tables import BATTERY, POWER, QUEUE, REACH, WORTH, Now, Play
from wpmec_gym.numerics import beam
from wpmec_gym.numerics.cone import squared_norm
from wpmec_gym.numerics.jit import entry, kernel
from wpmec_gym.numerics.lanes import get_lane


@kernel
def _bisect(now: Now, part: int, k: int, wanted: float, served: float) -> float:
    """The entry of one of the action's four parts that gives ``wanted``, or else the nearer end."""
    action, width = 0.0, 0.5
    for _ in range(30):
        if part == 0:
            value = defaults.served_bits(action, now, k)
        elif part == 1:
            value = defaults.local_bits(action, served, now, k)
        elif part == 2:
            value = actions.extra_charge(action, now.users[k], squared_norm(now.downlink[k]))
        else:
            value = defaults.server_bits(action, now)
        if value == wanted:
            break
        action += width if value < wanted else -width
        width *= 0.5
    return action


@kernel
def _match_bids(now: Now, wanted: np.ndarray, out: np.ndarray, demand: np.ndarray, beams: beam.Beams) -> None:
    """Each user bids so that its last joule is worth what the cheapest beam for the wanted harvest charges for it."""
    count = len(now.users)
    physics.decide(out, now, demand[0])
    needed, power = demand[0, POWER], demand[1, POWER]
    for k in range(count):
        power[k] = max(physics.power_for(now, k, wanted[2 * count + k] * now.setting.slot_duration), needed[k])
    beam.load(beams, 0, now.downlink, power)
    beam.solve(beams, 1, beam.TOLERANCE)
    for k in range(count):
        if power[k] > (1.0 + 1e-4) * needed[k]:
            price = get_lane(beams.vectors[beam.PRICE, k], 0) / squared_norm(now.downlink[k])
            held = max(now.stock[BATTERY, k] - physics.work_energy(now, k, now.bits[k], now.bits[count + k]), 0.0)
            action, width = 0.5, 0.25
            for _ in range(24):
                defaults.bid(action, now, k, held, demand[1])
                last_worth = demand[1, WORTH, k] / (1.0 + (power[k] - needed[k]) / demand[1, REACH, k])
                action += width if last_worth < price else -width
                width *= 0.5
            out[2 * count + k] = action


@entry("the action map's inverse")
def invert(play: Play, wanted: np.ndarray) -> None:
    """Turn the rows of physical actions in ``wanted`` into the default ones in ``play.actions``.

    ``play`` must be set to default actions. Its episodes and bits are used as scratch space.
    """
    _, slots, count, antennas = play.downlink.shape
    demand, beams = np.empty((2, 3, count)), beam.new_beams(count, antennas)
    for i in range(len(wanted)):
        now, row, out = look(play, i), wanted[i], play.actions[i]
        for k in range(count):
            served = min(row[k] + row[count + k], now.stock[QUEUE, k])
            local = row[k] * (served / (row[k] + row[count + k])) if served > 0.0 else 0.0
            out[k] = _bisect(now, 0, k, served, 0.0)
            if now.setting.version:  # The box may not reach the bits wanted, so split what it serves.
                served = defaults.served_bits(out[k], now, k)
            out[count + k] = _bisect(now, 1, k, min(local, served), served)
            out[2 * count + k] = 0.0
            if not now.setting.version:
                needed = max(physics.work_energy(now, k, local, served - local) - now.stock[BATTERY, k], 0.0)
                extra = max(row[2 * count + k] * now.setting.slot_duration - needed, 0.0)
                out[2 * count + k] = _bisect(now, 2, k, extra, 0.0)
        out[3 * count] = _bisect(now, 3, 0, min(row[3 * count], now.episode.backlog), 0.0)
        if now.setting.version and now.episode.slot < slots - 1:
            _match_bids(now, row, out, demand, beams)

"""From physical decisions back to the default action that comes nearest to them."""

import numpy as np

from wpmec_gym.environments.kernels import box_v0, decoding, physics
from wpmec_gym.environments.kernels.batch_state import (
    BATTERY,
    DEMAND_ROWS,
    POWER,
    QUEUE,
    REACH,
    WORTH,
    BatchState,
    SlotView,
    slot_view,
)
from wpmec_gym.environments.kernels.energy import power_for, work_energy
from wpmec_gym.numerics import beam
from wpmec_gym.numerics.cone import squared_norm
from wpmec_gym.numerics.jit import entry, kernel
from wpmec_gym.numerics.lanes import get_lane


@kernel
def _bisect(view: SlotView, part: int, k: int, wanted: float, served: float) -> float:
    """The entry of one of the action's four parts that gives ``wanted``, or else the nearer end."""
    action, width = 0.0, 0.5
    for _ in range(30):
        if part == 0:
            value = decoding.served_bits(action, view, k)
        elif part == 1:
            value = decoding.local_bits(action, served, view, k)
        elif part == 2:
            value = box_v0.extra_charge(action, view.users[k], squared_norm(view.downlink[k]))
        else:
            value = decoding.server_bits(action, view)
        if value == wanted:
            break
        action += width if value < wanted else -width
        width *= 0.5
    return action


@kernel
def _match_bids(state: BatchState, i: int, wanted: np.ndarray, demand: np.ndarray, beams: beam.Beams) -> None:
    """Each user bids so that its last joule is worth what the cheapest beam for the wanted harvest charges for it."""
    view, out, count = slot_view(state, i), state.actions[i], len(state.users)
    physics.decide(state, i, demand[0])
    view.episode.charging = max(view.episode.charging, view.setting.usual_charging)
    needed, power = demand[0, POWER], demand[1, POWER]
    for k in range(count):
        power[k] = max(power_for(view, k, wanted[2 * count + k] * view.setting.slot_duration), needed[k])
    beam.load(beams, 0, view.downlink, power)
    beam.solve(beams, 1, beam.TOLERANCE)
    for k in range(count):
        if power[k] > (1.0 + 1e-4) * needed[k]:
            price = get_lane(beams.vectors[beam.PRICE, k], 0) / squared_norm(view.downlink[k])
            held = max(view.stock[BATTERY, k] - work_energy(view, k, view.bits[k], view.bits[count + k]), 0.0)
            action, width = 0.5, 0.25
            for _ in range(24):
                decoding.bid(action, view, k, held, demand[1])
                last_worth = demand[1, WORTH, k] / (1.0 + (power[k] - needed[k]) / demand[1, REACH, k])
                action += width if last_worth < price else -width
                width *= 0.5
            out[2 * count + k] = action


@entry("the action map's inverse")
def invert(state: BatchState, wanted: np.ndarray) -> None:
    """Turn the rows of physical actions in ``wanted`` into the default ones in ``state.actions``.

    ``state`` must be set to default actions. Its episodes and bits are used as scratch space.
    """
    _, slots, count, antennas = state.downlink.shape
    demand, beams = np.empty((2, DEMAND_ROWS, count)), beam.new_beams(count, antennas)
    for i in range(len(wanted)):
        view, row, out = slot_view(state, i), wanted[i], state.actions[i]
        for k in range(count):
            served = min(row[k] + row[count + k], view.stock[QUEUE, k])
            local = row[k] * (served / (row[k] + row[count + k])) if served > 0.0 else 0.0
            out[k] = _bisect(view, 0, k, served, 0.0)
            if view.setting.version:  # The box may not reach the bits wanted, so split what it serves.
                served = decoding.served_bits(out[k], view, k)
            out[count + k] = _bisect(view, 1, k, min(local, served), served)
            out[2 * count + k], view.bits[k], view.bits[count + k] = 0.0, local, served - local
        out[3 * count] = _bisect(view, 3, 0, min(row[3 * count], view.episode.backlog), 0.0)
        if not view.setting.version:
            if state.asked_times is not None:  # The energy depends on the times that the rule gives.
                physics.decide(state, i, demand[0])
            for k in range(count):
                needed = max(work_energy(view, k, view.bits[k], view.bits[count + k]) - view.stock[BATTERY, k], 0.0)
                extra = max(row[2 * count + k] * view.setting.slot_duration - needed, 0.0)
                out[2 * count + k] = _bisect(view, 2, k, extra, 0.0)
        elif view.episode.slot < slots - 1:
            _match_bids(state, i, row, demand, beams)

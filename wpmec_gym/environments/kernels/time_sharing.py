"""Who has the slot when: the times that an action gives, or else the environment's own rule.

By that rule, one more second is worth the same to the access point whoever gets it, a sender or the beam. That worth
is the price of time, in joules for a whole slot. Times are shares of the slot.

What a user's joule costs the access point depends on the beam, and under half duplex the beam depends on the times.
So the rule then runs twice: at estimated prices, and again after a trial beam has shown their level.
"""

import math

import numpy as np

from wpmec_gym.environments.kernels import batch_state as row
from wpmec_gym.environments.kernels.batch_state import BATTERY, POWER, SlotView
from wpmec_gym.environments.kernels.box_v1 import efficient_snr, radio_exponent
from wpmec_gym.environments.kernels.decoding import due_bits
from wpmec_gym.environments.kernels.energy import NOTICED, harvest, power_for, time_at, work_energy
from wpmec_gym.numerics.balance import MAX_EXPONENT
from wpmec_gym.numerics.cone import squared_norm
from wpmec_gym.numerics.jit import inlined, kernel

_FIRST_LEVEL = 2.0  # Of the prices before any trial: a beam that meets every need costs about twice the usual price.
_MARGIN = 1.03  # On the time that the beam is expected to need.
_UNSATURATED = 1.15  # The time to charge is at least this many times that in which a harvest would saturate.
_TOLERANCE = 1e-3  # The share of the slot that the search for the price may leave unused.
_NO_BIDS, _HURRY, _ONLY_DUE, _NOTHING = range(4)  # The ways out of a slot that is too short, in their order.


@inlined
def _busy(view: SlotView) -> float:
    """The share of the slot in which anyone sends."""
    busy = 0.0
    for k in range(len(view.users)):
        share = view.bits[time_at(view, k)]
        busy = busy + share if view.setting.tdma else max(busy, share)
    return busy


@kernel
def leave_to_beam(view: SlotView) -> None:
    """Take back the time of users that send nothing. Under half duplex, the beam has what the senders leave."""
    for k in range(len(view.users)):
        if view.bits[len(view.users) + k] == 0.0:
            view.bits[time_at(view, k)] = 0.0
    if view.setting.half_duplex:
        charging = max(1.0 - _busy(view), 0.0)
        view.episode.charging, view.episode.beam_cap = max(charging, 1e-100), charging * view.setting.max_beam_power


@kernel
def admit_times(seconds: np.ndarray, view: SlotView) -> None:
    """Fit an action's times into the slot. If it has none, each user is offered all of it for now."""
    setting, episode = view.setting, view.episode
    for k in range(len(seconds)):
        share = seconds[k] / setting.slot_duration if setting.times_given else 1.0
        episode.corrected |= row.CLIPPED if share < 0.0 else row.OVER_TIME if share > NOTICED else 0
        view.bits[time_at(view, k)] = min(share, 1.0) if share > 1e-100 else 0.0
    busy = _busy(view)
    if setting.times_given and busy > 1.0:
        episode.corrected |= row.OVER_TIME if busy > NOTICED else 0
        for k in range(len(seconds)):
            view.bits[time_at(view, k)] /= busy


@inlined
def _need(view: SlotView, k: int) -> float:
    return work_energy(view, k, view.bits[k], view.bits[len(view.users) + k]) - view.stock[BATTERY, k]


@kernel
def _load(view: SlotView, demand: np.ndarray, price: float) -> float:
    """The share of the slot that the senders take, with the time that the beam needs under half duplex.

    A beam that would cost B without saturation costs about B/(1 − q/a) in a share a, if it saturates in a share q.
    It needs the share in which that fits under its cap, and more while that saves over ``price``.
    """
    setting = view.setting
    if not setting.half_duplex:
        return _busy(view)
    cost = saturating = longest = 0.0
    for k in range(len(view.users)):
        energy = max(_need(view, k), demand[row.WANTED, k])
        cost += demand[row.PRICE, k] * energy
        saturating += demand[row.PRICE, k] * energy * energy / view.users[k].saturation
        longest = max(longest, energy / view.users[k].saturation)
    if cost == 0.0:
        return _busy(view)
    at_cap = cost / (setting.slot_duration * setting.max_beam_power)
    charging = saturating / cost + max(at_cap, math.sqrt(saturating / price))
    return _busy(view) + max(_MARGIN * charging, _UNSATURATED * longest)


@inlined
def _time_at_price(view: SlotView, demand: np.ndarray, k: int, price: float) -> float:
    """The share of the slot at which more would save a sender less than ``price``, within its radio's power."""
    noise = view.setting.noise_energy / view.uplink_gain[k]
    worth = (price / demand[row.PRICE, k] + view.users[k].circuit_energy) / noise
    exponent = min(math.log1p(efficient_snr(worth)), demand[row.TOP_EXPONENT, k])
    nats = view.setting.offload_rate * view.bits[len(view.users) + k]
    return min(nats / exponent, 1.0) if nats > 0.0 else 0.0


@kernel
def _try_price(view: SlotView, demand: np.ndarray, price: float) -> float:
    """Set the times at this price, and return their load. On bands of their own, users share one time and its price."""
    count = len(view.users)
    for k in range(count):
        view.bits[time_at(view, k)] = _time_at_price(
            view, demand, k, price if view.setting.tdma else price / count**0.5
        )
    if not view.setting.tdma:
        longest = _busy(view)
        for k in range(count):
            view.bits[time_at(view, k)] = min(_time_at_price(view, demand, k, 0.0), longest)
    return _load(view, demand, price)


@kernel
def _find_price(view: SlotView, demand: np.ndarray, price: float, highest: float) -> float:
    """Set the times that just fill the slot, by secants on the logarithm of the price, and return their load."""
    at, low, high, step, before = math.log(price), -math.inf, math.log(highest), 0.75, math.nan
    for _ in range(24):
        load = _try_price(view, demand, math.exp(at))
        excess = 1.0 - (1.0 - _TOLERANCE) / load
        low, high = (at, high) if excess > 0.0 else (low, at)
        if abs(excess) < _TOLERANCE or low == high or load == 0.0:
            break
        slope = (excess - before) / step
        step = min(max(-excess / slope if slope < 0.0 else math.copysign(2.0 * step, excess), -8.0), 8.0)
        step = step if low < at + step < high else 0.5 * (low + high) - at
        at, before = at + step, excess
    return load


@kernel
def _plan_way_out(view: SlotView, demand: np.ndarray, way: int) -> None:
    """Keep each user's bits, time and wanted harvest in the rows from START, and where this way leads from END."""
    count = len(view.users)
    for k in range(count):
        local, offload, time = view.bits[k], view.bits[count + k], view.bits[time_at(view, k)]
        wanted, need, kept, shorter = demand[row.WANTED, k], _need(view, k), 1.0, time
        if way == _HURRY and need < 0.0 and offload > 0.0:  # Energy is convex in time, so the chord is safe.
            nats = view.setting.offload_rate * offload
            view.bits[time_at(view, k)] = least = min(nats / min(demand[row.TOP_EXPONENT, k], nats / time + 2.0), time)
            shorter = time + (least - time) * (need / (need - max(_need(view, k), 0.0)))
        elif way >= _ONLY_DUE and offload > 0.0:
            kept = min(max(due_bits(view, k) - local, 0.0) / offload, 1.0) if way == _ONLY_DUE else 0.0
        starts = local, offload, time, wanted
        ends = 0.0 if way == _NOTHING and view.setting.half_duplex else local, offload * kept, shorter * kept, 0.0
        for j in range(4):
            demand[row.START + j, k], demand[row.END + j, k] = starts[j], ends[j]


@kernel
def _go(view: SlotView, demand: np.ndarray, far: float, price: float) -> float:
    """Move this share of the way from START to END, and return the load there."""
    count = len(view.users)
    for k in range(count):
        for j, at in enumerate((k, count + k, time_at(view, k))):
            view.bits[at] = (1.0 - far) * demand[row.START + j, k] + far * demand[row.END + j, k]
        demand[row.WANTED, k] = (1.0 - far) * demand[row.START + 3, k]
    return _load(view, demand, price)


@kernel
def _make_room(view: SlotView, demand: np.ndarray, load: float, price: float) -> None:
    """Give up charging ahead, then spend the batteries on haste, then put off the bits that can wait, then the rest.

    The load is convex along each way, so a chord never stops short of a fit.
    """
    for way in range(_NO_BIDS if view.setting.half_duplex else _ONLY_DUE, _NOTHING + 1):
        _plan_way_out(view, demand, way)
        far, reached = 1.0, _go(view, demand, 1.0, price)
        if reached < load:
            view.episode.corrected |= row.BEAM_CUT if way == _NO_BIDS else row.OVER_TIME if way > _HURRY else 0
        if reached <= 1.0:
            for _ in range(4):
                if reached < 1.0 - _TOLERANCE:
                    far *= (load - 1.0) / (load - reached)
                    reached = _go(view, demand, far, price)
            return
        load = reached


@kernel
def _share(view: SlotView, demand: np.ndarray) -> None:
    """The rule, for the bits that were asked for, at the prices and wanted harvests in ``demand``."""
    setting, count, nats, usual = view.setting, len(view.users), 0.0, 0.0
    for k in range(count):
        view.bits[k], view.bits[count + k] = demand[row.LOCAL, k], demand[row.OFFLOAD, k]
        nats += setting.offload_rate * view.bits[count + k]
        usual += demand[row.PRICE, k] * setting.noise_energy / view.uplink_gain[k] / count
    if setting.half_duplex:  # At a higher price, haste would take more time to charge for than it saves.
        price = setting.slot_duration * setting.max_beam_power
        load = _find_price(view, demand, price, price)
    else:
        price, load = 0.0, _try_price(view, demand, 0.0)
        if load > 1.0:
            load = _find_price(view, demand, usual * nats * math.exp(min(nats, MAX_EXPONENT)), math.inf)
            for k in range(count):
                view.bits[time_at(view, k)] /= min(load, 1.0)
    if load > 1.0:
        _make_room(view, demand, load, price)
    leave_to_beam(view)


@kernel
def share_time(action: np.ndarray, view: SlotView, demand: np.ndarray) -> None:
    """Give the admitted bits their times. Under half duplex these are for a trial beam, which has no cap."""
    setting, count = view.setting, len(view.users)
    for k in range(count):
        user = view.users[k]
        demand[row.LOCAL, k], demand[row.OFFLOAD, k] = view.bits[k], view.bits[count + k]
        demand[row.PRICE, k] = _FIRST_LEVEL * user.beam_price * user.downlink_gain / squared_norm(view.downlink[k])
        demand[row.TOP_EXPONENT, k] = min(
            radio_exponent(user.max_radio_energy, setting.noise_energy, view.uplink_gain[k]), MAX_EXPONENT
        )
        demand[row.WANTED, k] = (
            0.0 if setting.flat_action else _attainable(view, k, action[2 * count + k] * setting.slot_duration)
        )
    corrected = view.episode.corrected
    _share(view, demand)
    if setting.half_duplex:
        view.episode.corrected, view.episode.beam_cap = corrected, math.inf


@inlined
def _attainable(view: SlotView, k: int, energy: float) -> float:
    """``energy``, or what the user would harvest from a whole slot of the full beam."""
    user, setting = view.users[k], view.setting
    most = setting.slot_duration * user.efficiency * setting.max_beam_power * squared_norm(view.downlink[k])
    return min(energy, most, user.saturation)


@kernel
def share_time_again(view: SlotView, demand: np.ndarray, trial_power: float) -> None:
    """Set the final times and demands, after a trial beam of ``trial_power`` has left each user's hᴴQh in POWER."""
    setting, episode, count, estimate = view.setting, view.episode, len(view.users), 0.0
    episode.charging = max(episode.charging, trial_power / setting.max_beam_power)
    for k in range(count):
        user, power = view.users[k], demand[row.DEMANDED, k]
        if demand[row.WORTH, k] > 0.0:
            power = demand[POWER, k]
            demand[row.WANTED, k] = min(harvest(view, k, power), _need(view, k) + user.capacity)
        demand[row.WANTED, k] = _attainable(view, k, demand[row.WANTED, k])
        estimate += demand[row.PRICE, k] * user.efficiency * power
    for k in range(count):
        demand[row.PRICE, k] *= trial_power / estimate if 1e-6 * estimate < trial_power < 1e6 * estimate else 1.0
    _share(view, demand)
    for k in range(count):
        demand[POWER, k] = power_for(view, k, max(_need(view, k), demand[row.WANTED, k]))

"""One schedule's cost above the dual bound, as non-negative terms by cause, slot and user. See docs/explain.md."""

import numpy as np

from wpmec_gym import Instance, Schedule, System
from wpmec_gym.model import follow_schedule, waiting_limits
from wpmec_oracles.solvers.gains import cubic_gain, offload_gain, saturation_gain
from wpmec_oracles.solvers.solution import Prices

CAUSES = ("beam", "local_bits", "offloading", "server", "stored_energy", "work_put_off", "drops")


def causes_of(system: System) -> tuple[str, ...]:
    return (*CAUSES, "time") if system.shares_time else CAUSES


def _next(price: np.ndarray) -> np.ndarray:
    return np.concatenate([price[1:], np.zeros_like(price[:1])])


def _carrying(stock: np.ndarray, loss: np.ndarray, cap: np.ndarray) -> np.ndarray:
    """What carrying a stock loses at ``loss`` a unit. Where that is a gain, the room that was left unused loses it."""
    return loss * stock - np.where(np.isinf(cap), 0.0, cap) * np.minimum(loss, 0.0)


def _time_losses(system: System, sending: np.ndarray, turn: np.ndarray, charging: np.ndarray) -> np.ndarray:
    """What the slots lose by who has them when: (slots, users + 1).

    ``sending`` is each user's share of each slot. ``turn`` is what a whole slot of sending would gain for the user at
    the best rate, which its circuits can make negative, and ``charging`` is what a whole slot of charging would gain.
    """
    wanted = np.maximum(turn, 0.0)
    band = wanted.max(axis=1) if system.tdma else wanted.sum(axis=1)
    best = np.maximum(band, charging) if system.half_duplex else band
    charged = system.charging_share(sending * system.slot_duration) * system.half_duplex
    if system.tdma:  # A turn is held against the best use of the slot, and else against the user's own.
        users = sending * (best[:, None] - turn)
    else:
        users = (1 - charged)[:, None] * wanted - sending * turn
    total = best - charged * charging - (sending * turn).sum(axis=1)
    return np.column_stack([users, total - users.sum(axis=1)])


def split_cost(instance: Instance, schedule: Schedule, prices: Prices) -> np.ndarray:
    """Joules, (causes, slots, users + 1), with the access point after the users.

    For a feasible schedule and the prices of a ``Solution``, they sum to its cost less that solution's lower bound.
    """
    system, path, (slots, users) = instance.system, follow_schedule(instance, schedule), instance.arrivals.shape
    terms = np.zeros((len(causes_of(system)), slots, users + 1))
    beam, local_bits, offloading, server, stored_energy, put_off, drops = terms[: len(CAUSES)]
    energy, task, duration = prices.energy, prices.task, system.slot_duration
    seconds = system.sending_time(schedule.offload_bits, schedule.offload_time)
    sending, charged = seconds / duration if system.shares_time else 1.0, system.charging_share(seconds)

    received = system.received_energy(instance.downlink, schedule.covariance)
    best_beam = prices.beam * duration * (system.max_beam_power or 0.0)
    beam[:, -1] = charged * best_beam + system.beam_energy(schedule.covariance) - (prices.received * received).sum(1)
    best_harvest = saturation_gain(duration * system.limit("harvest_saturation"), energy, prices.received)
    beam[:, :-1] = charged[:, None] * best_harvest - (energy * path.harvested - prices.received * received)

    bits, cost = schedule.local_bits, energy * system.local_cost
    local_bits[:, :-1] = cubic_gain(cost, task, system.max_local_bits) - (task * bits - cost * bits**3)

    bits, cost, rate = schedule.offload_bits, energy * system.offload_cost(instance.uplink_gain), system.offload_rate
    margin, most = task - _next(prices.server)[:, None], system.max_offload_bits(instance.uplink_gain)
    most[-1], circuits = 0.0, 0.0 if system.circuit_power is None else duration * system.circuit_power
    turn = offload_gain(cost, rate, margin, most) - energy * circuits
    spent = system.user_energy(0 * bits, bits, instance.uplink_gain, seconds if system.shares_time else None)
    offloading[:, :-1] = sending * turn - (margin * bits - energy * spent)
    if system.shares_time:
        terms[-1] = _time_losses(system, seconds / duration, turn, best_beam + best_harvest.sum(axis=1))

    bits, cost = schedule.server_bits, system.server_cost
    server[:, -1] = cubic_gain(cost, prices.server, system.max_server_bits) - (prices.server * bits - cost * bits**3)

    stored = _carrying(path.battery, energy - _next(energy), system.limit("battery_capacity"))
    stored_energy[:, :-1] = stored + energy * path.spilled

    most_queue, most_backlog = waiting_limits(instance)
    put_off[:-1, :-1] = _carrying(path.queue, _next(task) - task, most_queue)[:-1]
    put_off[:-1, -1] = _carrying(path.backlog, _next(prices.server) - prices.server, most_backlog)[:-1]

    if system.drop_cost is not None:
        drops[:, :-1] = (system.drop_cost - task) * path.dropped
        drops[:, -1] = (system.server_drop_cost - prices.server) * path.server_dropped
    return terms

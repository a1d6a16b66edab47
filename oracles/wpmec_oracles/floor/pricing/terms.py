"""The dual function for the children of many nodes. The bound rests only on this, and on how the slots are drawn."""

import numpy as np

from wpmec_gym import System
from wpmec_oracles.floor.pricing.slots import Charges, Slots, by_user, offload_caps
from wpmec_oracles.solvers.gains import cubic_gain, offload_gain, saturation_gain


def make_feasible(system: System, slots: Slots, prices: Charges, promise: np.ndarray, cap: np.ndarray) -> Charges:
    """Any prices, moved to where the dual function is finite. ``promise`` and ``cap`` are the parents'."""
    drop_cost = system.limit("drop_cost")
    energy, task = np.maximum(prices.stock[0], 1e-100), np.minimum(np.maximum(prices.stock[1], 0.0), drop_cost)
    beam = np.maximum(prices.beam, 0.0)
    received = np.minimum(np.maximum(prices.received, 0.0), energy)
    received = np.where(np.isinf(by_user(system.limit("harvest_saturation"))), energy, received)
    rows = slots.channel * np.sqrt(received).transpose(1, 2, 0)[..., None]
    scale = (1 + beam) / np.maximum(
        np.linalg.eigvalsh(rows.swapaxes(2, 3) @ rows.conj())[..., -1] * (1 + 1e-12), 1 + beam
    )
    mean = (energy * scale).mean(axis=-1, keepdims=True)
    scale = scale * np.where(np.isinf(cap[0]), np.minimum(promise[0] / mean, 1.0), 1.0)
    mean = task.mean(axis=-1, keepdims=True)
    short = np.isinf(cap[1]) & (mean < promise[1])
    task = task + short * (promise[1] - mean) * (1 - task / drop_cost) / np.maximum(1 - mean / drop_cost, 1e-300)
    server = np.minimum(np.maximum(prices.server, 0.0), drop_cost)
    return Charges(np.array([energy * scale, task]), received * scale, beam, server)


def slot_terms(system: System, slots: Slots, prices: Charges) -> np.ndarray:
    """Each child's term of the dual function, in joules, with the server's term of the slot after it."""
    (energy, task), duration = prices.stock, system.slot_duration
    sending = energy * system.offload_cost(slots.uplink_gain)
    users = task * slots.arrivals - cubic_gain(
        energy * by_user(system.local_cost), task, by_user(system.max_local_bits)
    )
    users -= offload_gain(sending, system.offload_rate, task - prices.server, offload_caps(system, slots))
    users -= saturation_gain(duration * by_user(system.limit("harvest_saturation")), energy, prices.received)
    total = users.sum(axis=0) - duration * (system.max_beam_power or 0.0) * prices.beam
    if slots.slot < system.num_slots - 1:
        total -= cubic_gain(system.server_cost, prices.server, system.max_server_bits)
    return total


def stock_terms(prices: Charges, promise: np.ndarray, cap: np.ndarray) -> np.ndarray:
    """What the parents' full stocks would gain where their children's mean prices are out of order: (nodes,)."""
    rise = prices.stock.mean(axis=-1, keepdims=True) - promise
    rise[1] *= -1
    return (np.where(np.isinf(cap), 0.0, cap) * np.maximum(rise, 0.0)).sum(axis=(0, 1, 3))

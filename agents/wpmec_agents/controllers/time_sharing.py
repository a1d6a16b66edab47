"""Sharing a slot among the users who send and the beam, by a price of time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import lambertw

from wpmec_agents.common.units import MOST_EXPONENT
from wpmec_gym import SlotState, System

_PRICE_RANGE = 16.0  # The logarithm of the factor by which the price of time may differ from a typical slot's cost.
_HALVINGS = 14

# From the price of a user's joule and that of sending a bit, in the access point's joules, to local and offloaded bits.
BitsAt = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Work(NamedTuple):
    """Each is (users,)."""

    local_bits: np.ndarray
    offload_bits: np.ndarray
    offload_time: np.ndarray  # s


def _work_at(
    system: System, state: SlotState, energy_price: np.ndarray, time_price: np.ndarray, bits_at: BitsAt
) -> Work:
    """What users do if a whole slot of time costs ``time_price``. Each has one best rate, and so one price a bit."""
    if system.half_duplex:  # A joule then also takes time to deliver.
        energy_price = energy_price * (1 + time_price / (system.slot_duration * system.limit("max_beam_power")))
        time_price = time_price / (1 if system.tdma else system.num_users)
    circuit = 0.0 if system.circuit_power is None else system.circuit_power * system.slot_duration
    sending, rent = energy_price * system.offload_cost(state.uplink_gain), time_price + energy_price * circuit
    fastest = np.minimum(system.max_offload_bits(state.uplink_gain) * system.offload_rate, MOST_EXPONENT)
    # The exponent x of (4) that minimises (sending·(eˣ − 1) + rent)/x.
    exponent = np.minimum(1 + lambertw((np.maximum(rent / sending, 1e-12) - 1) / np.e).real, fastest)
    rate = exponent / system.offload_rate  # bits a slot
    local, offload = bits_at(energy_price, (sending * np.expm1(exponent) + rent) / rate)
    return Work(local, offload, system.slot_duration * offload / rate)


def _load(system: System, state: SlotState, energy_price: np.ndarray, work: Work) -> np.ndarray:
    """Seconds that the work takes, with the time to charge for it. They are each user's own, if nothing is shared."""
    seconds = work.offload_time
    if not system.half_duplex:
        return seconds.sum() if system.tdma else seconds
    spent = system.user_energy(work.local_bits, work.offload_bits, state.uplink_gain, seconds)
    need = np.maximum(spent - state.battery, 0.0)
    charging = energy_price @ need / system.limit("max_beam_power") + (need / system.limit("harvest_saturation")).max()
    return charging + (seconds.sum() if system.tdma else seconds.max())


def share_time(system: System, state: SlotState, energy_price: np.ndarray, slot_cost: float, bits_at: BitsAt) -> Work:
    """The work at the least price of time at which it fits into the slot, with what room is left filled.

    ``energy_price`` is what a user's joule costs the access point, and ``slot_cost`` what a typical slot does.
    """

    def at(log_price: np.ndarray) -> tuple[Work, np.ndarray]:
        work = _work_at(system, state, energy_price, slot_cost * np.exp(log_price), bits_at)
        return work, _load(system, state, energy_price, work) / system.slot_duration

    log_price, step = np.zeros_like(energy_price), _PRICE_RANGE
    for _ in range(_HALVINGS):
        step /= 2
        log_price += np.where(at(log_price)[1] > 1, step, -step)
    # The load jumps at the price where a user would rather drop its bits. That user gets the time that is left.
    (fitting, load), (too_much, overload) = at(log_price + step), at(log_price - step)
    share = np.clip((1 - load) / np.maximum(overload - load, 1e-12), 0.0, 1.0)
    return Work(*(less + share * (more - less) for less, more in zip(fitting, too_much, strict=True)))

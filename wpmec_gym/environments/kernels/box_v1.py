"""The map from version 1's action, in [-1, 1], to decisions. Zero plays as it does in version 0.

Each end is a bounded change of marginal energy, so that no action is ruinous. A reach is the natural logarithm
of that change. Charging ahead is a bid: the user says what stored energy is worth, and the beam buys it where
it comes cheaper than that. So a learner need not know the channels' geometry to profit from it.

Under time sharing, energies are reckoned as if each user had its usual share of the slot.
"""

import math

from wpmec_gym.environments.kernels.batch_state import Record
from wpmec_gym.environments.kernels.box_v0 import arrivals_to_come, between, level_pace
from wpmec_gym.numerics.balance import balanced_local_bits
from wpmec_gym.numerics.jit import inlined, kernel

PACE_REACH, SPLIT_REACH, SERVER_REACH = 1.0, 0.4, 0.3
LATER_REACH = 0.5  # Work that is put off raises the later slots' marginal energy by at most this.
OPENING_BID, TOP_BID = 0.9, 5.0  # In usual prices of a harvested joule.
STOCK = 3.0  # Slots' energy in a useful charge, times the root of the slots to come.


@kernel
def _balanced(bits: float, user: Record, uplink_gain: float) -> float:
    return balanced_local_bits(bits, user.local_cost, user.usual_noise / uplink_gain, user.usual_rate)


@kernel
def bits_at(local: float, user: Record, uplink_gain: float) -> float:
    """All the bits that are worth serving at the marginal energy of ``local`` local ones: (20) plus (21)."""
    first_offload = user.usual_noise / uplink_gain * user.usual_rate
    return local + math.log(max(3.0 * user.local_cost * local**2 / first_offload, 1.0)) / user.usual_rate


@kernel
def served_bits(
    action: float, user: Record, setting: Record, slot: int, queue: float, pace: float, uplink_gain: float
) -> float:
    """Around the even pace, but never putting off more than the later slots can take at a little more energy."""
    centre = min(pace, queue)
    if action == 0.0 or slot == setting.slots - 1:
        return centre
    factor = math.exp(math.copysign(0.5 * PACE_REACH, action))
    end = bits_at(_balanced(centre, user, uplink_gain) * factor, user, uplink_gain)
    end = max(end, setting.most_pace * centre) if action > 0.0 else min(end, setting.least_pace * centre)
    if action < 0.0:
        later = _balanced(pace, user, user.uplink_gain) * math.exp(0.5 * LATER_REACH)
        room = (setting.slots - 2 - slot) * bits_at(later, user, user.uplink_gain)
        room += 0.0 if setting.arrival_slots == setting.slots else later
        end = max(end, queue + user.mean_arrival * arrivals_to_come(setting, slot) - room)
    return between(action, min(end, centre), centre, min(max(end, centre), queue))


@kernel
def local_bits(action: float, bits: float, centre: float, user: Record) -> float:
    """The part of ``bits`` that is computed locally. The upper end also counts the server's energy that this saves."""
    factor = math.exp(0.5 * SPLIT_REACH)
    least = max(centre / factor, centre - SPLIT_REACH / user.usual_rate)
    most = math.sqrt(centre**2 + user.server_price / (3.0 * user.local_cost)) * factor
    return between(action, least, centre, min(most, bits))


@kernel
def server_bits(action: float, setting: Record, slot: int, pace: float, backlog: float) -> float:
    centre, factor = min(pace, backlog), math.exp(0.5 * SERVER_REACH)
    least = max(centre / factor, pace - (setting.slots - 1 - slot) * pace * (factor - 1.0))
    return between(action, min(least, centre), centre, min(centre * factor, backlog))


@inlined
def radio_exponent(radio_energy: float, noise_energy: float, uplink_gain: float) -> float:
    """The exponent of (4) at the radio's full power."""
    if radio_energy == math.inf:
        return math.inf
    return math.log1p(radio_energy * uplink_gain / noise_energy)


@inlined
def efficient_snr(worth: float) -> float:
    """The SNR at which a user sends, if a slot of its time is worth this many times the energy of an SNR of one.

    It is eˣ − 1, where (x − 1)·eˣ + 1 = ``worth``, to 5%. That error costs only its square in energy.
    """
    size = math.log1p(worth)
    return math.sqrt(2.0 * worth) + worth / (3.0 + size * (size + 1.0) / (size + 13.0))


@kernel
def pace_energy(user: Record, setting: Record, slot: int, queue: float) -> float:
    """Joules that a slot at the even pace costs the user, over a mean uplink."""
    bits = level_pace(user, setting, slot, queue)
    local = bits if slot >= setting.slots - 1 else _balanced(bits, user, user.uplink_gain)
    local = min(local, user.max_local_bits)
    radio = radio_exponent(user.max_radio_energy, setting.noise_energy, user.uplink_gain)
    exponent = min(user.usual_rate * (bits - local), 55.0, radio)
    return user.local_cost * local**3 + user.usual_noise / user.uplink_gain * math.expm1(exponent)


@inlined
def useful_charge(user: Record, setting: Record, slot: int, slot_energy: float) -> float:
    """The joules in the battery at which the worth of one more has halved, if slots from ``slot`` on cost so much."""
    slots = math.sqrt(max(setting.slots - slot, 1))
    useful = STOCK * slots * (slot_energy + 0.01 * user.energy_scale) + user.task_energy
    return min(useful, user.capacity) if user.capacity > 0.0 else useful


@inlined
def worth(action: float, user: Record, later_slots: int, useful: float) -> float:
    """The access point's joules that a first joule in the battery is worth. Zero and below bid nothing.

    A charge for the last slot's tasks can wait for a cheap slot, and pays only near the usual price. So the more
    of a useful charge is for those, the sooner bids reach that price, and the less they pass it while slots remain.
    """
    bid, share = max(action, 0.0), min(user.task_energy / useful, 1.0)
    opening = OPENING_BID * share
    rise = (TOP_BID - opening) / (1.0 + share * math.log(later_slots))
    return user.beam_price * (opening * min(10.0 * bid, 1.0) + rise * bid)

"""The features that no decision changes: the hardware, the slot, and what is expected of the slots to come.

They need no gradient, so they are NumPy also in training. Arrays are (batch, users), in SI units.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wpmec_agents.common.beams import sharing
from wpmec_agents.common.change_points import prior_slots
from wpmec_agents.common.units import MOST_EXPONENT
from wpmec_agents.neural.network import Array, overlaps
from wpmec_gym import Statistics

FIXED_FEATURES = 21
_NO_LIMIT = 1e40  # Finite, as infinity would spoil gradients.


class Stage(NamedTuple):
    """What chooses between formulas."""

    left: int  # slots, this one included, counted up to three
    deadline: bool
    drops: bool
    shares_time: bool
    tdma: bool
    half_duplex: bool
    guarded: bool  # whether to rule out what cannot pay, which a network may choose far from its training


class Hardware(NamedTuple):
    local_cost: Array
    rate: Array  # the exponent of (4) per bit
    noise_energy: Array
    efficiency: Array
    max_local: Array  # bits
    max_sending: Array  # joules a slot, like the next two
    saturation: Array
    max_beam: Array
    server_cost: Array
    max_server: Array  # bits that the server can compute, and for less than a drop costs
    drop_cost: Array
    capacity: Array
    users: Array
    circuit: Array  # joules for a whole slot of sending


class Conditions(NamedTuple):
    """The channels of this slot, and the channels and tasks to expect."""

    left: Array  # slots, this one included
    gain: Array  # the joules received for each one of a beam matched to the user
    offload_cost: Array
    max_offload: Array
    # Expected of later slots:
    price: Array  # of a joule, in joules at the access point
    usual_offload_cost: Array
    usual_max_offload: Array
    mean_bits: Array
    last_bits: Array  # the size of a task of the last slot, or zero if it has none
    busy: Array  # the mean bits over a task's: one for steady arrivals, and near zero for rare ones


class SlotFeatures(NamedTuple):
    """All that is known of a slot."""

    channel: np.ndarray  # (batch, users, antennas), scaled so that hᴴQh is what a user receives
    overlap: np.ndarray  # (batch, users, users)
    fixed: np.ndarray  # (batch, users, FIXED_FEATURES)
    conditions: np.ndarray  # the rows of a Conditions
    fresh: np.ndarray  # under a deadline, a row for each coming slot, this one first: the bits that may wait beyond it


def _stack(rows: Sequence[Sequence[Any]], users: int) -> np.ndarray:
    """One (rows, users) array for each column of numbers or of per-user arrays."""
    table = np.empty((len(rows[0]), len(rows), users))
    for index, row in enumerate(rows):
        for column, values in enumerate(row):
            table[column, index] = values
    return table


def _hardware(statistics: Statistics) -> list[Any]:
    system = statistics.system
    powers = (system.limit(name) for name in ("max_transmit_power", "harvest_saturation", "max_beam_power"))
    circuit = 0.0 if system.circuit_power is None else system.circuit_power * system.slot_duration
    worthwhile = (system.server_drop_cost / (3 * system.server_cost)) ** 0.5 if system.server_cost else np.inf
    constants = system.local_cost, system.offload_rate, system.offload_cost(np.ones(1)), system.harvest_efficiency
    users = system.max_local_bits, *(power * system.slot_duration for power in powers)
    server = system.server_cost, min(system.max_server_bits, worthwhile)
    limits = system.limit("drop_cost"), system.limit("battery_capacity")
    return [*constants, *users, *server, *limits, system.num_users, circuit]


def _priors(statistics: Statistics) -> list[Any]:
    """The means of gains, bits and their squares, then the slots that they weigh."""
    trust = prior_slots(statistics)
    gain, bits = statistics.system.harvest_efficiency * statistics.downlink_gain, statistics.arrivals
    return [gain, statistics.uplink_gain, bits, bits * statistics.task_bits, trust, statistics.last_slot_arrivals]


def _radio(hardware: Hardware, uplink_gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor of (4), and the most bits that can be sent."""
    cost = hardware.noise_energy / uplink_gain
    return cost, np.minimum(np.log1p(hardware.max_sending / cost), MOST_EXPONENT) / hardware.rate


class FeatureExtractor:
    """Follows a batch of episodes slot by slot. Its scenarios agree in their sizes and their deadline."""

    def __init__(self, statistics: Sequence[Statistics]) -> None:
        self.system = system = statistics[0].system
        self._hardware = _stack([_hardware(one) for one in statistics], system.num_users)
        self._priors = _stack([_priors(one) for one in statistics], system.num_users)

    def begin(self, plays: int) -> None:
        """Start ``plays`` episodes of each scenario."""
        self.hardware = np.minimum(self._hardware, _NO_LIMIT).repeat(plays, axis=1)
        priors = np.repeat(self._priors, plays, axis=1)
        self._means, self._trust, self._last = priors[:4], priors[4], priors[5]
        self._sums, self._moves = np.zeros_like(self._means), np.zeros_like(self._means[:2])
        self._arrived, self._before, self._recent, self._seen = [np.zeros_like(self._last)], None, 0.0, 0

    def skip(self, arrivals: np.ndarray) -> None:
        """Pass over a slot that says nothing about the later ones. Its bits may still be waiting."""
        self._arrived.append(self._arrived[-1] + arrivals)

    def see(self, downlink: np.ndarray, uplink_gain: np.ndarray, arrivals: np.ndarray, left: int) -> SlotFeatures:
        """Take in the next slot. ``left`` counts it."""
        hardware = Hardware(*self.hardware)
        channel = downlink * np.sqrt(hardware.efficiency)[..., None]
        gain, overlap = overlaps(channel)
        self.skip(arrivals)
        self._seen += 1
        self._sums += (gain, uplink_gain, arrivals, arrivals**2)
        usual_gain, usual_uplink, mean, task = self._expected()
        fading = np.log([gain / usual_gain, uplink_gain / usual_uplink])
        fixed = self._features(fading, np.log(gain), arrivals, mean, task, left)
        now, usual = (_radio(hardware, values) for values in (uplink_gain, usual_uplink))
        price = sharing(*downlink.shape[1:]) / usual_gain
        conditions = np.array(
            [np.full_like(gain, left), gain, *now, price, *usual, mean, self._last * task, mean / task]
        )
        return SlotFeatures(channel, overlap.astype(np.float32), fixed, conditions, self._fresh(left))

    def _expected(self) -> tuple[np.ndarray, ...]:
        """The statistics, corrected by the slots seen: both gains, the mean bits, and a task's bits."""
        seen, trust, (bits, squares) = self._seen, self._trust, self._means[2:]
        gains = (trust * self._means[:2] + self._sums[:2]) / (trust + seen)
        # Without statistics, the other users are the best guide. Rare tasks take longer to tell anything.
        prior = np.where(trust > 0, self._means[2:], self._sums[2:].mean(axis=2, keepdims=True) / seen)
        weight = np.where(trust > 0, trust * np.maximum(squares / (bits**2 + 1e-30), 1.0), 2.0)
        bits, squares = (weight * prior + self._sums[2:]) / (weight + seen)
        mean = np.maximum(bits, 1e-6 * bits.max(axis=1, keepdims=True) + 1e-6)
        return *gains, mean, np.maximum(squares / mean, mean)

    def _fresh(self, left: int) -> np.ndarray:
        deadline, arrived = self.system.task_deadline or 0, self._arrived
        waits = range(deadline - 1, max(deadline - 1 - left, -1), -1)
        fresh = [arrived[-1] - arrived[max(len(arrived) - 1 - wait, 0)] for wait in waits]
        return np.reshape(fresh, (len(fresh), *self._last.shape))

    def _features(
        self, fading: np.ndarray, level: Any, arrivals: np.ndarray, mean: np.ndarray, task: np.ndarray, left: int
    ) -> np.ndarray:
        system, seen = self.system, self._seen
        self._moves += (np.abs(fading[0]), np.abs(level - (level if self._before is None else self._before)))
        spread, jitter = (self._moves + 0.3) / np.reshape([seen + 1, seen], (2, 1, 1))
        self._before, self._recent = level, 0.6 * self._recent + 0.4 * arrivals
        channels = *(1.5 * fading), 4 * spread - 1.5, 4 * jitter - 1.5, 3 / (self._trust + seen + 2)
        recent = np.log(self._recent / (1 - 0.6**seen) / mean + 0.3)
        tasks = np.tanh(4 * arrivals / mean), recent, 0.6 * np.log(mean / task), 2 * mean / task - 1, self._last
        clock = 4 / left - 1, np.log(min(left, 64) / 8), left == 1, left == 2, left == 3, 1 / seen
        sizes = np.log(min(system.num_users, 24) / 5), np.log(min(system.num_antennas, 12) / 3)
        deadline = system.task_deadline is not None, 2 / system.limit("task_deadline"), system.drop_cost is not None
        fixed = np.empty((FIXED_FEATURES, *mean.shape), np.float32)
        for row, values in zip(fixed, (*channels, *tasks, *clock, *sizes, *deadline), strict=True):
            row[:] = values
        return fixed.clip(-5, 5).transpose(1, 2, 0)

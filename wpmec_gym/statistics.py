"""What an agent may know in advance, and the scales that the default spaces derive from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wpmec_gym.instance import Instance
from wpmec_gym.kernels.actions import balanced_local_bits
from wpmec_gym.kernels.physics import MAX_EXPONENT
from wpmec_gym.kernels.tables import SETTING, USER
from wpmec_gym.process import Process
from wpmec_gym.system import System

_PAPER_GAIN = 10**-3.2 / 4**3
_PAPER_BITS = 5.5e5


@dataclass(frozen=True, eq=False)
class Statistics:
    """A scenario's constants and averages. They say nothing about one episode's future."""

    system: System
    downlink_gain: np.ndarray  # mean squared norm of the channel: (users,)
    uplink_gain: np.ndarray  # mean: (users,)
    arrivals: np.ndarray  # mean bits a slot: (users,)
    last_slot_arrivals: bool
    process: Process | None = None  # the distribution, where one is known
    square_arrivals: np.ndarray | None = None  # the mean of a slot's bits squared, if no process gives it: (users,)

    @property
    def task_bits(self) -> np.ndarray:
        """The mean size of the slot's arrival that a bit comes in: (users,). Rare tasks are far above the mean."""
        squares = self.process.square_arrivals if self.process else self.square_arrivals
        return self.arrivals if squares is None else squares / np.where(self.arrivals > 0, self.arrivals, 1.0)

    @cached_property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        """The kernels' USER records and their one SETTING record, with the modes left at zero."""
        system = self.system
        bits = np.where(self.arrivals > 0, self.arrivals, self.arrivals.max() or _PAPER_BITS)
        costs = zip(bits, system.local_cost, system.offload_cost(self.uplink_gain), strict=True)
        local = np.array([balanced_local_bits.py_func(*cost, system.offload_rate) for cost in costs])  # type: ignore[attr-defined]
        offload = np.minimum(bits - local, MAX_EXPONENT / system.offload_rate)
        typical = system.user_energy(local, offload, self.uplink_gain)
        forced = system.local_cost * bits**3 * self.last_slot_arrivals
        beam = ((system.num_slots * typical + forced) / (system.harvest_efficiency * self.downlink_gain)).sum()

        users = np.zeros(system.num_users, USER)
        users["local_cost"], users["efficiency"] = system.local_cost, system.harvest_efficiency
        users["downlink_gain"], users["uplink_gain"] = self.downlink_gain, self.uplink_gain
        users["mean_arrival"], users["bit_scale"] = self.arrivals, bits
        users["energy_scale"], users["forced_energy"] = typical, forced
        users["charge_scale"] = 3 * typical + 2.5 * forced / system.num_slots
        users["task_energy"] = system.local_cost * self.task_bits**3 * self.last_slot_arrivals
        # The largest eigenvalue of the users' summed channel covariances sets the price that they can all pay.
        sharing = system.num_antennas / (system.num_users**0.5 + system.num_antennas**0.5) ** 2
        users["beam_price"] = sharing / (system.harvest_efficiency * self.downlink_gain)
        users["server_price"] = 3 * system.server_cost * offload.sum() ** 2 / users["beam_price"]
        setting = np.zeros(1, SETTING)
        setting["slot_duration"], setting["noise_energy"] = system.slot_duration, system.offload_cost(np.ones(1))
        setting["offload_rate"], setting["server_cost"] = system.offload_rate, system.server_cost
        setting["offload_share"], setting["bit_scale"] = offload.sum() / bits.sum(), bits.sum()
        setting["episode_energy"] = beam + (system.num_slots - 1) * system.server_energy(offload.sum())
        setting["slot_cost"] = (typical * users["beam_price"]).mean()
        setting["slots"], setting["arrival_slots"] = system.num_slots, system.num_slots - 1 + self.last_slot_arrivals
        return users, setting


def first_slot_statistics(instance: Instance) -> Statistics:
    """Scales for a file that comes with no scenario: the paper's, moved by whole powers of 100 to its first slot.

    No arrivals are expected in the last slot. Charging for work that never comes would cost a hundred times
    the optimum, while failing to charge for it costs about a tenth more.
    """

    def nearest(paper: float, seen: np.ndarray) -> np.ndarray:
        powers = round(np.log10(seen.mean() / paper) / 2) if seen.any() else 0
        return np.full(len(seen), paper * 100.0**powers)

    gain = _PAPER_GAIN * instance.system.num_antennas
    downlink_gain = nearest(gain, (np.abs(instance.downlink[0]) ** 2).sum(axis=-1))
    uplink_gain, arrivals = nearest(gain, instance.uplink_gain[0]), nearest(_PAPER_BITS, instance.arrivals[0])
    return Statistics(instance.system, downlink_gain, uplink_gain, arrivals, last_slot_arrivals=False)

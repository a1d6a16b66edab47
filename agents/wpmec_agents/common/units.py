"""Units made of a scenario's means, for Lyapunov control and for policies of format 1.

A user's bits count in its mean arrivals, and the server's in their sum. A user's joules count in what the
access point would spend to deliver them over a mean channel, with the mean user's typical need as one.
"""

from typing import NamedTuple

import numpy as np

from wpmec_gym import Statistics

MOST_EXPONENT = 55.0  # Of (4): just under the rate at which the environment cuts an offload.


class Constants(NamedTuple):
    """Per-user arrays are (users,)."""

    size: np.ndarray  # the energy that a user typically needs at once
    local_cost: np.ndarray
    offload_rate: np.ndarray
    mean_arrival: np.ndarray  # one, or zero for an idle user
    bit_share: np.ndarray  # a user's unit of bits over the server's
    server_cost: float
    offload_share: float
    slots: int
    last_slot_arrivals: bool


class Units:
    def __init__(self, statistics: Statistics) -> None:
        self.statistics, system = statistics, statistics.system
        users, (setting,) = statistics.scales
        delivery = users["efficiency"] * users["downlink_gain"]
        size = (users["energy_scale"] + users["forced_energy"]) / delivery
        self.beam_energy = float(size.mean())
        self.user_energy = delivery * self.beam_energy
        self.user_bits, self.server_bits = users["bit_scale"].copy(), float(setting["bit_scale"])
        self.constants = Constants(
            size / self.beam_energy,
            system.local_cost * self.user_bits**3 / self.user_energy,
            system.offload_rate * self.user_bits,
            users["mean_arrival"] / self.user_bits,
            self.user_bits / self.server_bits,
            system.server_cost * self.server_bits**3 / self.beam_energy,
            float(setting["offload_share"]),
            system.num_slots,
            statistics.last_slot_arrivals,
        )
        # What one more bit costs in a typical slot, over a matched beam and at the server.
        sending = users["energy_scale"] + system.offload_cost(statistics.uplink_gain)
        offloading = self.constants.offload_rate * sending / self.user_energy
        serving = 3 * self.constants.server_cost * self.constants.offload_share**2 * self.constants.bit_share
        self.task_price = np.minimum(offloading + serving, 3 * self.constants.local_cost)

    def channel(self, downlink: np.ndarray) -> np.ndarray:
        """The downlink, scaled to a mean squared norm of one."""
        return downlink / np.sqrt(self.statistics.downlink_gain)[:, None]

    def offload_cost(self, uplink_gain: np.ndarray) -> np.ndarray:
        """The factor of (4)."""
        return self.statistics.system.offload_cost(uplink_gain) / self.user_energy

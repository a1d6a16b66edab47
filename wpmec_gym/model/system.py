"""The constants of the model, and its energy equations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wpmec_gym.checks.arrays import ArrayRecord, check_size, per_user, require, scalar

PER_USER = ("harvest_efficiency", "cycles_per_bit", "capacitance")
SCALARS = ("slot_duration", "bandwidth", "noise_power", "server_cycles_per_bit", "server_capacitance")


@dataclass(frozen=True, eq=False)
class System(ArrayRecord):
    """What is known before an episode starts: its sizes and constants, in SI units."""

    num_slots: int  # N
    num_users: int  # K
    num_antennas: int  # M
    slot_duration: float  # τ, s
    bandwidth: float  # B of one user, Hz
    noise_power: float  # σ², W
    harvest_efficiency: np.ndarray  # η, (users,)
    cycles_per_bit: np.ndarray  # C, (users,)
    capacitance: np.ndarray  # ζ, (users,)
    server_cycles_per_bit: float  # C₀
    server_capacitance: float  # ζ₀; zero makes the server free

    def __post_init__(self) -> None:
        check_size(self.num_slots, self.num_users, self.num_antennas)
        for name in PER_USER + SCALARS:
            given = getattr(self, name)
            value: Any = per_user(name, given, self.num_users) if name in PER_USER else scalar(name, given)
            array = np.asarray(value)
            if name == "server_capacitance":
                require(name, array, array >= 0, "zero or positive")
            else:
                require(name, array, array > 0, "positive")
            require(name, array, (array == 0) | (array > 1e-60) & (array < 1e30), "between 1e-60 and 1e30")
            object.__setattr__(self, name, value)
        require("harvest_efficiency", self.harvest_efficiency, self.harvest_efficiency <= 1, "at most 1")

    def constants(self) -> dict[str, Any]:
        """The fields that an ``Instance`` has too."""
        return {name: getattr(self, name) for name in PER_USER + SCALARS}

    @property
    def local_cost(self) -> np.ndarray:
        """ζC³/τ², in J/bit³: (users,)."""
        return self.capacitance * self.cycles_per_bit**3 / self.slot_duration**2

    @property
    def server_cost(self) -> float:
        """ζ₀C₀³/τ², in J/bit³."""
        return self.server_capacitance * self.server_cycles_per_bit**3 / self.slot_duration**2

    @property
    def offload_rate(self) -> float:
        """ln 2/(τB): the exponent of (4) per bit."""
        return 0.6931471805599453 / (self.slot_duration * self.bandwidth)

    def offload_cost(self, uplink_gain: np.ndarray) -> np.ndarray:
        """τσ²/g, in J."""
        return self.slot_duration * self.noise_power / uplink_gain

    def user_energy(self, local_bits: np.ndarray, offload_bits: np.ndarray, uplink_gain: np.ndarray) -> np.ndarray:
        """Joules that users spend, ζC³L³/τ² (3) plus τσ²/g·(2^(R/τB) − 1) (4). Arrays are (..., users)."""
        with np.errstate(over="ignore"):
            sending = self.offload_cost(uplink_gain) * np.expm1(self.offload_rate * offload_bits)
            return self.local_cost * local_bits**3 + sending

    def harvested_energy(self, downlink: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Joules that users harvest, τ·η·hᴴQh (5): (..., users)."""
        received = ((downlink.conj() @ covariance) * downlink).sum(axis=-1).real
        return self.slot_duration * self.harvest_efficiency * received

    def server_energy(self, server_bits: np.ndarray) -> np.ndarray:
        """Joules that the server spends in each slot, ζ₀C₀³L₀³/τ² (8)."""
        return self.server_cost * server_bits**3

    def beam_energy(self, covariance: np.ndarray) -> np.ndarray:
        """Joules that the access point radiates in each slot, τ·tr Q."""
        return self.slot_duration * np.einsum("...ii->...", covariance).real

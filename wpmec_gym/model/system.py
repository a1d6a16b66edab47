"""The constants of the model, and its energy equations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wpmec_gym.checks.arrays import ArrayRecord, check_size, per_user, require, scalar
from wpmec_gym.model.limits import LIMITS, check_limits

PER_USER = ("harvest_efficiency", "cycles_per_bit", "capacitance")
SCALARS = ("slot_duration", "bandwidth", "noise_power", "server_cycles_per_bit", "server_capacitance")


@dataclass(frozen=True, eq=False)
class System(ArrayRecord):
    """What is known before an episode starts: its sizes, constants and limits, in SI units. None is no limit."""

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
    max_beam_power: float | None = None  # W
    battery_capacity: np.ndarray | None = None  # J carried to the next slot: (users,)
    max_cpu_frequency: np.ndarray | None = None  # Hz: (users,)
    max_transmit_power: np.ndarray | None = None  # W: (users,)
    server_max_frequency: float | None = None  # Hz
    harvest_saturation: np.ndarray | None = None  # W that the harvest tends to: (users,)
    task_deadline: int | None = None  # slots in which a bit must leave its user, that of its arrival included
    drop_cost: float | None = None  # J for each bit that misses its deadline or the episode's end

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
        self.__dict__.update(check_limits(self.__dict__, self.num_users))

    def constants(self) -> dict[str, Any]:
        """The fields that an ``Instance`` has too, with the limits that are set."""
        return {name: getattr(self, name) for name in PER_USER + SCALARS} | self.limits()

    def limits(self) -> dict[str, Any]:
        """The hardware limits that are set, by name."""
        return {name: value for name in LIMITS if (value := getattr(self, name)) is not None}

    def limit(self, name: str) -> Any:
        """One hardware limit, or infinity if it is not set."""
        value = getattr(self, name)
        return np.inf if value is None else value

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

    @property
    def max_local_bits(self) -> np.ndarray:
        """fτ/C, the most bits that users can compute in a slot: (users,). Like the next two, it may be infinite."""
        return self.limit("max_cpu_frequency") * self.slot_duration / self.cycles_per_bit

    @property
    def max_server_bits(self) -> float:
        """f₀τ/C₀, the most bits that the server can compute in a slot."""
        return self.limit("server_max_frequency") * self.slot_duration / self.server_cycles_per_bit

    def max_offload_bits(self, uplink_gain: np.ndarray) -> np.ndarray:
        """τB·log₂(1 + Pg/σ²), the most bits that users can send in a slot: (..., users)."""
        return np.log1p(self.limit("max_transmit_power") * uplink_gain / self.noise_power) / self.offload_rate

    def user_energy(self, local_bits: np.ndarray, offload_bits: np.ndarray, uplink_gain: np.ndarray) -> np.ndarray:
        """Joules that users spend, ζC³L³/τ² (3) plus τσ²/g·(2^(R/τB) − 1) (4). Arrays are (..., users)."""
        with np.errstate(over="ignore"):
            sending = self.offload_cost(uplink_gain) * np.expm1(self.offload_rate * offload_bits)
            return self.local_cost * local_bits**3 + sending

    def received_energy(self, downlink: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Joules that users would harvest without saturation, τ·η·hᴴQh (5): (..., users)."""
        received = ((downlink.conj() @ covariance) * downlink).sum(axis=-1).real
        return self.slot_duration * self.harvest_efficiency * received

    def harvested_energy(self, downlink: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Joules that users harvest: (..., users). Of x received, that is x/(1 + x/τS) under a saturation S."""
        received = self.received_energy(downlink, covariance)
        if self.harvest_saturation is None:
            return received
        return received / (1 + np.maximum(received, 0) / (self.slot_duration * self.harvest_saturation))

    def server_energy(self, server_bits: np.ndarray) -> np.ndarray:
        """Joules that the server spends in each slot, ζ₀C₀³L₀³/τ² (8)."""
        return self.server_cost * server_bits**3

    def beam_energy(self, covariance: np.ndarray) -> np.ndarray:
        """Joules that the access point radiates in each slot, τ·tr Q."""
        return self.slot_duration * np.einsum("...ii->...", covariance).real

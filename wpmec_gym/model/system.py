"""The constants of the model, and its energy equations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wpmec_gym.checks.arrays import ArrayRecord, check_size, is_set, per_user, require, scalar
from wpmec_gym.model.limits import ALL_LIMITS, check_limits

PER_USER = ("harvest_efficiency", "cycles_per_bit", "capacitance")
SCALARS = ("slot_duration", "bandwidth", "noise_power", "server_cycles_per_bit", "server_capacitance")


@dataclass(frozen=True, eq=False)
class System(ArrayRecord):
    """What is known before an episode starts: its sizes, constants and limits, in SI units. None is no limit."""

    num_slots: int  # N
    num_users: int  # K
    num_antennas: int  # M
    slot_duration: float  # τ, s
    bandwidth: float  # B of one user, or under ``tdma`` of the one band, Hz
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
    drop_cost: float | np.ndarray | None = None  # J for each bit that misses its deadline: one number, or (users,)
    tdma: bool = False  # users take turns on one band, so their sending times add up to at most the slot
    half_duplex: bool = False  # the access point cannot charge while any user sends
    circuit_power: np.ndarray | None = None  # W that a radio draws while it sends, beside its transmit power: (users,)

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
        """The limits that are set, by name: those of the hardware, and those of time sharing."""
        return {name: value for name in ALL_LIMITS if is_set(value := getattr(self, name))}

    def limit(self, name: str) -> Any:
        """One hardware limit, or infinity if it is not set."""
        value = getattr(self, name)
        return np.inf if value is None else value

    @property
    def shares_time(self) -> bool:
        """Whether users may send for a part of a slot, so that a schedule has an ``offload_time``."""
        return self.tdma or self.half_duplex or self.circuit_power is not None

    @property
    def server_drop_cost(self) -> float:
        """Joules for a bit that the server drops, which is the highest of the users', or infinity."""
        return float(np.max(self.limit("drop_cost")))

    def drop_charge(self, dropped: np.ndarray, server_dropped: np.ndarray | float) -> np.ndarray:
        """Joules for the bits that the users drop, (..., users), and for those that the server drops, (...)."""
        cost = 0.0 if self.drop_cost is None else self.drop_cost
        return (cost * dropped).sum(axis=-1) + np.max(cost) * server_dropped

    def mean_drop_cost(self, charge: float, dropped_bits: float) -> float:
        """Joules for each of ``dropped_bits`` that cost ``charge`` in all. That is ``drop_cost``, if it is one."""
        if not isinstance(self.drop_cost, np.ndarray):
            return self.drop_cost or 0.0
        return charge / dropped_bits if dropped_bits else self.server_drop_cost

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

    def sending_time(self, offload_bits: np.ndarray, offload_time: np.ndarray | None = None) -> np.ndarray:
        """Seconds that users send: ``offload_time``, or without it the whole slot for each user that offloads."""
        return self.slot_duration * (offload_bits > 0) if offload_time is None else offload_time

    def charging_share(self, offload_time: np.ndarray) -> np.ndarray:
        """The share of each slot in which the access point can charge, from (..., users) seconds of sending: (...)."""
        busy = offload_time.sum(axis=-1) if self.tdma else offload_time.max(axis=-1)
        return np.clip(1 - self.half_duplex * busy / self.slot_duration, 0.0, 1.0)

    def user_energy(
        self,
        local_bits: np.ndarray,
        offload_bits: np.ndarray,
        uplink_gain: np.ndarray,
        offload_time: np.ndarray | None = None,
    ) -> np.ndarray:
        """Joules that users spend, ζC³L³/τ² (3) plus tσ²/g·(2^(R/tB) − 1) (4) plus t·``circuit_power``.

        Arrays are (..., users), and t is the ``sending_time``.
        """
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            if offload_time is None:
                sending = np.expm1(self.offload_rate * offload_bits)
            else:
                share = np.maximum(offload_time, 0.0) / self.slot_duration
                spread = share * np.expm1(self.offload_rate * offload_bits / share)
                sending = np.where(share > 0, spread, np.where(offload_bits > 0, np.inf, 0.0))
            energy = self.local_cost * local_bits**3 + self.offload_cost(uplink_gain) * sending
        if self.circuit_power is None:
            return energy
        return energy + self.circuit_power * self.sending_time(offload_bits, offload_time)

    def received_energy(self, downlink: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Joules that users would harvest without saturation, τ·η·hᴴQh (5): (..., users)."""
        received = ((downlink.conj() @ covariance) * downlink).sum(axis=-1).real
        return self.slot_duration * self.harvest_efficiency * received

    def harvested_energy(
        self, downlink: np.ndarray, covariance: np.ndarray, charging_share: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """Joules that users harvest: (..., users).

        Of x received within a ``charging_share`` a of the slot, that is x/(1 + x/aτS) under a saturation S.
        """
        received = self.received_energy(downlink, covariance)
        if self.harvest_saturation is None:
            return received
        seconds = self.slot_duration * np.maximum(charging_share, 1e-100)[..., None]
        return received / (1 + np.maximum(received, 0) / (seconds * self.harvest_saturation))

    def server_energy(self, server_bits: np.ndarray) -> np.ndarray:
        """Joules that the server spends in each slot, ζ₀C₀³L₀³/τ² (8)."""
        return self.server_cost * server_bits**3

    def beam_energy(self, covariance: np.ndarray) -> np.ndarray:
        """Joules that the access point radiates in each slot, τ·tr Q."""
        return self.slot_duration * np.einsum("...ii->...", covariance).real

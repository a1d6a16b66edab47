"""One whole episode of problem (10)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wpmec_gym.checks.arrays import ArrayRecord, finite_array, require, shaped_array
from wpmec_gym.checks.errors import InputError
from wpmec_gym.model.limits import ALL_LIMITS
from wpmec_gym.model.system import PER_USER, SCALARS, System


def check_slots(downlink: Any, uplink_gain: Any, arrivals: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Validate the arrays that change from slot to slot, and return read-only copies."""
    downlink = finite_array("downlink", downlink, complex)
    if downlink.ndim != 3:
        raise InputError(f"downlink has shape {downlink.shape}, but must be (slots, users, antennas)")
    uplink_gain = shaped_array("uplink_gain", uplink_gain, downlink.shape[:2], "slots, users")
    arrivals = shaped_array("arrivals", arrivals, downlink.shape[:2], "slots, users")
    with np.errstate(over="ignore"):
        gain = (np.abs(downlink) ** 2).sum(axis=-1)
    for field, values in (("the power gain of downlink", gain), ("uplink_gain", uplink_gain)):
        require(field, values, values > 0, "positive: a zero channel carries nothing")
        require(field, values, (values > 1e-40) & (values < 1e20), "between 1e-40 and 1e20")
    require("arrivals", arrivals, arrivals >= 0, "zero or positive")
    require("arrivals", arrivals, arrivals < 1e18, "below 1e18 bits")
    return downlink, uplink_gain, arrivals


@dataclass(frozen=True, eq=False)
class Instance(ArrayRecord):
    """Channels, task arrivals, constants and hardware limits, in SI units.

    Per-user values may be given as one number. A limit that is None or infinite is no limit.
    """

    downlink: np.ndarray  # h, complex amplitudes: (slots, users, antennas)
    uplink_gain: np.ndarray  # g, power ratios: (slots, users)
    arrivals: np.ndarray  # A, bits: (slots, users)
    slot_duration: float  # τ, s
    bandwidth: float  # B of one user, Hz
    noise_power: float  # σ², W
    harvest_efficiency: np.ndarray  # η: (users,)
    cycles_per_bit: np.ndarray  # C: (users,)
    capacitance: np.ndarray  # ζ: (users,)
    server_cycles_per_bit: float  # C₀
    server_capacitance: float  # ζ₀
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
        downlink, uplink_gain, arrivals = check_slots(self.downlink, self.uplink_gain, self.arrivals)
        system = System(*downlink.shape, **{name: getattr(self, name) for name in PER_USER + SCALARS + ALL_LIMITS})
        self.__dict__.update({name: getattr(system, name) for name in PER_USER + SCALARS + ALL_LIMITS}, _system=system)
        self.__dict__.update(downlink=downlink, uplink_gain=uplink_gain, arrivals=arrivals)

    @property
    def system(self) -> System:
        """The sizes and constants, with the energy equations."""
        return self.__dict__["_system"]

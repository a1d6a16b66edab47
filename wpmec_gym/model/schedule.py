"""The decisions of one whole episode."""

from dataclasses import dataclass

import numpy as np

from wpmec_gym.checks.arrays import ArrayRecord, finite_array, shaped_array
from wpmec_gym.checks.errors import InputError


@dataclass(frozen=True, eq=False)
class Schedule(ArrayRecord):
    """The variables of problem (10). ``check_schedule`` says whether they are feasible."""

    local_bits: np.ndarray  # L: (slots, users)
    offload_bits: np.ndarray  # R: (slots, users)
    server_bits: np.ndarray  # L₀: (slots,)
    covariance: np.ndarray  # Q, watts in the mean over the slot: (slots, antennas, antennas)
    # Seconds that each user sends, under time sharing: (slots, users). If it is None, senders take the whole slot.
    offload_time: np.ndarray | None = None

    def __post_init__(self) -> None:
        local = finite_array("local_bits", self.local_bits)
        if local.ndim != 2:
            raise InputError(f"local_bits has shape {local.shape}, but must be (slots, users)")
        antennas = finite_array("covariance", self.covariance, complex).shape[1:2] or (1,)
        square = (len(local), *antennas, *antennas)
        self.__dict__.update(
            local_bits=local,
            offload_bits=shaped_array("offload_bits", self.offload_bits, local.shape, "slots, users"),
            server_bits=shaped_array("server_bits", self.server_bits, local.shape[:1], "slots"),
            covariance=shaped_array("covariance", self.covariance, square, "slots, antennas, antennas", complex),
        )
        if self.offload_time is not None:
            self.__dict__["offload_time"] = shaped_array("offload_time", self.offload_time, local.shape, "slots, users")


def unchecked_schedule(
    local_bits: np.ndarray,
    offload_bits: np.ndarray,
    server_bits: np.ndarray,
    covariance: np.ndarray,
    offload_time: np.ndarray | None = None,
) -> Schedule:
    """Wrap arrays that our own kernels wrote, without the cost of checking and copying them."""
    schedule = object.__new__(Schedule)
    schedule.__dict__.update(
        local_bits=local_bits,
        offload_bits=offload_bits,
        server_bits=server_bits,
        covariance=covariance,
        offload_time=offload_time,
    )
    return schedule

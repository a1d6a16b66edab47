"""What an agent sees in one slot, in SI units."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class SlotState:
    """The observation that a controller gets. Its arrays are copies."""

    downlink: np.ndarray  # complex amplitudes: (users, antennas)
    uplink_gain: np.ndarray  # (users,)
    arrivals: np.ndarray  # bits that arrived in this slot: (users,)
    queue: np.ndarray  # bits waiting, those arrivals included: (users,)
    battery: np.ndarray  # joules: (users,)
    backlog: float  # bits that the server may compute in this slot
    slots_left: int  # this slot included
    energy_spent: float  # joules that the access point has spent so far
    # Under a deadline, ``queue`` by age: (task_deadline, users). Row j expires at the end of the slot j from now.
    due: np.ndarray | None = None

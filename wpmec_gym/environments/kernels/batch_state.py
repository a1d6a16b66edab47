"""The records that the environment's kernels work on. Those of users and settings are the scenario's scales."""

from typing import NamedTuple

import numpy as np

Record = np.recarray  # In annotations: one element of a record array.

EPISODE = np.dtype(
    [(name, np.float64) for name in ("backlog", "spent", "paid")]  # So far. What is paid includes the drops.
    + [(name, np.float64) for name in ("beam_energy", "server_energy", "dropped_bits", "reward")]  # In the last step.
    + [(name, np.int64) for name in ("slot", "corrected")]
)

# The bits of EPISODE's "corrected", and their names in ``info``.
CLIPPED, OVER_QUEUE, RATE, BEAM_RAISED, BACKLOG, DEADLINE, CPU, RADIO, SERVER, BEAM_CUT, WORK_CUT, SPILLED = (
    1 << bit for bit in range(12)
)
CORRECTIONS = (
    *("out_of_range", "queue_exceeded", "rate_capped", "beam_raised", "backlog_exceeded", "deadline"),
    *("cpu_capped", "radio_capped", "server_capped", "beam_capped", "work_cut", "battery_full"),
)
QUEUE, BATTERY, DUE = range(3)  # Rows of the stock. Row DUE + j has the queued bits that expire j slots from now.
POWER, WORTH, REACH = range(3)  # Rows of a demand on the beam, in hᴴQh: what is needed, and the bid for more.


class BatchState(NamedTuple):
    """A batch of episodes. Beyond the first two, arrays have the batch as their first axis."""

    users: np.ndarray  # (users,) of USER
    settings: np.ndarray  # (1,) of SETTING
    episodes: np.ndarray  # of EPISODE
    downlink: np.ndarray  # (batch, slots, users, antennas)
    uplink_gain: np.ndarray  # (batch, slots, users)
    arrivals: np.ndarray  # (batch, slots, users)
    stock: np.ndarray  # (batch, rows, users)
    bits: np.ndarray  # (batch, slots, 2·users + 1): local, offloaded, and the server's
    covariance: np.ndarray  # (batch, slots, antennas, antennas)
    actions: np.ndarray  # (batch, 3·users + 1)
    observations: np.ndarray  # (batch, entries), with no entries if they are not wanted

    def part(self, rows: slice) -> "BatchState":
        """Some of the episodes, as views."""
        return BatchState(*self[:2], *(one[rows] if isinstance(one, np.ndarray) else one for one in self[2:]))


class SlotView(NamedTuple):
    """One episode of a ``BatchState`` in its current slot, as views."""

    users: np.ndarray
    setting: Record
    episode: Record
    downlink: np.ndarray  # (users, antennas)
    uplink_gain: np.ndarray  # (users,)
    stock: np.ndarray  # (rows, users)
    bits: np.ndarray  # (2·users + 1,)

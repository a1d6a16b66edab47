"""The records that the environment's kernels work on. Those of users and settings are the scenario's scales."""

from typing import NamedTuple

import numba
import numpy as np

Record = np.recarray  # In annotations: one element of a record array.

EPISODE = np.dtype(
    [(name, np.float64) for name in ("backlog", "spent", "paid")]  # So far. What is paid includes the drops.
    + [(name, np.float64) for name in ("charging", "beam_cap")]  # The beam's share of the slot, and its most tr Q.
    # In the last step. The price is the mean of the dropped bits'.
    + [(name, np.float64) for name in ("beam_energy", "server_energy", "dropped_bits", "drop_price", "reward")]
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
OVER_TIME, TIME_CORRECTIONS = 1 << 12, ("time_exceeded",)  # Only under time sharing.
QUEUE, BATTERY, DUE = range(3)  # Rows of the stock. Row DUE + j has the queued bits that expire j slots from now.
POWER, WORTH, REACH = range(3)  # Rows of a demand on the beam, in hᴴQh: what is needed, and the bid for more.
# Its further rows under time sharing: POWER before the beam; joules to harvest whatever the need; the access point's
# joules for one of the user's; the exponent of (4) at the radio's full power; and the bits that were asked for.
DEMANDED, WANTED, PRICE, TOP_EXPONENT, LOCAL, OFFLOAD = range(3, 9)
START, END, DEMAND_ROWS = 9, 13, 17  # Twice four rows of scratch space.


class BatchState(NamedTuple):
    """A batch of episodes. Beyond the first two, arrays have the batch as their first axis.

    The last two are None where a feature is not used, and its code is then not compiled.
    """

    users: np.ndarray  # (users,) of USER
    settings: np.ndarray  # (1,) of SETTING
    episodes: np.ndarray  # of EPISODE
    downlink: np.ndarray  # (batch, slots, users, antennas)
    uplink_gain: np.ndarray  # (batch, slots, users)
    arrivals: np.ndarray  # (batch, slots, users)
    stock: np.ndarray  # (batch, rows, users)
    bits: np.ndarray  # (batch, slots, 2·users + 1): local, offloaded, the server's; then any shares of the slot
    covariance: np.ndarray  # (batch, slots, antennas, antennas)
    actions: np.ndarray  # (batch, 3·users + 1)
    observations: np.ndarray  # (batch, entries), with no entries if they are not wanted
    default_spaces: bool | None  # None if both the action and the observation are physical
    asked_times: np.ndarray | None  # (batch, users): a physical action's seconds. None without time sharing.

    def part(self, rows: slice) -> "BatchState":
        """Some of the episodes, as views."""
        parts = {name: one[rows] for name, one in [*self._asdict().items()][2:] if isinstance(one, np.ndarray)}
        return BatchState._make((self._asdict() | parts).values())


class SlotView(NamedTuple):
    """One episode of a ``BatchState`` in its current slot, as views."""

    users: np.ndarray
    setting: Record
    episode: Record
    downlink: np.ndarray  # (users, antennas)
    uplink_gain: np.ndarray  # (users,)
    stock: np.ndarray  # (rows, users)
    bits: np.ndarray  # (2·users + 1,), and under time sharing each user's share of the slot after those
    default_spaces: bool | None
    time_sharing: np.ndarray | None  # only its being None counts


@numba.njit(inline="always")  # Numba cannot return records from a call.
def slot_view(state: BatchState, i: int) -> SlotView:
    """Episode i in its current slot, or once it has ended in its last."""
    slot = min(state.episodes[i].slot, state.arrivals.shape[1] - 1)
    channels, features = (
        (state.downlink[i, slot], state.uplink_gain[i, slot]),
        (state.default_spaces, state.asked_times),
    )
    return SlotView(
        state.users, state.settings[0], state.episodes[i], *channels, state.stock[i], state.bits[i, slot], *features
    )

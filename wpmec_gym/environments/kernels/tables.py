"""The record of an episode in progress. Those of users and settings are the scenario's scales."""

import numpy as np

Record = np.recarray  # In annotations: one element of a record array.

EPISODE = np.dtype(
    [(name, np.float64) for name in ("backlog", "spent", "beam_energy", "server_energy", "reward")]  # Three of a slot.
    + [(name, np.int64) for name in ("slot", "corrected")]
)

# The bits of EPISODE's "corrected", and their names in ``info``.
CLIPPED, QUEUE, RATE, BEAM_RAISED, BACKLOG, DEADLINE = (1 << bit for bit in range(6))
CORRECTIONS = ("out_of_range", "queue_exceeded", "rate_capped", "beam_raised", "backlog_exceeded", "deadline")

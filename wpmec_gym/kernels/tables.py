"""The records that the environment's kernels read and write."""

import numpy as np

Record = np.recarray  # In annotations: one element of an array of these types.


def _floats(*names: str) -> list[tuple[str, type]]:
    return [(name, np.float64) for name in names]


USER = np.dtype(
    _floats(
        "local_cost",  # J/bit³
        "efficiency",
        "downlink_gain",  # mean squared norm of the channel
        "uplink_gain",  # mean
        "mean_arrival",  # bits a slot
        "bit_scale",  # the same, but never zero
        "energy_scale",  # joules of a typical slot
        "forced_energy",  # joules of a typical last slot's own tasks, which cannot be offloaded
        "charge_scale",  # joules at the end of the extra charge's tame range, at the mean gain
        "task_energy",  # joules of a last slot's own task, in the slots that have one
        "beam_price",  # the access point's joules for one that the user harvests, in a beam that all share
        "server_price",  # what the server spends on one more bit, in the user's joules at that price
    )
)
SETTING = np.dtype(
    [
        *_floats(
            "slot_duration",
            "noise_energy",  # τσ²
            "offload_rate",  # ln 2/(τB)
            "server_cost",  # J/bit³
            "offload_share",  # of a typical slot's bits
            "bit_scale",  # of all users together
            "episode_energy",  # a typical episode's joules
            "slot_cost",  # the mean over users of a typical slot's energy, at their beam prices
        ),
        *[(name, np.int64) for name in ("slots", "arrival_slots", "flat_action", "log_reward", "version")],
    ]
)
EPISODE = np.dtype(
    [
        *_floats("backlog", "spent", "beam_energy", "server_energy", "reward"),  # The last three are a slot's.
        *[(name, np.int64) for name in ("slot", "corrected")],
    ]
)

# The bits of EPISODE's "corrected", and their names in ``info``.
CLIPPED, QUEUE, RATE, BEAM_RAISED, BACKLOG, DEADLINE = (1 << bit for bit in range(6))
CORRECTIONS = ("out_of_range", "queue_exceeded", "rate_capped", "beam_raised", "backlog_exceeded", "deadline")

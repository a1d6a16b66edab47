"""A scenario's typical sizes, as the records from which the environment's kernels take their scales."""

from typing import Any

import numpy as np

from wpmec_gym.numerics.balance import MAX_EXPONENT, balanced_local_bits

PAPER_BITS = 5.5e5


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


def find_scales(statistics: Any) -> tuple[np.ndarray, np.ndarray]:
    """The USER records of a ``Statistics``, and its one SETTING record with the modes left at zero."""
    system = statistics.system
    bits = np.where(statistics.arrivals > 0, statistics.arrivals, statistics.arrivals.max() or PAPER_BITS)
    costs = zip(bits, system.local_cost, system.offload_cost(statistics.uplink_gain), strict=True)
    local = np.array([balanced_local_bits.py_func(*cost, system.offload_rate) for cost in costs])  # type: ignore[attr-defined]
    offload = np.minimum(bits - local, MAX_EXPONENT / system.offload_rate)
    typical = system.user_energy(local, offload, statistics.uplink_gain)
    forced = system.local_cost * bits**3 * statistics.last_slot_arrivals
    beam = ((system.num_slots * typical + forced) / (system.harvest_efficiency * statistics.downlink_gain)).sum()

    users = np.zeros(system.num_users, USER)
    users["local_cost"], users["efficiency"] = system.local_cost, system.harvest_efficiency
    users["downlink_gain"], users["uplink_gain"] = statistics.downlink_gain, statistics.uplink_gain
    users["mean_arrival"], users["bit_scale"] = statistics.arrivals, bits
    users["energy_scale"], users["forced_energy"] = typical, forced
    users["charge_scale"] = 3 * typical + 2.5 * forced / system.num_slots
    users["task_energy"] = system.local_cost * statistics.task_bits**3 * statistics.last_slot_arrivals
    # The largest eigenvalue of the users' summed channel covariances sets the price that they can all pay.
    sharing = system.num_antennas / (system.num_users**0.5 + system.num_antennas**0.5) ** 2
    users["beam_price"] = sharing / (system.harvest_efficiency * statistics.downlink_gain)
    users["server_price"] = 3 * system.server_cost * offload.sum() ** 2 / users["beam_price"]
    setting = np.zeros(1, SETTING)
    setting["slot_duration"], setting["noise_energy"] = system.slot_duration, system.offload_cost(np.ones(1))
    setting["offload_rate"], setting["server_cost"] = system.offload_rate, system.server_cost
    setting["offload_share"], setting["bit_scale"] = offload.sum() / bits.sum(), bits.sum()
    setting["episode_energy"] = beam + (system.num_slots - 1) * system.server_energy(offload.sum())
    setting["slot_cost"] = (typical * users["beam_price"]).mean()
    setting["slots"], setting["arrival_slots"] = system.num_slots, system.num_slots - 1 + statistics.last_slot_arrivals
    return users, setting

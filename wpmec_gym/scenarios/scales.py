"""A scenario's typical sizes, as the records from which the environment's kernels take their scales."""

from typing import Any

import numpy as np

from wpmec_gym.model.limits import ROUNDING
from wpmec_gym.model.system import System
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
        # The limits, which are infinite where there is none.
        "max_local_bits",
        "max_radio_energy",  # joules a slot
        "capacity",  # joules
        "saturation",  # joules a slot
        "worthwhile_bits",  # the local bits at which one more costs as much as dropping it, at the beam price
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
            "episode_energy",  # a typical episode's cost
            "slot_cost",  # the mean over users of a typical slot's energy, at their beam prices
            "max_beam_power",
            "max_server_bits",
            "worthwhile_bits",  # at which one more costs the server as much as dropping it
            "drop_cost",  # zero if nothing may be dropped
            "rounding",  # the share of the waiting bits that may be left undone without being a drop
        ),
        *[(name, np.int64) for name in ("slots", "arrival_slots", "flat_action", "log_reward", "version")],
        ("deadline", np.int64),  # slots, at most an episode's; zero if there is none
        ("finite_battery", np.int64),
    ]
)


def find_scales(statistics: Any) -> tuple[np.ndarray, np.ndarray]:
    """The USER records of a ``Statistics``, and its one SETTING record with the modes left at zero."""
    system = statistics.assumed_system or statistics.system
    bits = np.where(statistics.arrivals > 0, statistics.arrivals, statistics.arrivals.max() or PAPER_BITS)
    costs = zip(bits, system.local_cost, system.offload_cost(statistics.uplink_gain), strict=True)
    local = np.array([balanced_local_bits.py_func(*cost, system.offload_rate) for cost in costs])  # type: ignore[attr-defined]
    local, radio = np.minimum(local, system.max_local_bits), system.max_offload_bits(statistics.uplink_gain)
    offload = np.minimum(bits - local, np.minimum(radio, MAX_EXPONENT / system.offload_rate))
    typical = system.user_energy(local, offload, statistics.uplink_gain)
    forced = system.local_cost * np.minimum(bits, system.max_local_bits) ** 3 * statistics.last_slot_arrivals
    beam = ((system.num_slots * typical + forced) / (system.harvest_efficiency * statistics.downlink_gain)).sum()

    users = np.zeros(system.num_users, USER)
    users["downlink_gain"], users["uplink_gain"] = statistics.downlink_gain, statistics.uplink_gain
    users["mean_arrival"], users["bit_scale"] = statistics.arrivals, bits
    users["energy_scale"], users["forced_energy"] = typical, forced
    users["charge_scale"] = 3 * typical + 2.5 * forced / system.num_slots
    task = np.minimum(statistics.task_bits, system.max_local_bits)
    users["task_energy"] = system.local_cost * task**3 * statistics.last_slot_arrivals
    # The largest eigenvalue of the users' summed channel covariances sets the price that they can all pay.
    sharing = system.num_antennas / (system.num_users**0.5 + system.num_antennas**0.5) ** 2
    users["beam_price"] = sharing / (system.harvest_efficiency * statistics.downlink_gain)
    users["server_price"] = 3 * system.server_cost * offload.sum() ** 2 / users["beam_price"]
    setting = np.zeros(1, SETTING)
    setting["offload_share"], setting["bit_scale"] = offload.sum() / bits.sum(), bits.sum()
    setting["episode_energy"] = beam + (system.num_slots - 1) * system.server_energy(offload.sum())
    setting["slot_cost"] = (typical * users["beam_price"]).mean()
    dropping_all = system.limit("drop_cost") * setting["bit_scale"] * system.num_slots
    setting["episode_energy"] = np.minimum(setting["episode_energy"], dropping_all)
    _add_constants(statistics.system, users, setting)
    setting["arrival_slots"] = setting["slots"] - 1 + statistics.last_slot_arrivals
    return users, setting


def deadline_slots(system: System) -> int:
    """In how many slots a queued bit can be due. Zero without a deadline."""
    return min(system.task_deadline or 0, system.num_slots)


def limit_features(system: System) -> int:
    """How many entries the limits add to the default observation for each user."""
    return (system.battery_capacity is not None) + deadline_slots(system)


def _add_constants(system: System, users: np.ndarray, setting: np.ndarray) -> None:
    drop_cost, duration = system.limit("drop_cost"), system.slot_duration
    users["local_cost"], users["efficiency"] = system.local_cost, system.harvest_efficiency
    setting["slot_duration"], setting["noise_energy"] = duration, system.offload_cost(np.ones(1))
    setting["offload_rate"], setting["server_cost"] = system.offload_rate, system.server_cost
    setting["slots"] = system.num_slots
    users["max_local_bits"], users["capacity"] = system.max_local_bits, system.limit("battery_capacity")
    users["max_radio_energy"] = duration * system.limit("max_transmit_power")
    users["saturation"] = duration * system.limit("harvest_saturation")
    users["worthwhile_bits"] = np.sqrt(drop_cost / (3 * system.local_cost * users["beam_price"]))
    setting["max_beam_power"], setting["max_server_bits"] = system.limit("max_beam_power"), system.max_server_bits
    setting["worthwhile_bits"] = np.sqrt(drop_cost / (3 * system.server_cost)) if system.server_cost else np.inf
    setting["drop_cost"], setting["rounding"] = system.drop_cost or 0.0, ROUNDING
    setting["deadline"], setting["finite_battery"] = deadline_slots(system), system.battery_capacity is not None

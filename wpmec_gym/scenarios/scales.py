"""A scenario's typical sizes, as the records from which the environment's kernels take their scales."""

from typing import Any

import numpy as np

from wpmec_gym.model.limits import ROUNDING
from wpmec_gym.model.system import System
from wpmec_gym.numerics.balance import MAX_EXPONENT, balanced_local_bits

PAPER_BITS = 5.5e5
_USUAL_CHARGING = 0.25  # The share of a typical slot that the beam takes under half duplex.
# Users that compete for time gain most by sending on good channels, so their pace ranges this far, in even paces.
_TURN_PACES = 0.0, 2.5
# A stored joule also saves the time to charge it, so bids reach this much further where that time is scarce.
_BID_REACH = 2.0
_SCARCE_CHARGING = 0.1  # It is scarce once a typical slot's energy, at the usual prices, takes this share of the slot.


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
        # τσ² and ln 2/(τB) for the user's usual share of the slot, which is all of it without time sharing.
        "usual_noise",
        "usual_rate",
        "usual_local",  # the local bits of a typical slot, if the processor had no limit
        "time_worth",  # the joules that more time usually saves the user, for a whole slot of it
        "circuit_energy",  # joules for a whole slot of sending
        "drop_cost",  # zero if nothing may be dropped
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
            "drop_cost",  # the server's, which is the highest; zero if nothing may be dropped
            "usual_charging",  # the beam's share of a typical slot
            "least_pace",  # The ends of version 1's pace reach at least these multiples of the even pace.
            "most_pace",
            "bid_reach",  # the logarithm of the factor by which the highest bid rises under half duplex
            "rounding",  # the share of the waiting bits that may be left undone without being a drop
        ),
        *[(name, np.int64) for name in ("slots", "arrival_slots", "flat_action", "log_reward", "version")],
        ("deadline", np.int64),  # slots, at most an episode's; zero if there is none
        *[(name, np.int64) for name in ("finite_battery", "tdma", "half_duplex")],
        ("may_yield", np.int64),  # whether a user may let due bits drop, to leave the slot to the others
        ("priorities", np.int64),  # whether the users' drop costs differ
        ("times_given", np.int64),  # whether the action has an offload_time
    ]
)


def _usual_share(system: System, bits: np.ndarray) -> np.ndarray:
    """The share of a typical slot in which each user sends."""
    busy = 1 - _USUAL_CHARGING if system.half_duplex else 1.0
    return busy * (bits / bits.sum() if system.tdma else np.ones_like(bits))


def find_scales(statistics: Any) -> tuple[np.ndarray, np.ndarray]:
    """The USER records of a ``Statistics``, and its one SETTING record with the modes left at zero."""
    system = statistics.assumed_system or statistics.system
    bits = np.where(statistics.arrivals > 0, statistics.arrivals, statistics.arrivals.max() or PAPER_BITS)
    share, noise = _usual_share(system, bits), system.offload_cost(statistics.uplink_gain)
    costs = zip(bits, system.local_cost, share * noise, system.offload_rate / share, strict=True)
    balanced = np.array([balanced_local_bits.py_func(*cost) for cost in costs])  # type: ignore[attr-defined]
    local, radio = np.minimum(balanced, system.max_local_bits), system.max_offload_bits(statistics.uplink_gain)
    offload = np.minimum(bits - local, share * np.minimum(radio, MAX_EXPONENT / system.offload_rate))
    seconds = system.slot_duration * share * (offload > 0) if system.shares_time else None
    typical = system.user_energy(local, offload, statistics.uplink_gain, seconds)
    forced = system.local_cost * np.minimum(bits, system.max_local_bits) ** 3 * statistics.last_slot_arrivals
    beam = ((system.num_slots * typical + forced) / (system.harvest_efficiency * statistics.downlink_gain)).sum()

    users = np.zeros(system.num_users, USER)
    users["downlink_gain"], users["uplink_gain"] = statistics.downlink_gain, statistics.uplink_gain
    users["mean_arrival"], users["bit_scale"] = statistics.arrivals, bits
    users["energy_scale"], users["forced_energy"], users["usual_local"] = typical, forced, balanced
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
    dropping_all = system.server_drop_cost * setting["bit_scale"] * system.num_slots
    setting["episode_energy"] = np.minimum(setting["episode_energy"], dropping_all)
    _add_constants(statistics.system, users, setting)
    _add_time_sharing(statistics.system, users, setting, noise, system.offload_rate * offload / share)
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
    setting["worthwhile_bits"] = np.sqrt(np.max(drop_cost) / (3 * system.server_cost)) if system.server_cost else np.inf
    users["drop_cost"], setting["priorities"] = 0.0 if system.drop_cost is None else drop_cost, np.ndim(drop_cost)
    setting["drop_cost"], setting["rounding"] = users["drop_cost"].max(), ROUNDING
    setting["deadline"], setting["finite_battery"] = deadline_slots(system), system.battery_capacity is not None


def _add_time_sharing(
    system: System, users: np.ndarray, setting: np.ndarray, noise: np.ndarray, exponent: np.ndarray
) -> None:
    """``noise`` is τσ²/g, and ``exponent`` that of (4), both in a typical slot."""
    share, duration = _usual_share(system, users["bit_scale"]), system.slot_duration
    users["usual_noise"], users["usual_rate"] = share * setting["noise_energy"], setting["offload_rate"] / share
    users["circuit_energy"] = 0.0 if system.circuit_power is None else duration * system.circuit_power
    setting["tdma"], setting["half_duplex"] = system.tdma, system.half_duplex
    setting["usual_charging"] = _USUAL_CHARGING if system.half_duplex else 1.0
    contested = system.tdma or system.half_duplex
    setting["least_pace"], setting["most_pace"] = _TURN_PACES if contested else (1.0, 1.0)
    setting["may_yield"] = contested and system.drop_cost is not None
    if system.half_duplex:
        charging = (users["energy_scale"] * users["beam_price"]).sum() / (duration * system.limit("max_beam_power"))
        setting["bid_reach"] = _BID_REACH * min(charging / _SCARCE_CHARGING, 1.0)
    if contested:
        worth = noise * ((exponent - 1) * np.exp(exponent) + 1) - users["circuit_energy"]
        # Time is worth no more than the bits that it would save from a drop, or than charging for longer.
        most = system.limit("drop_cost") * np.maximum(exponent, 1) / system.offload_rate
        most = np.minimum(most, duration * system.limit("max_beam_power") if system.half_duplex else np.inf)
        users["time_worth"] = np.clip(worth, 0.0, most / users["beam_price"])

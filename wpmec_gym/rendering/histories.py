"""What happened in an episode, slot by slot, in the form that pictures need."""

from dataclasses import dataclass

import numpy as np

from wpmec_gym.model.instance import Instance
from wpmec_gym.model.schedule import Schedule
from wpmec_gym.model.system import System
from wpmec_gym.model.trajectory import follow_schedule


@dataclass(frozen=True, eq=False)
class History:
    """Arrays have a row for each slot. What lies in the future is NaN."""

    queue: np.ndarray  # bits at the slot's start: (slots, users)
    battery: np.ndarray  # joules at its end: (slots, users)
    local_bits: np.ndarray  # (slots, users)
    offload_bits: np.ndarray  # (slots, users)
    beam_power: np.ndarray  # watts sent: (slots,)
    cost: np.ndarray  # joules by the slot's end, drops included: (slots,)
    dropped: np.ndarray  # bits, with a last column for the server: (slots, users + 1)
    offload_time: np.ndarray  # seconds of sending: (slots, users)
    system: System
    caps: dict[str, np.ndarray]  # on those of the users' arrays above that have one


def history(instance: Instance, schedule: Schedule, played: int) -> History:
    """The first ``played`` slots of a schedule, and the queues that the next one starts with."""
    system, path = instance.system, follow_schedule(instance, schedule)
    known = np.where(np.arange(system.num_slots) < played, 1.0, np.nan)[:, None]
    queue = instance.arrivals + np.vstack([np.zeros(system.num_users), (path.queue * known)[:-1]])
    beam, dropped = (
        system.beam_energy(schedule.covariance),
        np.column_stack([path.dropped, path.server_dropped]) * known,
    )
    cost = beam + system.server_energy(schedule.server_bits) + system.drop_charge(dropped[:, :-1], dropped[:, -1])
    bits, power = (
        (schedule.local_bits * known, schedule.offload_bits * known),
        beam * known[:, 0] / system.slot_duration,
    )
    caps = {"battery": system.limit("battery_capacity"), "local_bits": system.max_local_bits}
    time = system.sending_time(schedule.offload_bits, schedule.offload_time) * known
    share = np.where(time > 0, time / system.slot_duration, 1.0)
    caps["offload_bits"] = share * system.max_offload_bits(instance.uplink_gain)
    caps = {name: cap for name, cap in caps.items() if np.isfinite(cap).any()}
    stores = queue.clip(0), (path.battery * known).clip(0)
    return History(*stores, *bits, power, np.cumsum(cost), dropped, time, system, caps)

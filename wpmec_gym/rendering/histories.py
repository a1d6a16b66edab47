"""What happened in an episode, slot by slot, in the form that pictures need."""

from dataclasses import dataclass

import numpy as np

from wpmec_gym.model.instance import Instance
from wpmec_gym.model.schedule import Schedule


@dataclass(frozen=True, eq=False)
class History:
    """Arrays have a row for each slot. What lies in the future is NaN."""

    queue: np.ndarray  # bits at the slot's start: (slots, users)
    battery: np.ndarray  # joules at its end: (slots, users)
    local_bits: np.ndarray  # (slots, users)
    offload_bits: np.ndarray  # (slots, users)
    beam_power: np.ndarray  # watts sent: (slots,)
    energy: np.ndarray  # joules that the access point has spent by the slot's end: (slots,)


def history(instance: Instance, schedule: Schedule, played: int) -> History:
    """The first ``played`` slots of a schedule, and the queues that the next one starts with."""
    system, slot = instance.system, np.arange(instance.system.num_slots)
    known = np.where(slot < played, 1.0, np.nan)
    local, offload = schedule.local_bits * known[:, None], schedule.offload_bits * known[:, None]
    served = np.vstack([np.zeros(system.num_users), (local + offload)[:-1]])
    harvested = system.harvested_energy(instance.downlink, schedule.covariance)
    battery = np.cumsum(harvested - system.user_energy(local, offload, instance.uplink_gain), axis=0)
    beam = system.beam_energy(schedule.covariance) * known
    energy = np.cumsum(beam + system.server_energy(schedule.server_bits))
    queue = np.cumsum(instance.arrivals - served, axis=0)
    return History(queue.clip(0), battery.clip(0), local, offload, beam / system.slot_duration, energy)

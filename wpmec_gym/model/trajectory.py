"""What a schedule leaves behind in each slot: queues, batteries and dropped bits."""

from dataclasses import dataclass

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.model.instance import Instance
from wpmec_gym.model.limits import ROUNDING
from wpmec_gym.model.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Stocks are those at the end of a slot, after its drops. A negative stock is a broken constraint."""

    queue: np.ndarray  # bits: (slots, users)
    backlog: np.ndarray  # bits that the server leaves, without those that it receives in the slot: (slots,)
    battery: np.ndarray  # joules: (slots, users)
    harvested: np.ndarray  # joules: (slots, users)
    spent: np.ndarray  # joules: (slots, users)
    spilled: np.ndarray  # joules that a full battery loses: (slots, users)
    dropped: np.ndarray  # bits that expire at the users: (slots, users)
    server_dropped: np.ndarray  # bits that expire at the server: (slots,)

    @property
    def dropped_bits(self) -> float:
        """All of them, the server's included."""
        return float(self.dropped.sum() + self.server_dropped.sum())


def overflow(change: np.ndarray, most: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """A stock that starts empty and is cut to ``most`` after each slot's ``change``, and what each cut takes."""
    uncut = np.cumsum(change, axis=0)
    lost = np.maximum.accumulate(np.maximum(uncut - most, 0.0), axis=0)
    return np.minimum(uncut - lost, most), np.diff(lost, axis=0, prepend=0.0)


def waiting_limits(instance: Instance) -> tuple[np.ndarray, np.ndarray]:
    """The most bits that may wait after each slot: at the users, (slots, users), and at the server, (slots,)."""
    queue, backlog = np.full(instance.arrivals.shape, np.inf), np.full(len(instance.arrivals), np.inf)
    if instance.task_deadline is not None:
        arrived, wait = np.cumsum(instance.arrivals, axis=0), instance.task_deadline - 1
        queue[:], backlog[:] = arrived, 0.0
        queue[wait:] -= arrived[: max(len(arrived) - wait, 0)]
    queue[-1] = backlog[-1] = 0.0
    return queue, backlog


def server_arrivals(schedule: Schedule) -> np.ndarray:
    """The bits that reach the server for each slot, which are the offloads of the slot before."""
    return np.concatenate([[0.0], schedule.offload_bits.sum(axis=1)[:-1]])


def _wait(arriving: np.ndarray, served: np.ndarray, most: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    left, dropped = overflow(arriving - served, most)
    longest = np.maximum.accumulate(left + served + dropped, axis=0)
    return left, np.where(dropped > ROUNDING * longest, dropped, 0.0)


def follow_schedule(instance: Instance, schedule: Schedule) -> Trajectory:
    """Play a schedule's decisions as they stand, feasible or not.

    Bits are served oldest first and dropped when they expire. Without ``drop_cost`` they stay in their queue.
    """
    sizes = (*schedule.local_bits.shape, schedule.covariance.shape[-1])
    if sizes != instance.downlink.shape:
        raise InputError(
            f"the schedule is for (slots, users, antennas) = {sizes}, the instance for {instance.downlink.shape}"
        )
    system, local, offload = instance.system, schedule.local_bits, schedule.offload_bits
    most_queue, most_backlog = (np.inf, np.inf) if system.drop_cost is None else waiting_limits(instance)
    queue, dropped = _wait(instance.arrivals, local + offload, most_queue)
    backlog, server_dropped = _wait(server_arrivals(schedule), schedule.server_bits, most_backlog)
    charging = system.charging_share(system.sending_time(offload, schedule.offload_time))
    harvested = system.harvested_energy(instance.downlink, schedule.covariance, charging)
    spent = system.user_energy(
        np.maximum(local, 0), np.maximum(offload, 0), instance.uplink_gain, schedule.offload_time
    )
    battery, spilled = overflow(harvested - spent, system.limit("battery_capacity"))
    return Trajectory(queue, backlog, battery, harvested, spent, spilled, dropped, server_dropped)

"""Checking a schedule against every constraint of problem (10)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.model.instance import Instance
from wpmec_gym.model.schedule import Schedule

# An idle user or slot holds only a solver's noise, so no scale falls below this share of the largest of its kind.
_NOISE_FLOOR = 1e-3


@dataclass(frozen=True)
class Violation:
    """One broken constraint. Slots and users count from zero."""

    constraint: str
    slot: int
    user: int | None  # None for the access point's constraints
    amount: float
    unit: str

    def __str__(self) -> str:
        user = "" if self.user is None else f", user {self.user}"
        return f"{self.constraint} is violated in slot {self.slot}{user}, by {self.amount:.6g} {self.unit}"


@dataclass(frozen=True)
class ScheduleCheck:
    """A schedule's objective (10a), in joules, and the constraints that it breaks."""

    beam_energy: float
    server_energy: float
    violations: tuple[Violation, ...]

    @property
    def energy(self) -> float:
        return self.beam_energy + self.server_energy

    @property
    def feasible(self) -> bool:
        return not self.violations


def check_schedule(instance: Instance, schedule: Schedule, tolerance: float = 1e-6) -> ScheduleCheck:
    """Check (1), (2), (6), (7), (9), (10c) and (10d), and compute the energy.

    ``tolerance`` is relative: to the user's total arrivals for bits, to the energy harvested so far for (9),
    and to the slot's largest entry for the covariance.
    """
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance must be at least 0 and below 1, got {tolerance}")
    sizes = (*schedule.local_bits.shape, schedule.covariance.shape[-1])
    if sizes != instance.downlink.shape:
        raise InputError(
            f"the schedule is for (slots, users, antennas) = {sizes}, the instance for {instance.downlink.shape}"
        )
    violations = [
        Violation(name, int(index[0]), int(index[1]) if excess.ndim == 2 else None, float(excess[tuple(index)]), unit)
        for name, unit, excess, scale in _excesses(instance, schedule)
        for index in np.argwhere(~(excess <= tolerance * scale))
    ]
    system = instance.system
    beam, server = system.beam_energy(schedule.covariance), system.server_energy(schedule.server_bits)
    return ScheduleCheck(float(beam.sum()), float(server.sum()), tuple(violations))


def _excesses(instance: Instance, schedule: Schedule) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """For each constraint: its name, its unit, by how much it is broken and the size to compare that with."""
    local, offload, server = schedule.local_bits, schedule.offload_bits, schedule.server_bits
    system, covariance, total = instance.system, schedule.covariance, instance.arrivals.sum(axis=0)
    total = np.maximum(total, _NOISE_FLOOR * total.max())
    last = np.arange(system.num_slots) == system.num_slots - 1
    yield "local_bits >= 0 (10c)", "bits", -local, total
    yield "offload_bits >= 0 (10c)", "bits", -offload, total
    yield "server_bits >= 0 (10c)", "bits", -server, total.sum()

    queue = np.cumsum(instance.arrivals - local - offload, axis=0)
    yield "task causality (1)", "bits", -queue * ~last[:, None], total
    yield "the users' deadline (2)", "bits", np.abs(queue) * last[:, None], total
    yield "no offloading in the last slot (7)", "bits", offload * last[:, None], total

    backlog = np.cumsum(np.concatenate([[0.0], offload.sum(axis=1)[:-1]]) - server)
    yield "the server's task causality (6)", "bits", -backlog * ~last, total.sum()
    yield "the server's deadline (7)", "bits", np.abs(backlog) * last, total.sum()

    spent = system.user_energy(np.maximum(local, 0), np.maximum(offload, 0), instance.uplink_gain)
    harvested = np.cumsum(system.harvested_energy(instance.downlink, covariance), axis=0)
    yield (
        "energy causality (9)",
        "J",
        np.cumsum(spent, axis=0) - harvested,
        np.maximum(harvested, _NOISE_FLOOR * harvested[-1]),
    )

    adjoint, size = covariance.conj().swapaxes(1, 2), np.abs(covariance).max(axis=(1, 2))
    size = np.maximum(size, _NOISE_FLOOR * size.max())
    yield "a Hermitian covariance (10d)", "W", np.abs(covariance - adjoint).max(axis=(1, 2)), size
    yield "a positive semidefinite covariance (10d)", "W", -np.linalg.eigvalsh((covariance + adjoint) / 2)[:, 0], size

"""Checking a schedule against every constraint of problem (10), and against the limits on hardware and time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.model.instance import Instance
from wpmec_gym.model.schedule import Schedule
from wpmec_gym.model.trajectory import Trajectory, follow_schedule, server_arrivals, waiting_limits

# An idle user or slot holds only a solver's noise, so no scale falls below this share of the largest of its kind.
_NOISE_FLOOR = 1e-3
# A constraint's name, its unit, by how much it is broken, and the size to compare that with.
_Excess = tuple[str, str, np.ndarray, np.ndarray]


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
    """A schedule's energy (10a) and cost, in joules, and the constraints that it breaks."""

    beam_energy: float
    server_energy: float
    violations: tuple[Violation, ...]
    dropped_bits: float = 0.0  # by the users and the server
    drop_cost: float = 0.0  # joules for each, in the mean if the users have their own

    @property
    def energy(self) -> float:
        return self.beam_energy + self.server_energy

    @property
    def cost(self) -> float:
        return self.energy + self.drop_cost * self.dropped_bits

    @property
    def feasible(self) -> bool:
        return not self.violations


def check_schedule(instance: Instance, schedule: Schedule, tolerance: float = 1e-6) -> ScheduleCheck:
    """Check (1), (2), (6), (7), (9), (10c), (10d), the hardware limits and time sharing, and compute the cost.

    ``tolerance`` is relative: to the user's total arrivals for bits, to the energy harvested so far for (9),
    to the slot's largest entry for the covariance, to a cap for that cap, and to the slot for time.
    """
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance must be at least 0 and below 1, got {tolerance}")
    system, path = instance.system, follow_schedule(instance, schedule)
    excesses = chain(
        _bit_excesses(instance, schedule, path, tolerance),
        _energy_excesses(instance, schedule, path, tolerance),
        _cap_excesses(instance, schedule),
        _time_excesses(instance, schedule),
    )
    violations = [
        Violation(name, int(index[0]), int(index[1]) if excess.ndim == 2 else None, float(excess[tuple(index)]), unit)
        for name, unit, excess, scale in excesses
        for index in np.argwhere(~(excess <= tolerance * scale))
    ]
    beam, server = system.beam_energy(schedule.covariance), system.server_energy(schedule.server_bits)
    charge = float(system.drop_charge(path.dropped, path.server_dropped).sum())
    drops = path.dropped_bits, system.mean_drop_cost(charge, path.dropped_bits)
    return ScheduleCheck(float(beam.sum()), float(server.sum()), tuple(violations), *drops)


def _bit_excesses(instance: Instance, schedule: Schedule, path: Trajectory, tolerance: float) -> Iterator[_Excess]:
    local, offload, server = schedule.local_bits, schedule.offload_bits, schedule.server_bits
    total = instance.arrivals.sum(axis=0)
    total = np.maximum(total, _NOISE_FLOOR * total.max())
    last = np.arange(len(server)) == len(server) - 1
    # With a drop cost, what is left at the end is dropped, so only causality is checked there.
    final = last & (instance.drop_cost is None)
    yield "local_bits >= 0 (10c)", "bits", -local, total
    yield "offload_bits >= 0 (10c)", "bits", -offload, total
    yield "server_bits >= 0 (10c)", "bits", -server, total.sum()

    queue = np.cumsum(instance.arrivals - local - offload, axis=0)
    yield "task causality (1)", "bits", -queue * ~final[:, None], total
    yield "the users' deadline (2)", "bits", np.abs(queue) * final[:, None], total
    yield "no offloading in the last slot (7)", "bits", offload * last[:, None], total

    backlog = np.cumsum(server_arrivals(schedule) - server)
    yield "the server's task causality (6)", "bits", -backlog * ~final, total.sum()
    yield "the server's deadline (7)", "bits", np.abs(backlog) * final, total.sum()

    if instance.task_deadline is not None:  # Bits are kept after they expire, or served after they were dropped.
        stocks = (queue, path.queue, total), (backlog, path.backlog, total.sum())
        for (uncut, left, scale), most in zip(stocks, waiting_limits(instance), strict=True):
            yield "task_deadline", "bits", np.maximum(left - most, _unless(-uncut, tolerance * scale, -left)), scale


def _energy_excesses(instance: Instance, schedule: Schedule, path: Trajectory, tolerance: float) -> Iterator[_Excess]:
    """A shortfall of energy is put down to a limit if there would be none without that limit."""
    covariance, harvested = schedule.covariance, np.cumsum(path.harvested, axis=0)
    spent, scale = np.cumsum(path.spent, axis=0), np.maximum(harvested, _NOISE_FLOOR * harvested[-1])
    short = spent - harvested
    if instance.harvest_saturation is None:
        yield "energy causality (9)", "J", short, scale
    else:
        anyway = spent - np.cumsum(instance.system.received_energy(instance.downlink, covariance), axis=0)
        yield "energy causality (9)", "J", np.where(anyway <= tolerance * scale, 0.0, short), scale
        yield "energy causality (9) under harvest_saturation", "J", _unless(anyway, tolerance * scale, short), scale
    if instance.battery_capacity is not None:
        yield (
            "energy causality (9) under battery_capacity",
            "J",
            _unless(short, tolerance * scale, -path.battery),
            scale,
        )

    adjoint, size = covariance.conj().swapaxes(1, 2), np.abs(covariance).max(axis=(1, 2))
    size = np.maximum(size, _NOISE_FLOOR * size.max())
    yield "a Hermitian covariance (10d)", "W", np.abs(covariance - adjoint).max(axis=(1, 2)), size
    yield "a positive semidefinite covariance (10d)", "W", -np.linalg.eigvalsh((covariance + adjoint) / 2)[:, 0], size


def _unless(reported: np.ndarray, allowed: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """``excess``, except where another one is already reported."""
    return np.where(reported <= allowed, excess, 0.0)


def _cap_excesses(instance: Instance, schedule: Schedule) -> Iterator[_Excess]:
    system, power = instance.system, np.einsum("nii->n", schedule.covariance).real
    time = system.sending_time(schedule.offload_bits, schedule.offload_time)
    sending = np.maximum(time / system.slot_duration, 1e-100)
    for name, unit, used, cap, share in (
        ("max_beam_power", "W", power, system.limit("max_beam_power"), 1.0),
        ("half_duplex", "W", power, system.limit("max_beam_power"), system.charging_share(time)),
        ("max_cpu_frequency", "bits", schedule.local_bits, system.max_local_bits, 1.0),
        ("max_transmit_power", "bits", schedule.offload_bits, system.max_offload_bits(instance.uplink_gain), sending),
        ("server_max_frequency", "bits", schedule.server_bits, system.max_server_bits, 1.0),
    ):
        if name in system.limits():
            yield name, unit, used - share * cap, np.where(np.isinf(cap), 0.0, cap)


def _time_excesses(instance: Instance, schedule: Schedule) -> Iterator[_Excess]:
    time, slot = instance.system.sending_time(schedule.offload_bits, schedule.offload_time), instance.slot_duration
    yield "offload_time >= 0", "s", -time, np.array(slot)
    if instance.tdma:
        yield "tdma", "s", time.sum(axis=1) - slot, np.array(slot)
    else:
        yield "offload_time <= slot_duration", "s", time - slot, np.array(slot)

"""Seeded settings far from the paper's, to find where a solver fails."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from wpmec_gym import Instance, check_schedule, draw_instance
from wpmec_gym.checks import check_choice, check_integer
from wpmec_gym.model import FORCING_DROPS, LIMITS, TIME_SHARING
from wpmec_oracles import SolverError, solve
from wpmec_oracles.workers import parallel_map

_BURSTS: dict[str, Any] = {"burst_start_probability": 0.3, "burst_stop_probability": 0.5}


def stress_instance(seed: int) -> Instance:
    """1 to 16 users, 1 to 8 antennas, 1 to 50 slots, 1 to 30 m, tasks of 1 to 3e6 bits, constants over decades."""
    rng = np.random.default_rng([seed, 1902])

    def decades(low: float, high: float, size: int | None = None) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    users = int(rng.integers(1, 17))

    def each_or_all(low: float, high: float) -> np.ndarray:
        return decades(low, high, users if rng.random() < 0.5 else None)

    largest = each_or_all(1, 3e6) if rng.random() < 0.6 else each_or_all(1e5, 3e6)
    fields = draw_instance(
        seed=rng,
        num_users=users,
        num_antennas=int(rng.integers(1, 9)),
        num_slots=int(rng.integers(1, 51)),
        distance=each_or_all(1, 30),
        min_arrival_bits=np.maximum(largest * rng.choice([0, 0.1, 1]), 1),
        max_arrival_bits=largest,
        last_slot_arrivals=bool(rng.random() < 0.5),
        **_BURSTS if rng.choice([False, False, True]) else {},
        fading_correlation=rng.choice([0, 0, 0.9, 1]),  # One makes the channels static.
        rician_factor=rng.choice([0, 0, 10]),
        bandwidth=decades(2e4, 2e7),
        noise_power=decades(1e-13, 1e-8),
        capacitance=each_or_all(1e-29, 1e-26),
        server_capacitance=decades(1e-33, 1e-27),
    ).fields()
    if rng.random() < 0.25:  # idle users
        fields["arrivals"] = fields["arrivals"] * (rng.random(users) < 0.6)
    if rng.random() < 0.15:  # identical channels
        fields |= {key: np.repeat(fields[key][:, :1], users, axis=1) for key in ("downlink", "uplink_gain")}
    return Instance(**fields)


def _typical_limits(instance: Instance) -> dict[str, Any]:
    """Limits that users just meet if they do their largest task in one slot, by the cheaper way alone."""
    system, slot = instance.system, instance.slot_duration
    bits, uplink_gain = np.maximum(instance.arrivals.max(axis=0), 1.0), np.median(instance.uplink_gain, axis=0)
    energy = np.minimum(
        system.user_energy(bits, 0 * bits, uplink_gain), system.user_energy(0 * bits, bits, uplink_gain)
    )
    beam = (energy / (system.harvest_efficiency * (np.abs(instance.downlink) ** 2).sum(axis=2).mean(axis=0))).max()
    return {
        "max_beam_power": beam / slot,
        "battery_capacity": energy,
        "max_cpu_frequency": bits * system.cycles_per_bit / slot,
        "max_transmit_power": energy / slot,
        "server_max_frequency": bits.sum() * system.server_cycles_per_bit / slot,
        "harvest_saturation": energy / slot,
        "drop_cost": beam / bits.sum(),
    }


def _scattered(rng: np.random.Generator, name: str, typical: Any, users: int) -> Any:
    """A limit from far out of reach to a thousandth of its need, or a drop cost over eight decades."""
    size = users if np.ndim(typical) and rng.random() < 0.5 else None
    low, high = (-3, 5) if name == "drop_cost" else (-3, 1) if rng.random() < 0.85 else (1, 12)
    return (typical if size else np.max(typical)) * 10 ** rng.uniform(low, high, size)


def limited_instance(seed: int) -> Instance:
    """The same setting with a random subset of the hardware limits."""
    instance, rng = stress_instance(seed), np.random.default_rng([seed, 1913])
    share, users = rng.choice([0.2, 0.5, 0.9]), instance.system.num_users
    limits = {name: _scattered(rng, name, typical, users) for name, typical in _typical_limits(instance).items()}
    limits["battery_capacity"] *= rng.random() < 0.8
    limits["task_deadline"] = int(rng.choice([1, 2, 3, 5, 10, 60]))
    chosen = [name for name in LIMITS if rng.random() < share] or [str(rng.choice(LIMITS))]
    chosen += ["drop_cost"] * any(name in FORCING_DROPS for name in chosen)
    return Instance(**instance.fields() | {name: limits[name] for name in chosen})


def time_sharing_instance(seed: int, limited: bool = False) -> Instance:
    """The same setting, without or with its limits, and a random subset of time sharing and users' own drop costs.

    Circuits draw from a ten-thousandth to a hundred times the power that a task needs, and some users' draw nothing.
    """
    instance, rng = (limited_instance if limited else stress_instance)(seed), np.random.default_rng([seed, 1931])
    typical, users, options = _typical_limits(instance), instance.system.num_users, [*TIME_SHARING, "drop_cost"]
    chosen = [name for name in options if rng.random() < 0.55] or [str(rng.choice(options))]
    fields: dict[str, Any] = {name: name in chosen for name in ("tdma", "half_duplex")} | instance.fields()
    if "circuit_power" in chosen:
        power = typical["max_transmit_power"] * 10 ** rng.uniform(-4, 2, users)
        fields["circuit_power"] = power * (rng.random(users) < 0.85) if rng.random() < 0.5 else rng.choice(power)
    needed = ["max_beam_power"] * fields["half_duplex"] + ["drop_cost"] * (
        fields["half_duplex"] or "drop_cost" in chosen
    )
    fields = {name: _scattered(rng, name, typical[name], users) for name in needed} | fields
    if "drop_cost" in chosen:  # Priorities that are nearly equal, or decades apart.
        fields["drop_cost"] = fields["drop_cost"] * 10 ** (rng.choice([0.1, 1, 2]) * rng.uniform(-1, 1, users))
    return Instance(**fields)


# Each kind of setting: how a seed draws it, and the ending of its counts' names.
KINDS: dict[str, tuple[Callable[[int], Instance], str]] = {
    "plain": (stress_instance, ""),
    "limits": (limited_instance, "_with_limits"),
    "time-sharing": (time_sharing_instance, "_with_time_sharing"),
    "both": (partial(time_sharing_instance, limited=True), "_with_time_sharing_and_limits"),
}


def judge(with_cvxpy: bool, kind: str, seed: int) -> list[str]:
    """What happened on one setting. Answers are checked by ``check_schedule``, apart from any solver."""
    instance, outcomes = KINDS[kind][0](seed), ["settings"]
    try:
        fast = solve(instance)
    except SolverError:
        return outcomes
    check = check_schedule(instance, fast.schedule, 1e-9)
    if check.feasible and fast.relative_gap <= 1e-6 and abs(check.cost - fast.lower_bound) <= 1e-6 * check.cost:
        outcomes += ["certified_by_fast"] + ["needed_a_retry"] * bool(fast.retries)
    if with_cvxpy:
        try:
            cost, certified = solve(instance, "cvxpy").cost, True
        except SolverError as error:
            cost, certified = error.solution.cost if error.solution else np.inf, False
        right = bool(abs(cost - fast.cost) <= 1.001e-4 * fast.cost)
        outcomes += ["cvxpy_within_1e-4"] * right + ["cvxpy_certified"] * certified
        outcomes += ["cvxpy_certified_but_wrong"] * (certified and not right)
    return outcomes


def run_sweep(
    count: int,
    with_cvxpy: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
    kinds: Sequence[str] | None = None,
) -> dict[str, int]:
    """How many of the first ``count`` settings of each kind had each outcome."""
    seeds, kinds = range(check_integer("count", count, 1)), kinds or [*KINDS]
    for kind in kinds:
        check_choice("kind", kind, KINDS)
    totals: dict[str, int] = {}
    names = ["settings", "certified_by_fast", "needed_a_retry"]
    names += ["cvxpy_within_1e-4", "cvxpy_certified", "cvxpy_certified_but_wrong"] * with_cvxpy
    for kind in kinds:
        suffix = KINDS[kind][1]
        label = f"Sweeping{suffix.replace('_', ' ')}" if progress else None
        results = parallel_map(partial(judge, with_cvxpy, kind), seeds, jobs, cluster, label, batch=16)
        counts = Counter(outcome for outcomes in results for outcome in outcomes)
        totals |= {name + suffix: counts[name] for name in names}
    return totals

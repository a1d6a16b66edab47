"""Seeded settings far from the paper's, to find where a solver fails."""

from collections import Counter
from functools import partial

import numpy as np

from wpmec_gym import Instance, check_schedule, draw_instance
from wpmec_gym.checks import check_integer
from wpmec_oracles import SolverError, solve
from wpmec_oracles.workers import parallel_map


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
        burst_stop_probability=rng.choice([0, 0, 0.5]),
        burst_start_probability=0.3,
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


def judge(with_cvxpy: bool, seed: int) -> list[str]:
    """What happened on one setting. Answers are checked by ``check_schedule``, apart from any solver."""
    instance, outcomes = stress_instance(seed), ["settings"]
    try:
        fast = solve(instance)
    except SolverError:
        return outcomes
    if check_schedule(instance, fast.schedule, 1e-9).feasible and fast.relative_gap <= 1e-6:
        outcomes += ["certified_by_fast"] + ["needed_a_retry"] * bool(fast.retries)
    if with_cvxpy:
        try:
            energy, certified = solve(instance, "cvxpy").energy, True
        except SolverError as error:
            energy, certified = error.solution.energy if error.solution else np.inf, False
        right = bool(abs(energy - fast.energy) <= 1.001e-4 * fast.energy)
        outcomes += ["cvxpy_within_1e-4"] * right + ["cvxpy_certified"] * certified
        outcomes += ["cvxpy_certified_but_wrong"] * (certified and not right)
    return outcomes


def run_sweep(
    count: int, with_cvxpy: bool = False, jobs: int | None = None, cluster: str | None = None, progress: bool = False
) -> dict[str, int]:
    """How many of the first ``count`` settings had each outcome."""
    seeds, label = range(check_integer("count", count, 1)), "Sweeping" if progress else None
    results = parallel_map(partial(judge, with_cvxpy), seeds, jobs, cluster, label, batch=16)
    counts = Counter(outcome for outcomes in results for outcome in outcomes)
    names = ["settings", "certified_by_fast", "needed_a_retry"]
    names += ["cvxpy_within_1e-4", "cvxpy_certified", "cvxpy_certified_but_wrong"] * with_cvxpy
    return {name: counts[name] for name in names}

"""Seeded settings far from the paper's, to find where a solver fails."""

import numpy as np

from wpmec_gym import Instance, draw_instance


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

"""Version 1's observation and action as a row for each user, written once for NumPy and torch.

One small network can then serve every user, whatever their number.
"""

from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from wpmec_gym import System
from wpmec_gym.environments import SHARED_FEATURES, USER_FEATURES
from wpmec_gym.numerics import entry
from wpmec_gym.scenarios import deadline_slots

Array = Any
OUTPUTS = 4  # A user's pace, split and bid, and its vote on the server's pace.


def user_entries(length: int, users: int) -> int:
    """How many entries each user has in an observation of this length, or zero if it fits no layout."""
    entries, rest = divmod(length - SHARED_FEATURES - (users - 1) ** 2, users)
    return 0 if rest else max(entries, 0)


def block_names(system: System) -> list[str]:
    """What each block of users in the observation of this system holds."""
    battery = ["charge"] * (system.battery_capacity is not None)
    return [*map(str, range(USER_FEATURES[1])), *battery, *(f"due in {j}" for j in range(deadline_slots(system)))]


def with_blocks(observations: np.ndarray, users: int, given: list[str], wanted: list[str]) -> np.ndarray:
    """Observations with other blocks. A missing one is zero, which is what a limit far out of reach shows."""
    if given == wanted:
        return observations
    *blocks, rest = np.split(observations, users * np.arange(1, len(given) + 1), axis=1)
    return np.hstack([*(blocks[given.index(name)] if name in given else 0 * blocks[0] for name in wanted), rest])


def feature_count(entries: int) -> int:
    return 3 * entries + SHARED_FEATURES


@cache
def _pairs(users: int) -> tuple[np.ndarray, np.ndarray]:
    """Where the real and the imaginary part of each pair's correlation stand, counted from 1. Zero is nowhere."""
    real, imaginary, at = np.zeros((users, users), int), np.zeros((users, users), int), 1
    for first, second in combinations(range(users), 2):
        real[first, second], imaginary[first, second] = at, (at + 1) * (first > 0)
        at += 1 + (first > 0)
    return real + real.T, imaginary + imaginary.T


def user_features(xp: Any, observations: Array, users: int) -> Array:
    """(batch, users, features): a user's own entries, everyone's mean, a mean by channel overlap, and the clock."""
    end = users * user_entries(observations.shape[1], users)
    own = observations[:, :end].reshape(len(observations), -1, users).swapaxes(1, 2)
    shared = observations[:, None, end : end + SHARED_FEATURES]
    squares = xp.concatenate([0 * observations[:, :1], observations[:, end + SHARED_FEATURES :] ** 2], axis=1)
    real, imaginary = _pairs(users)
    overlap = squares[:, real] + squares[:, imaginary]
    near = (overlap @ own) / (overlap.sum(axis=2, keepdims=True) + 1e-6)
    everyone = xp.concatenate([own.mean(axis=1, keepdims=True), shared], axis=2)
    return xp.concatenate([own, near, xp.broadcast_to(everyone, (*own.shape[:2], everyone.shape[2]))], axis=2)


@entry("the shared policies' features")
def fill_user_features(observations: np.ndarray, out: np.ndarray) -> None:
    """``user_features`` into ``out``, compiled. In torch they take a fifth of a training run."""
    users, entries = out.shape[1], (out.shape[2] - SHARED_FEATURES) // 3
    totals = np.empty(users, np.float32)
    for row in range(len(out)):
        given, at = observations[row], users * entries + SHARED_FEATURES
        for j in range(entries):
            mean = np.float32(0.0)
            for k in range(users):
                mean += given[j * users + k]
            for k in range(users):
                out[row, k, j], out[row, k, entries + j] = given[j * users + k], 0.0
                out[row, k, 2 * entries + j] = mean / users
        totals[:] = 1e-6
        for k in range(users):
            for other in range(k + 1, users):
                overlap = given[at] ** 2 + given[at + 1] ** 2 if k else given[at] ** 2
                at += 2 if k else 1
                totals[k] += overlap
                totals[other] += overlap
                for j in range(entries):
                    out[row, k, entries + j] += overlap * given[j * users + other]
                    out[row, other, entries + j] += overlap * given[j * users + k]
            for j in range(entries):
                out[row, k, entries + j] /= totals[k]
            for j in range(SHARED_FEATURES):
                out[row, k, 3 * entries + j] = given[users * entries + j]


def joint_action(xp: Any, outputs: Array) -> Array:
    """From (batch, users, OUTPUTS) to (batch, 3·users + 1)."""
    blocks = outputs[:, :, :3].swapaxes(1, 2).reshape(len(outputs), -1)
    return xp.concatenate([blocks, outputs[:, :, 3:].mean(axis=1)], axis=1)

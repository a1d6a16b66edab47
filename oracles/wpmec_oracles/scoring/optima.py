"""The optima of episodes that this process has scored, so that repeated validation solves each only once."""

import hashlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wpmec_gym import Instance
from wpmec_oracles.solvers.oracle import solve

_MOST_SETS, _MOST_EPISODES = 16, 20_000  # About 80 MB when all are full.


class Optimum(NamedTuple):
    digest: bytes  # of the instance, as a trace's file or a user's model may change under the same scenario
    energy: float  # J
    dropped_bits: float
    drop_cost: float  # J/bit


@lru_cache(_MOST_SETS)
def known_optima(scenario: str, stream: str, seed: int) -> dict[int, Optimum]:
    """By the episode's index. The same arguments get the same dict, for ``remember`` to fill."""
    return {}


def remember(known: dict[int, Optimum], index: int, optimum: Optimum) -> None:
    if index < _MOST_EPISODES:
        known[index] = optimum


def optimum_of(instance: Instance, known: Optimum | None) -> Optimum:
    """``known`` if it belongs to this very instance, and else a new solve."""
    parts = [name.encode() + np.asarray(value).tobytes() for name, value in instance.fields().items()]
    digest = hashlib.sha256(b"|".join(parts)).digest()
    if known and known.digest == digest:
        return known
    solution = solve(instance)
    return Optimum(digest, solution.energy, solution.dropped_bits, solution.drop_cost)

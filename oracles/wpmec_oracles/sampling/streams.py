"""Random streams for scoring. Episode i has a generator of its own, so it can be drawn anywhere.

Environments draw from PCG64 whatever their seed. These streams use another generator, Philox, and differ
from each other in its counter, so no training seed reaches a scored episode and no two streams meet.
"""

import hashlib

import numpy as np

from wpmec_gym.checks import check_integer

STREAMS = ("evaluation", "validation", "suite", "floor", "agent", "fresh", "calibration")


def stream(name: str, seed: int, index: int) -> np.random.Generator:
    key = check_integer("seed", seed, 0, 2**63 - 1)
    if name == "agent":  # An agent can read its generator's state, which must not lead it to the episode.
        key, index = int.from_bytes(hashlib.sha256(f"{key} {index}".encode()).digest()[:16]), 0
    return np.random.Generator(np.random.Philox(key=key, counter=[0, 0, index, STREAMS.index(name)]))

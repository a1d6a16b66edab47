"""From independent noise to channels and arrivals, along a chain or a tree of slots."""

import math

import numpy as np

from wpmec_gym.numerics.jit import entry


@entry("the scenario generator")
def realise(
    parent: np.ndarray,
    scatter: np.ndarray,
    uniform: np.ndarray,
    directs: np.ndarray,
    sizes: np.ndarray,
    chains: np.ndarray,
    rows: np.ndarray,
    downlink: np.ndarray,
    uplink_gain: np.ndarray,
    arrivals: np.ndarray,
) -> None:
    """Write draw d of the noise into row ``rows[d]`` of the outputs. The noise is used up.

    ``scatter`` is (draws, nodes, 2, users, antennas) with standard normal real and imaginary parts, for the
    downlink and the uplink. ``uniform`` is (draws, nodes, 2, users), for the switch and the task size.

    The process is one for all draws or one for each, along the first axis of the next three. ``directs`` holds the
    lines of sight. ``sizes`` has three rows: the scattered amplitude, and the least and largest task. ``chains`` holds
    the fading's correlation and the probabilities that arrivals start and stop.
    """
    for d in range(len(rows)):
        own = min(d, len(chains) - 1)
        direct, users = directs[own], sizes[own]
        correlation, start, stop = chains[own, 0], chains[own, 1], chains[own, 2]
        fresh = math.sqrt(1.0 - correlation**2)
        for node in range(len(parent)):
            before = parent[node]
            for k in range(direct.shape[0]):
                gain = 0.0
                for m in range(direct.shape[1]):
                    if before >= 0 and correlation != 0.0:
                        for link in range(2):
                            kept = correlation * scatter[d, before, link, k, m]
                            scatter[d, node, link, k, m] = kept + fresh * scatter[d, node, link, k, m]
                    downlink[rows[d], node, k, m] = direct[k, m] + users[0, k] * scatter[d, node, 0, k, m]
                    up = direct[k, m] + users[0, k] * scatter[d, node, 1, k, m]
                    gain += up.real**2 + up.imag**2
                uplink_gain[rows[d], node, k] = gain
                if before < 0:
                    chance = start / (start + stop)
                else:
                    chance = 1.0 - stop if uniform[d, before, 0, k] else start
                uniform[d, node, 0, k] = on = 1.0 if uniform[d, node, 0, k] < chance else 0.0
                arrivals[rows[d], node, k] = on * (users[1, k] + (users[2, k] - users[1, k]) * uniform[d, node, 1, k])

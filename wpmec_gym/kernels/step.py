"""Starting and stepping a batch of episodes. The single environment is a batch of one.

Arrays have the batch as their first axis. ``stock`` is (batch, 2, users): queues, then batteries.
``bits`` is (batch, slots, 2·users + 1). An ``observations`` array with no columns is left alone.
"""

import math

import numpy as np

from wpmec_gym.kernels import beam, physics
from wpmec_gym.kernels.jit import entry
from wpmec_gym.kernels.lanes import WIDTH
from wpmec_gym.kernels.observations import observe


@entry("the environment's reset")
def begin(
    users: np.ndarray,
    settings: np.ndarray,
    episodes: np.ndarray,
    downlink: np.ndarray,
    uplink_gain: np.ndarray,
    arrivals: np.ndarray,
    stock: np.ndarray,
    chosen: np.ndarray,
    observations: np.ndarray,
) -> None:
    """Put the ``chosen`` episodes at their first slot."""
    aligned = np.empty(downlink.shape[2:], np.complex128)
    for i in chosen:
        episode = episodes[i]
        episode.slot = episode.corrected = 0
        episode.backlog = episode.spent = episode.beam_energy = episode.server_energy = episode.reward = 0.0
        for k in range(len(users)):
            stock[i, 0, k], stock[i, 1, k] = arrivals[i, 0, k], 0.0
        if observations.shape[1]:
            seen = downlink[i, 0], uplink_gain[i, 0], arrivals[i, 0], stock[i, 0], stock[i, 1]
            observe(users, settings[0], episode, *seen, aligned, observations[i])


@entry("the environment")
def advance(
    users: np.ndarray,
    settings: np.ndarray,
    episodes: np.ndarray,
    downlink: np.ndarray,
    uplink_gain: np.ndarray,
    arrivals: np.ndarray,
    stock: np.ndarray,
    bits: np.ndarray,
    covariance: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
) -> bool:
    """Play one slot of every unfinished episode. Changes nothing, and says so, if an action is not finite."""
    batch, slots, count, antennas = downlink.shape
    setting, live, playing = settings[0], np.empty(batch, np.int64), 0
    for i in range(batch):
        if episodes[i].slot < slots:
            live[playing] = i
            playing += 1
            for value in actions[i]:
                if not math.isfinite(value):
                    return False
    beams, power = beam.new_beams(count, antennas), np.empty((WIDTH, count))
    aligned = np.empty((count, antennas), np.complex128)
    for first in range(0, playing, WIDTH):
        lanes = min(WIDTH, playing - first)
        for lane in range(lanes):
            i = live[first + lane]
            slot = episodes[i].slot
            state = downlink[i, slot], uplink_gain[i, slot], stock[i, 0], stock[i, 1]
            physics.serve(actions[i], users, setting, episodes[i], *state, bits[i, slot], power[lane])
            beam.load(beams, lane, downlink[i, slot], power[lane])
        beam.solve(beams, lanes, beam.TOLERANCE)
        for lane in range(lanes):
            i = live[first + lane]
            episode, slot = episodes[i], episodes[i].slot
            beam.unload(beams, lane, downlink[i, slot], power[lane], covariance[i, slot])
            physics.charge(users, setting, episode, covariance[i, slot], power[lane], stock[i, 1])
            episode.slot += 1
            if episode.slot < slots:
                slot += 1
                for k in range(count):
                    stock[i, 0, k] += arrivals[i, slot, k]
            if observations.shape[1]:
                seen = downlink[i, slot], uplink_gain[i, slot], arrivals[i, slot], stock[i, 0], stock[i, 1]
                observe(users, setting, episode, *seen, aligned, observations[i])
    return True

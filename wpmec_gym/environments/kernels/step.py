"""Starting and stepping a batch of episodes. The single environment is a batch of one.

Arrays have the batch as their first axis. ``stock`` is (batch, 2, users): queues, then batteries.
``bits`` is (batch, slots, 2·users + 1). An ``observations`` array with no columns is left alone.
"""

import math

import numpy as np

from wpmec_gym.environments.kernels import physics
from wpmec_gym.environments.kernels.observations import observe
from wpmec_gym.numerics import beam, cone, priced_beam
from wpmec_gym.numerics.jit import entry, kernel
from wpmec_gym.numerics.lanes import WIDTH

_BID_TOLERANCE = 1e-4  # Of the most that a slot's bids could spend.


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


@kernel
def _unload_bids(
    auction: priced_beam.Auction, lane: int, downlink: np.ndarray, power: np.ndarray, covariance: np.ndarray
) -> None:
    """Write a lane's covariance, raised if rounding left a need unmet, and overwrite ``power`` with hᴴQh."""
    cone.read_covariance(auction.cones, lane, auction.unit[lane], covariance)
    scale = 1.0
    for k in range(len(power)):
        received = cone.received_power(covariance, downlink[k])
        scale = max(scale, power[k] / received)
        power[k] = received
    for k in range(len(power)):
        power[k] *= scale
    cone.read_covariance(auction.cones, lane, auction.unit[lane] * scale, covariance)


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
    setting = settings[0]
    for i in range(batch):
        for value in actions[i]:
            if episodes[i].slot < slots and not math.isfinite(value):
                return False
    # Rows whose beam only meets needs, rows where some user bids for more, and how many there are of each.
    groups, sizes, power = np.empty((2, batch), np.int64), np.zeros(2, np.int64), np.empty((batch, 3, count))
    for i in range(batch):
        slot = episodes[i].slot
        if slot < slots:
            state = downlink[i, slot], uplink_gain[i, slot], stock[i, 0], stock[i, 1]
            physics.serve(actions[i], users, setting, episodes[i], *state, bits[i, slot], power[i, 0])
            bidding = int(physics.bid(actions[i], users, setting, slot, stock[i], power[i, 1:]))
            groups[bidding, sizes[bidding]] = i
            sizes[bidding] += 1

    beams, aligned = beam.new_beams(count, antennas), np.empty((count, antennas), np.complex128)
    for first in range(0, sizes[0], WIDTH):
        rows = groups[0, first : min(first + WIDTH, sizes[0])]
        for lane, i in enumerate(rows):
            beam.load(beams, lane, downlink[i, episodes[i].slot], power[i, 0])
        beam.solve(beams, len(rows), beam.TOLERANCE)
        for lane, i in enumerate(rows):
            beam.unload(beams, lane, downlink[i, episodes[i].slot], power[i, 0], covariance[i, episodes[i].slot])
    if sizes[1]:
        auction = priced_beam.new_auction(beams.cones, beams.schur)
        for first in range(0, sizes[1], WIDTH):
            rows = groups[1, first : min(first + WIDTH, sizes[1])]
            for lane in range(WIDTH):
                i = rows[min(lane, len(rows) - 1)]
                priced_beam.load(auction, lane, downlink[i, episodes[i].slot], power[i, 0], power[i, 1], power[i, 2])
            priced_beam.solve(auction, _BID_TOLERANCE)
            for lane, i in enumerate(rows):
                _unload_bids(auction, lane, downlink[i, episodes[i].slot], power[i, 0], covariance[i, episodes[i].slot])

    for i in range(batch):
        episode, slot = episodes[i], episodes[i].slot
        if slot == slots:
            continue
        physics.charge(users, setting, episode, covariance[i, slot], power[i, 0], stock[i, 1])
        episode.slot += 1
        if episode.slot < slots:
            slot += 1
            for k in range(count):
                stock[i, 0, k] += arrivals[i, slot, k]
        if observations.shape[1]:
            seen = downlink[i, slot], uplink_gain[i, slot], arrivals[i, slot], stock[i, 0], stock[i, 1]
            observe(users, setting, episode, *seen, aligned, observations[i])
    return True

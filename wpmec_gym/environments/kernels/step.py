"""Starting and stepping a batch of episodes. The single environment is a batch of one."""

import math

import numpy as np

from wpmec_gym.environments.kernels import beamforming, physics, time_sharing
from wpmec_gym.environments.kernels.batch_state import (
    BATTERY,
    DEMAND_ROWS,
    DUE,
    POWER,
    QUEUE,
    REACH,
    BatchState,
    slot_view,
)
from wpmec_gym.environments.kernels.observations import observe
from wpmec_gym.numerics import beam, cone, priced_beam
from wpmec_gym.numerics.jit import entry, kernel
from wpmec_gym.numerics.lanes import WIDTH


@kernel
def _open_slot(state: BatchState, i: int, aligned: np.ndarray) -> None:
    """Queue the slot's arrivals, sort the queues by age, and observe. The oldest bits were served first."""
    stock, arrivals, slot = state.stock[i], state.arrivals[i], state.episodes[i].slot
    deadline, latest = len(stock) - DUE, min(slot, len(arrivals) - 1)
    for k in range(stock.shape[1]):
        if slot == latest:
            stock[QUEUE, k] += arrivals[slot, k]
        older = stock[QUEUE, k]
        for age in range(deadline):
            bits = older if age == deadline - 1 or age == latest else min(older, arrivals[max(latest - age, 0), k])
            stock[DUE + deadline - 1 - age, k] = bits
            older -= bits
    if state.default_spaces is not None and state.observations.shape[1]:
        observe(slot_view(state, i), arrivals[latest], aligned, state.observations[i])


@entry("the environment's reset")
def begin(state: BatchState, chosen: np.ndarray) -> None:
    """Put the ``chosen`` episodes at their first slot."""
    aligned = np.empty(state.downlink.shape[2:], np.complex128)
    for i in chosen:
        episode = state.episodes[i]
        episode.slot = episode.corrected = 0
        episode.backlog = episode.spent = episode.paid = 0.0
        episode.beam_energy = episode.server_energy = episode.dropped_bits = episode.drop_price = episode.reward = 0.0
        for k in range(len(state.users)):
            state.stock[i, QUEUE, k] = state.stock[i, BATTERY, k] = 0.0
        _open_slot(state, i, aligned)


@kernel
def _gather(marked: np.ndarray, rows: np.ndarray) -> int:
    found = 0
    for i in range(len(marked)):
        if marked[i]:
            rows[found] = i
            found += 1
    return found


@entry("the environment")
def advance(state: BatchState) -> bool:
    """Play one slot of every unfinished episode. Changes nothing, and says so, if an action is not finite."""
    batch, slots, count, antennas = state.downlink.shape
    for i in range(batch):
        for value in state.actions[i]:
            if state.episodes[i].slot < slots and not math.isfinite(value):
                return False
    demand = np.empty((batch, REACH + 1 if state.asked_times is None else DEMAND_ROWS, count))
    marks, rows = np.empty((2, batch), np.bool_), np.empty(batch, np.int64)
    bidding, unsettled = marks[0], marks[1]
    for i in range(batch):
        unsettled[i] = state.episodes[i].slot < slots
        bidding[i] = unsettled[i] and physics.decide(state, i, demand[i])

    beams, scratch = beam.new_beams(count, antennas), np.empty((max(count, antennas), antennas), np.complex128)
    found = _gather(bidding, rows)
    if state.default_spaces is not None and found > 0:
        auction = priced_beam.new_auction(beams.cones, beams.schur)
        for first in range(0, found, WIDTH):
            beamforming.auction_beams(state, rows[first : min(first + WIDTH, found)], demand, auction, unsettled)
    trials = 1 if state.settings[0].half_duplex and not state.settings[0].times_given else 0
    for turn in range(trials + 1):
        found = _gather(unsettled, rows)
        for first in range(0, found, WIDTH):
            chosen = rows[first : min(first + WIDTH, found)]
            beamforming.cheapest_beams(state, chosen, demand, beams, bidding, scratch[:antennas], turn < trials)
        if state.asked_times is not None and turn < trials:
            for i in range(batch):
                slot = state.episodes[i].slot
                bidding[i], unsettled[i] = False, slot < slots
                if unsettled[i]:
                    power = cone.real_trace(state.covariance[i, slot])
                    time_sharing.share_time_again(slot_view(state, i), demand[i], power)

    for i in range(batch):
        episode = state.episodes[i]
        if episode.slot < slots:
            physics.settle(slot_view(state, i), state.covariance[i, episode.slot], demand[i, POWER])
            episode.slot += 1
            _open_slot(state, i, scratch)
    return True

"""The access point's beams for a batch: the cheapest for what users need, with what their bids buy, under its cap."""

import numpy as np

from wpmec_gym.environments.kernels.batch_state import BEAM_CUT, POWER, REACH, WORTH, BatchState
from wpmec_gym.numerics import beam, cone, priced_beam
from wpmec_gym.numerics.jit import kernel
from wpmec_gym.numerics.lanes import WIDTH

_BID_TOLERANCE = 1e-4  # Of the most that a slot's bids could spend.
_CAPPED_TOLERANCE = 1e-9  # A schedule that sits at the cap would otherwise lose work when it is replayed.
_TRIAL_TOLERANCE = 0.03  # A trial beam only shows about how long the final one must charge.


@kernel
def _blend(covariance: np.ndarray, share: float, other: np.ndarray, other_share: float) -> None:
    for i in range(len(covariance)):
        for j in range(len(covariance)):
            kept = covariance[i, j] * share if share > 0.0 else 0j
            covariance[i, j] = kept + other[i, j] * other_share


@kernel
def _receive(covariance: np.ndarray, downlink: np.ndarray, power: np.ndarray) -> None:
    for k in range(len(power)):
        power[k] = max(cone.received_power(covariance, downlink[k]), 0.0)


@kernel
def auction_beams(
    state: BatchState, rows: np.ndarray, demand: np.ndarray, auction: priced_beam.Auction, unsettled: np.ndarray
) -> None:
    """Beams for up to eight rows with bids. POWER becomes what users get, but for rows over the cap: ``unsettled``."""
    for lane in range(WIDTH):
        i = rows[min(lane, len(rows) - 1)]
        downlink = state.downlink[i, state.episodes[i].slot]
        priced_beam.load(auction, lane, downlink, demand[i, POWER], demand[i, WORTH], demand[i, REACH])
    priced_beam.solve(auction, _BID_TOLERANCE)
    for lane, i in enumerate(rows):
        downlink, covariance = state.downlink[i, state.episodes[i].slot], state.covariance[i, state.episodes[i].slot]
        cone.read_covariance(auction.cones, lane, auction.unit[lane], covariance)
        scale = 1.0  # Rounding may have left a need unmet.
        for k in range(len(downlink)):
            scale = max(scale, demand[i, POWER, k] / cone.received_power(covariance, downlink[k]))
        _blend(covariance, scale, covariance, 0.0)
        unsettled[i] = not cone.real_trace(covariance) <= state.episodes[i].beam_cap
        if not unsettled[i]:
            _receive(covariance, downlink, demand[i, POWER])


@kernel
def cheapest_beams(
    state: BatchState,
    rows: np.ndarray,
    demand: np.ndarray,
    beams: beam.Beams,
    bidding: np.ndarray,
    cheapest: np.ndarray,
    trial: bool,
) -> None:
    """The cheapest beams for up to eight rows, scaled down to the cap. POWER becomes what users get.

    Needs come before bids: the beam that ``auction_beams`` left in a ``bidding`` row gets only the room under the cap.
    """
    setting = state.settings[0]
    exact = setting.max_beam_power < np.inf and not setting.flat_action
    for lane, i in enumerate(rows):
        beam.load(beams, lane, state.downlink[i, state.episodes[i].slot], demand[i, POWER])
    beam.solve(beams, len(rows), _TRIAL_TOLERANCE if trial else _CAPPED_TOLERANCE if exact else beam.TOLERANCE)
    for lane, i in enumerate(rows):
        downlink, covariance = state.downlink[i, state.episodes[i].slot], state.covariance[i, state.episodes[i].slot]
        beam.unload(beams, lane, downlink, demand[i, POWER], cheapest)
        needed, sold = cone.real_trace(cheapest), cone.real_trace(covariance) if bidding[i] else 0.0
        cap = state.episodes[i].beam_cap
        share = (cap - needed) / (sold - needed) if needed < cap < sold else 0.0
        _blend(covariance, share, cheapest, cap / needed if needed > cap else 1.0 - share)
        if max(needed, sold) > cap:
            _receive(covariance, downlink, demand[i, POWER])
        if max(needed, sold) > cap * (1.0 + 1e-6):
            state.episodes[i].corrected |= BEAM_CUT

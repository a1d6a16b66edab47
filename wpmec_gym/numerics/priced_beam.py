"""The beam when stored energy has a value:

    min tr Q − Σₖ worthₖ·reachₖ·log(surplusₖ + reachₖ)   subject to   hₖᴴQhₖ = needₖ + surplusₖ,  surplus ≥ 0,  Q ⪰ 0.

A user values its first spare joule at ``worth``, and half as much once it holds ``reach`` more. The method
is that of the environment's beam, with each price split in two: one part for the need, one for the value.
"""

import math
from typing import NamedTuple

import numpy as np

from wpmec_gym.numerics import cone
from wpmec_gym.numerics.jit import allocating, entry, kernel
from wpmec_gym.numerics.lanes import WIDTH, Lanes, fill, get_lane, if_positive, largest, maximum, real_lanes, with_lane
from wpmec_gym.numerics.matrices import real_cholesky, real_solve

# Rows of the working vectors. A price is FORCED + VALUED, and BUDGET is worth·reach.
NEED, BUDGET, REACH, SURPLUS, FORCED, VALUED, HARVEST, GIVE, STEP, SURPLUS_STEP, FORCED_STEP, VALUED_STEP, _ROWS = (
    range(13)
)


class Auction(NamedTuple):
    """Eight problems, with channels scaled to unit length, and the most that could be spent to one."""

    cones: cone.Cones
    vectors: Lanes  # (rows, users), indexed by the names above
    schur: Lanes  # (users, users)
    gain: np.ndarray  # (lanes, users): the channels' squared norms
    unit: np.ndarray  # (lanes,): the tr Q that the scaled problem calls one


@allocating
def new_auction(cones: cone.Cones, schur: Lanes) -> Auction:
    users = len(schur)
    return Auction(cones, real_lanes(1, _ROWS, users)[0], schur, np.zeros((WIDTH, users)), np.zeros(WIDTH))


@kernel
def load(
    auction: Auction, lane: int, channel: np.ndarray, need: np.ndarray, worth: np.ndarray, reach: np.ndarray
) -> None:
    """Pose one lane's problem: ``channel`` is (users, antennas), and the rest (users,)."""
    v, gain, largest_need, budget = auction.vectors, auction.gain[lane], 1e-30, 0.0
    for k in range(len(need)):
        gain[k] = cone.squared_norm(channel[k])
        largest_need = max(largest_need, need[k] / gain[k])
        budget += worth[k] * reach[k]
    auction.unit[lane] = unit = max(largest_need, budget)
    for k in range(len(need)):
        cone.set_channel(auction.cones, 0, lane, k, channel[k], 1.0 / math.sqrt(gain[k]))
        v[NEED, k] = with_lane(v[NEED, k], lane, need[k] / (gain[k] * unit))
        v[REACH, k] = with_lane(v[REACH, k], lane, reach[k] / (gain[k] * unit))
        v[BUDGET, k] = with_lane(v[BUDGET, k], lane, worth[k] * reach[k] / unit)


@kernel
def _factor(cones: cone.Cones, v: Lanes, schur: Lanes) -> Lanes:
    """Factor the Newton system, with GIVE = −d surplus / d price. Returns the distance from optimality."""
    gap = cone.linearise(cones, 0, v[HARVEST], schur)
    for k in range(v.shape[1]):
        held = v[SURPLUS, k] + v[REACH, k]
        v[GIVE, k] = 1.0 / (v[FORCED, k] / v[SURPLUS, k] + v[VALUED, k] / held)
        schur[k, k] += v[GIVE, k]
        miss = v[VALUED, k] * held - v[BUDGET, k]
        gap += v[FORCED, k] * v[SURPLUS, k] + maximum(miss, -miss)
    real_cholesky(schur)
    return gap


@kernel
def _direction(cones: cone.Cones, v: Lanes, schur: Lanes, target: Lanes, aimed: bool) -> tuple[Lanes, Lanes]:
    """The predictor, or if ``aimed`` the corrector. Returns the primal and dual shrink rates."""
    second_order = 1.0 if aimed else 0.0
    if aimed:
        cone.aim(cones, 0, target, 1.0, v[STEP])
    for k in range(v.shape[1]):
        cross, held = v[SURPLUS_STEP, k] * second_order, v[SURPLUS, k] + v[REACH, k]
        v[FORCED_STEP, k] = (target - cross * v[FORCED_STEP, k]) / v[SURPLUS, k] - v[FORCED, k]
        v[VALUED_STEP, k] = (target + v[BUDGET, k] - cross * v[VALUED_STEP, k]) / held - v[VALUED, k]
        v[SURPLUS_STEP, k] = (v[FORCED_STEP, k] + v[VALUED_STEP, k]) * v[GIVE, k]
        harvest = v[HARVEST, k] + v[STEP, k] if aimed else fill(0.0)
        v[STEP, k] = v[SURPLUS_STEP, k] + v[SURPLUS, k] + v[NEED, k] - harvest
    real_solve(schur, v[STEP])
    cone.follow(cones, 0, v[STEP], aimed)
    primal_rate, dual_rate = cone.shrink_rates(cones, 0) if aimed else cone.predictor_rates(cones, 0)
    for k in range(v.shape[1]):
        v[SURPLUS_STEP, k] -= v[STEP, k] * v[GIVE, k]
        v[FORCED_STEP, k] -= v[FORCED, k] * v[SURPLUS_STEP, k] / v[SURPLUS, k]
        v[VALUED_STEP, k] -= v[VALUED, k] * v[SURPLUS_STEP, k] / (v[SURPLUS, k] + v[REACH, k])
        primal_rate = maximum(primal_rate, -v[SURPLUS_STEP, k] / v[SURPLUS, k])
        dual_rate = maximum(dual_rate, maximum(-v[FORCED_STEP, k] / v[FORCED, k], -v[VALUED_STEP, k] / v[VALUED, k]))
    return primal_rate, dual_rate


@kernel
def solve(auction: Auction, tolerance: float) -> None:
    """Solve all eight lanes, to within ``tolerance`` of their units."""
    cones, v, schur = auction.cones, auction.vectors, auction.schur
    users, antennas = cones.products.shape
    for k in range(users):
        v[SURPLUS, k] = 2.0 - v[NEED, k]
        v[FORCED, k], v[VALUED, k] = 0.45 / users / v[SURPLUS, k], 0.45 / users / (v[SURPLUS, k] + v[REACH, k])
        v[STEP, k] = v[FORCED, k] + v[VALUED, k]
    cone.start(cones, 0, fill(2.0), v[STEP])
    for _ in range(60):
        gap = _factor(cones, v, schur)
        pending = gap - tolerance
        if not largest(pending) > 0.0:
            break
        primal_rate, dual_rate = _direction(cones, v, schur, fill(0.0), False)
        left = 1.0 - 1.0 / maximum(maximum(primal_rate, dual_rate), 1.0)
        target = maximum(left * left * gap, 0.6 * tolerance) * (1.0 / (2 * users + antennas))
        primal_rate, dual_rate = _direction(cones, v, schur, target, True)
        primal_length = if_positive(pending, 0.92 / maximum(primal_rate, 0.92), 0.0)
        dual_length = if_positive(pending, 0.92 / maximum(dual_rate, 0.92), 0.0)
        cone.advance(cones, 0, primal_length, dual_length)
        for k in range(users):
            v[SURPLUS, k] += primal_length * v[SURPLUS_STEP, k]
            v[FORCED, k] += dual_length * v[FORCED_STEP, k]
            v[VALUED, k] += dual_length * v[VALUED_STEP, k]
    cone.unscale(cones, 0)


@entry("the priced beam")
def priced_beams(
    channel: np.ndarray, bids: np.ndarray, tolerance: float, out: np.ndarray, cost: np.ndarray, response: np.ndarray
) -> None:
    """Solve a batch. ``bids`` is (3, batch, users): need, worth and reach.

    Writes tr Q into ``cost``, and surplus, price and −d surplus / d price into ``out``, (3, batch, users).
    ``response``, (batch, users, users) or empty, gets d price / d need.
    """
    count, users, antennas = channel.shape
    auction = new_auction(cone.new_cones(1, users, antennas), real_lanes(1, users, users)[0])
    cones, v, schur, gain, unit = auction
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            i = min(first + lane, count - 1)
            load(auction, lane, channel[i], bids[0, i], bids[1, i], bids[2, i])
        solve(auction, tolerance)
        for lane in range(min(WIDTH, count - first)):
            i = first + lane
            cost[i] = 0.0
            for m in range(antennas):
                cost[i] += get_lane(cones.scratch[0, m, m].real, lane) * unit[lane]
            for k in range(users):
                out[0, i, k] = get_lane(v[SURPLUS, k], lane) * gain[lane, k] * unit[lane]
                out[1, i, k] = get_lane(v[FORCED, k] + v[VALUED, k], lane) / gain[lane, k]
                out[2, i, k] = get_lane(v[GIVE, k], lane) * gain[lane, k] ** 2 * unit[lane]
        for column in range(response.shape[2]):
            for k in range(users):
                v[STEP, k] = fill(1.0 if k == column else 0.0)
            real_solve(schur, v[STEP])
            for lane in range(min(WIDTH, count - first)):
                for k in range(users):
                    scale = gain[lane, k] * gain[lane, column] * unit[lane]
                    response[first + lane, column, k] = get_lane(v[STEP, k], lane) / scale

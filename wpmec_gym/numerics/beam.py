"""The cheapest covariance: min tr Q subject to hₖᴴQhₖ ≥ powerₖ for every user, and Q ⪰ 0.

A feasible primal-dual interior-point method with Mehrotra's corrector, on eight problems at once.
Channels are scaled to unit length and the largest demand to one.
"""

import math
from typing import NamedTuple

import numpy as np

from wpmec_gym.numerics import cone
from wpmec_gym.numerics.jit import allocating, kernel
from wpmec_gym.numerics.lanes import WIDTH, Lanes, fill, if_positive, largest, maximum, real_lanes, with_lane
from wpmec_gym.numerics.matrices import real_cholesky, real_solve

TOLERANCE = 1e-6  # Relative distance of tr Q from its minimum.
MAX_ITERATIONS = 60
# With more tight demands than Q has entries, the Newton system turns singular just past the usual tolerance.
_DAMPING = 1e-13
DEMAND, PRICE, SURPLUS, HARVEST, PRICE_STEP, SURPLUS_STEP, CENTRING, _VECTORS = range(8)


class Beams(NamedTuple):
    cones: cone.Cones
    vectors: Lanes  # (7, users), indexed by the names above
    schur: Lanes  # (users, users)
    unit: np.ndarray  # (lanes,): the watts of tr Q that the scaled problem calls one


@allocating
def new_beams(users: int, antennas: int) -> Beams:
    vectors, schur = real_lanes(1, _VECTORS, users)[0], real_lanes(1, users, users)[0]
    return Beams(cone.new_cones(1, users, antennas), vectors, schur, np.zeros(WIDTH))


@kernel
def load(beams: Beams, lane: int, downlink: np.ndarray, power: np.ndarray) -> None:
    """Pose one lane's problem: ``downlink`` is (users, antennas) and ``power`` (users,) in watts."""
    unit = 0.0
    for k in range(len(power)):
        unit = max(unit, power[k] / cone.squared_norm(downlink[k]))
    beams.unit[lane] = unit
    for k in range(len(power)):
        gain = cone.squared_norm(downlink[k])
        cone.set_channel(beams.cones, 0, lane, k, downlink[k], 1.0 / math.sqrt(gain))
        demand = power[k] / gain / unit if unit > 0.0 else 0.0
        beams.vectors[DEMAND, k] = with_lane(beams.vectors[DEMAND, k], lane, demand)


@kernel
def _factor(beams: Beams, damping: float) -> tuple[Lanes, Lanes]:
    """Factor the Newton system in the prices. Returns the duality gap and the dual objective."""
    v = beams.vectors
    gap, bound = cone.linearise(beams.cones, 0, v[HARVEST], beams.schur), fill(0.0)
    for k in range(v.shape[1]):
        beams.schur[k, k] += damping * beams.schur[k, k] + v[SURPLUS, k] / v[PRICE, k]
        gap += v[SURPLUS, k] * v[PRICE, k]
        bound += v[DEMAND, k] * v[PRICE, k]
    real_cholesky(beams.schur)
    return gap, bound


@kernel
def _direction(beams: Beams, aimed: bool) -> tuple[Lanes, Lanes, Lanes]:
    """Solve for the step from its right side in PRICE_STEP. Returns its second-order gap and shrink rates."""
    v = beams.vectors
    real_solve(beams.schur, v[PRICE_STEP])
    cross = cone.follow(beams.cones, 0, v[PRICE_STEP], aimed)
    if aimed:
        primal_rate, dual_rate = cone.shrink_rates(beams.cones, 0)
    else:
        primal_rate, dual_rate = cone.predictor_rates(beams.cones, 0)
    for k in range(v.shape[1]):
        relative = v[PRICE_STEP, k] / v[PRICE, k]
        v[SURPLUS_STEP, k] = v[CENTRING, k] - v[SURPLUS, k] * (1.0 + relative)
        cross += v[SURPLUS_STEP, k] * v[PRICE_STEP, k]
        primal_rate = maximum(primal_rate, -v[SURPLUS_STEP, k] / v[SURPLUS, k])
        dual_rate = maximum(dual_rate, -relative)
    return cross, primal_rate, dual_rate


@kernel
def _start(beams: Beams) -> Lanes:
    """A strictly feasible point. Returns a number that is positive in the lanes with some demand."""
    v, total = beams.vectors, fill(0.0)
    users = v.shape[1]
    for k in range(users):
        total += v[DEMAND, k]
    for k in range(users):
        v[PRICE, k] = 0.9 * (v[DEMAND, k] + 0.1) / (total + 0.1 * users)
        v[SURPLUS, k] = 1.2 - v[DEMAND, k]
    cone.start(beams.cones, 0, fill(1.2), v[PRICE])
    return total


@kernel
def solve(beams: Beams, lanes: int, tolerance: float) -> None:
    """Solve the first ``lanes``. A lane that has converged stands still while the others finish."""
    v, cones, block = beams.vectors, beams.cones, 0
    users, antennas = cones.products.shape
    pending, damping = _start(beams), _DAMPING if tolerance < TOLERANCE else 0.0
    for lane in range(lanes, WIDTH):
        pending = with_lane(pending, lane, 0.0)
    for _ in range(MAX_ITERATIONS):
        gap, bound = _factor(beams, damping)
        pending = if_positive(pending, gap - tolerance * bound, 0.0)
        if not largest(pending) > 0.0:
            break
        for k in range(users):
            v[CENTRING, k] = fill(0.0)
            v[PRICE_STEP, k] = v[DEMAND, k]
        cross, primal_rate, dual_rate = _direction(beams, False)
        length = 1.0 / maximum(maximum(primal_rate, dual_rate), 1.0)
        left = maximum(1.0 - length + length * length * cross / gap, 0.0)
        target = maximum(left * left * gap, 0.2 * tolerance * bound) * (1.0 / (users + antennas))
        for k in range(users):
            v[CENTRING, k] = (target - v[SURPLUS_STEP, k] * v[PRICE_STEP, k]) / v[PRICE, k]
        cone.aim(cones, block, target, 1.0, v[PRICE_STEP])
        for k in range(users):
            v[PRICE_STEP, k] = v[CENTRING, k] + v[DEMAND, k] - v[HARVEST, k] - v[PRICE_STEP, k]
        _, primal_rate, dual_rate = _direction(beams, True)
        reach = 0.9 + 0.09 / maximum(maximum(primal_rate, dual_rate), 1.0)
        primal_length = if_positive(pending, reach / maximum(primal_rate, reach), 0.0)
        dual_length = if_positive(pending, reach / maximum(dual_rate, reach), 0.0)
        cone.advance(cones, block, primal_length, dual_length)
        for k in range(users):
            v[SURPLUS, k] += primal_length * v[SURPLUS_STEP, k]
            v[PRICE, k] += dual_length * v[PRICE_STEP, k]
    cone.unscale(cones, block)


@kernel
def unload(beams: Beams, lane: int, downlink: np.ndarray, power: np.ndarray, covariance: np.ndarray) -> None:
    """Write a lane's covariance, scaled to meet its tightest demand, and overwrite ``power`` with hᴴQh."""
    cone.read_covariance(beams.cones, lane, beams.unit[lane], covariance)
    if beams.unit[lane] == 0.0:
        return
    scale = 0.0
    for k in range(len(power)):
        received = cone.received_power(covariance, downlink[k])
        scale = max(scale, power[k] / received)
        power[k] = received
    for k in range(len(power)):
        power[k] *= scale
    cone.read_covariance(beams.cones, lane, beams.unit[lane] * scale, covariance)

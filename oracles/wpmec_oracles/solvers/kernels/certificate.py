"""From any approximate solution to a proof: a feasible schedule above the optimum, and a dual bound below it.

Nothing here trusts the solver that found the point.
"""

import math
from typing import NamedTuple

import numpy as np

from wpmec_gym.numerics import entry, inlined, kernel, squared_norm
from wpmec_oracles.solvers.kernels.balances import has_bits, new_shape, saturation_slope
from wpmec_oracles.solvers.kernels.dual import dual_bound
from wpmec_oracles.solvers.kernels.layout import (
    BACKLOG,
    BATTERY,
    BEAM_PRICE,
    QUEUE,
    SERVER,
    Answer,
    Problem,
    Shape,
    cap_of,
    is_limited,
    received_at,
    received_price_at,
    shares_time,
)
from wpmec_oracles.solvers.kernels.repair import repair_schedule
from wpmec_oracles.solvers.kernels.residuals import expect


class Proof(NamedTuple):
    """Expected joules, and bits, of a feasible schedule, and a bound that no cost is below."""

    energy: float
    dropped_bits: float
    drop_charge: float
    cost: float
    bound: float


@kernel
def is_dual_feasible(channel: np.ndarray, price: np.ndarray, scale: float, matrix: np.ndarray) -> bool:
    """(13a) at the energy prices times ``scale``, by Cholesky's factorisation, with a margin for its rounding."""
    users, antennas = channel.shape
    for j in range(antennas):
        for i in range(j, antennas):
            value = (1.0 - 1e-13 if i == j else 0.0) + 0j
            for k in range(users):
                value -= (scale * price[k]) * (channel[k, i] * channel[k, j].conjugate())
            for m in range(j):
                value -= matrix[i, m] * matrix[j, m].conjugate()
            if i == j and not value.real > 0.0:
                return False
            matrix[i, j] = 1.0 / math.sqrt(value.real) + 0j if i == j else value * matrix[j, j].real
    return True


@inlined
def _in_order(problem: Problem, shape: Shape, node: int, stock: int, price: float, ahead: float) -> float:
    """A price of bits that is not negative, and at most the next slot's if any number of bits may wait."""
    price = max(price, 0.0)
    return min(price, ahead) if shape.free[node, stock] and cap_of(problem, node, stock) == np.inf else price


@kernel
def _order_prices(problem: Problem, shape: Shape, answer: Answer, node: int, ahead: np.ndarray, cost: float) -> None:
    """Make one node's prices satisfy (14b) to (14d), or what the limits leave of them.

    The bound multiplies a limit by its price. So for a limit far out of reach, even a price that is only noise must go.
    """
    users, primal, price = len(problem.local_cost), answer.primal[node], answer.price[node]
    for k in range(users):
        capacity = cap_of(problem, node, BATTERY * users + k)
        idle = capacity > 2.0 * primal[BATTERY * users + k] and shape.weight[node] * capacity * ahead[k] > cost
        price[k] = max(price[k], max(shape.carry * ahead[k] if idle or capacity == np.inf else 0.0, 1e-200))
        task = min(price[users + k], problem.user_drop_cost[k]) if has_bits(shape, node, k, users) else 0.0
        price[users + k] = _in_order(problem, shape, node, QUEUE * users + k, task, ahead[users + k])
        if is_limited(problem):
            most = 2.0 * primal[received_at(users, k)]
            if shares_time(problem) and problem.sharing.half_duplex:  # A short charge says little of its power.
                most = 2.0 * problem.beam_cap * squared_norm(problem.channel[node, k])
            least, received = price[k] * saturation_slope(most, problem.saturation[k]), received_price_at(users, k)
            price[received] = min(max(price[received], least), price[k])
    scarce = problem.server_cost > 0.0 or 2.0 * primal[SERVER] > cap_of(problem, node, SERVER)
    server = min(price[-1] * shape.free[node, SERVER] * scarce, problem.drop_cost)
    price[-1] = _in_order(problem, shape, node, BACKLOG, server, ahead[-1])
    if is_limited(problem):
        price[BEAM_PRICE] = max(price[BEAM_PRICE], 0.0) if problem.beam_cap < np.inf else 0.0


@kernel
def _repair_prices(
    problem: Problem, shape: Shape, answer: Answer, cost: float, expected: np.ndarray, matrix: np.ndarray
) -> None:
    """Make the prices dual feasible, and leave the children's means in ``expected``."""
    (nodes, users), price, limited = problem.arrivals.shape, answer.price, is_limited(problem)
    for node in range(nodes):
        for j in range(price.shape[1]):
            expected[node, j] = 0.0
    for node in range(nodes - 1, -1, -1):
        _order_prices(problem, shape, answer, node, expected[node], cost)
        if node:
            for j in range(price.shape[1]):
                expected[problem.parent[node], j] += problem.branch[node] * price[node, j]
    scale, cut, received = 1.0, 1e-13, received_price_at(users, 0) if limited else 0
    for node in range(nodes):
        beam = 1.0 + price[node, BEAM_PRICE] if limited else 1.0
        while scale > 0.0 and not is_dual_feasible(problem.channel[node], price[node, received:], scale / beam, matrix):
            scale, cut = max(1.0 - cut, 0.0), 1.5 * cut
    for node in range(nodes):
        for k in range(users):
            price[node, k] *= scale
            if limited:
                price[node, received + k] *= scale
    expect(problem, price, expected)


@kernel
def prove(problem: Problem, shape: Shape, answer: Answer, expected: np.ndarray, matrix: np.ndarray) -> Proof:
    """Repair an answer in place. The last two arguments are scratch space, shaped as the prices and as a covariance."""
    energy, dropped, charge = repair_schedule(problem, shape, answer)
    _repair_prices(problem, shape, answer, energy + charge, expected, matrix)
    return Proof(energy, dropped, charge, energy + charge, dual_bound(problem, shape, answer.price, expected))


@entry("the certificate")
def certify(problem: Problem, answer: Answer, expected: np.ndarray, matrix: np.ndarray) -> Proof:
    """``prove``, for another solver's answer."""
    return prove(problem, new_shape(problem), answer, expected, matrix)

"""From any approximate solution to a proof: a feasible schedule above the optimum, and a dual bound below it.

Nothing here trusts the solver that found the point.
"""

import math
from typing import NamedTuple

import numpy as np

from wpmec_gym.numerics import entry, inlined, kernel
from wpmec_oracles.solvers.kernels.balances import drop_charge, has_bits, new_shape, saturation_slope
from wpmec_oracles.solvers.kernels.layout import (
    BACKLOG,
    BATTERY,
    BEAM_PRICE,
    LOCAL,
    OFFLOAD,
    QUEUE,
    RECEIVED,
    SERVER,
    Answer,
    Problem,
    Shape,
    cap_of,
    is_limited,
)
from wpmec_oracles.solvers.kernels.repair import repair_schedule
from wpmec_oracles.solvers.kernels.residuals import expect


class Proof(NamedTuple):
    """Expected joules, and bits, of a feasible schedule, and a bound that no cost is below."""

    energy: float
    dropped_bits: float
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
    """A price of bits between zero and the drop cost, and at most the next slot's if any number of bits may wait."""
    price = min(max(price, 0.0), problem.drop_cost)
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
        task = price[users + k] if has_bits(shape, node, k, users) else 0.0
        price[users + k] = _in_order(problem, shape, node, QUEUE * users + k, task, ahead[users + k])
        if is_limited(problem):
            least = price[k] * saturation_slope(2.0 * primal[RECEIVED * users + k], problem.saturation[k])
            price[2 * users + k] = min(max(price[2 * users + k], least), price[k])
    scarce = problem.server_cost > 0.0 or 2.0 * primal[SERVER] > cap_of(problem, node, SERVER)
    price[-1] = _in_order(problem, shape, node, BACKLOG, price[-1] * shape.free[node, SERVER] * scarce, ahead[-1])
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
    scale, cut, received = 1.0, 1e-13, 2 * users if limited else 0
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
def best_cubic_bits(cost: float, price: float) -> float:
    """(19) and (20): the bits that minimise cost·bits³ − price·bits."""
    return math.sqrt(price / (3.0 * cost)) if price > 0.0 else 0.0


@kernel
def best_offload_bits(cost: float, rate: float, price: float) -> float:
    """(21): the bits that minimise cost·(exp(rate·bits) − 1) − price·bits."""
    return math.log(price / (cost * rate)) / rate if price > cost * rate else 0.0


@inlined
def _cubic_gain(cost: float, price: float, cap: float) -> float:
    """The most that price·bits − cost·bits³ can be."""
    bits = min(best_cubic_bits(cost, price), cap)
    return bits * (price - cost * bits * bits)


@inlined
def _stock_gain(problem: Problem, shape: Shape, node: int, stock: int, gain: float) -> float:
    """What a full stock gains from a price that is out of order. The prices leave none for a stock without a cap."""
    cap = cap_of(problem, node, stock)
    return cap * gain if shape.free[node, stock] and gain > 0.0 and cap < np.inf else 0.0


@kernel
def _limits_gain(problem: Problem, shape: Shape, node: int, price: np.ndarray, ahead: np.ndarray) -> float:
    """The terms that limits take from the dual function at one node."""
    users = len(problem.local_cost)
    total = problem.beam_cap * price[BEAM_PRICE] if price[BEAM_PRICE] > 0.0 else 0.0
    for k in range(users):
        stored, received = price[k], price[2 * users + k]
        total += _stock_gain(problem, shape, node, BATTERY * users + k, ahead[k] - stored)
        total += _stock_gain(problem, shape, node, QUEUE * users + k, price[users + k] - ahead[users + k])
        if stored > received:
            total += problem.saturation[k] * ((stored - received) / (math.sqrt(stored) + math.sqrt(received))) ** 2
    return total


@kernel
def _dual_bound(problem: Problem, shape: Shape, price: np.ndarray, expected: np.ndarray) -> float:
    """The dual function (12) at feasible prices, less a bound on the rounding of its sum."""
    nodes, users = problem.arrivals.shape
    total = size = price[0, -1] * problem.backlog
    for node in range(nodes):
        gained, lost = 0.0, _cubic_gain(problem.server_cost, price[node, -1], cap_of(problem, node, SERVER))
        for k in range(users):
            energy_price, task_price = price[node, k], price[node, users + k]
            local, offload = LOCAL * users + k, OFFLOAD * users + k
            gained += task_price * problem.arrivals[node, k] + energy_price * max(problem.demand[node, k], 0.0)
            lost += energy_price * max(-problem.demand[node, k], 0.0)
            if shape.free[node, local]:
                lost += _cubic_gain(energy_price * problem.local_cost[k], task_price, cap_of(problem, node, local))
            if shape.free[node, offload]:
                cost, margin = energy_price * problem.offload_cost[node, k], task_price - expected[node, -1]
                bits = min(best_offload_bits(cost, problem.offload_rate, margin), cap_of(problem, node, offload))
                lost += margin * bits - cost * math.expm1(problem.offload_rate * bits)
        if is_limited(problem):
            lost += _limits_gain(problem, shape, node, price[node], expected[node])
        total += shape.weight[node] * (gained - lost)
        size += shape.weight[node] * (gained + lost)
    bound = total - 1e-13 * size
    return bound if bound > 0.0 else 0.0  # No schedule costs less than nothing.


@kernel
def prove(problem: Problem, shape: Shape, answer: Answer, expected: np.ndarray, matrix: np.ndarray) -> Proof:
    """Repair an answer in place. The last two arguments are scratch space, shaped as the prices and as a covariance."""
    energy, dropped = repair_schedule(problem, shape, answer)
    cost = energy + drop_charge(problem, dropped)
    _repair_prices(problem, shape, answer, cost, expected, matrix)
    return Proof(energy, dropped, cost, _dual_bound(problem, shape, answer.price, expected))


@entry("the certificate")
def certify(problem: Problem, answer: Answer, expected: np.ndarray, matrix: np.ndarray) -> Proof:
    """``prove``, for another solver's answer."""
    return prove(problem, new_shape(problem), answer, expected, matrix)

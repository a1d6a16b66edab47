"""From any approximate solution to a proof: a feasible schedule above the optimum, and a dual bound below it.

Nothing here trusts the solver that found the point.
"""

import math
from typing import NamedTuple

import numpy as np

from wpmec_gym.numerics import allocating, entry, kernel, received_power, squared_norm
from wpmec_oracles.solvers.kernels.layout import (
    BACKLOG,
    BATTERY,
    LOCAL,
    MYOPIC,
    OFFLOAD,
    QUEUE,
    SERVER,
    Problem,
    Shape,
    zeros,
)
from wpmec_oracles.solvers.kernels.residuals import expect
from wpmec_oracles.solvers.kernels.start import find_shape, incoming_backlog, incoming_queue, work_energy


class Answer(NamedTuple):
    primal: np.ndarray  # (nodes, variables)
    covariance: np.ndarray  # (nodes, antennas, antennas), joules
    price: np.ndarray  # (nodes, equations)


@kernel
def _repair_bits(problem: Problem, shape: Shape, primal: np.ndarray, node: int) -> None:
    """Make (1), (2), (6) and (7) hold at one node."""
    users, free = len(problem.local_cost), shape.free[node]
    for k in range(users):
        queue = incoming_queue(problem, primal, node, k)
        local = max(primal[node, LOCAL * users + k], 0.0) * free[LOCAL * users + k]
        offload = max(primal[node, OFFLOAD * users + k], 0.0) * free[OFFLOAD * users + k]
        rest = queue - local - offload
        if rest < 0.0 or not free[QUEUE * users + k]:
            share = offload / (local + offload) if local + offload > 0.0 else 1.0 - free[LOCAL * users + k]
            local, offload, rest = queue * (1.0 - share), queue * share, 0.0
        primal[node, LOCAL * users + k], primal[node, OFFLOAD * users + k] = local, offload
        primal[node, QUEUE * users + k] = rest
    backlog = incoming_backlog(problem, primal, node)
    primal[node, SERVER] = min(max(primal[node, SERVER], 0.0), backlog) if free[BACKLOG] else backlog
    primal[node, BACKLOG] = backlog - primal[node, SERVER]


@kernel
def repair_schedule(problem: Problem, shape: Shape, answer: Answer) -> float:
    """Make the schedule feasible, with a matched beam for any shortfall in (9). Returns its expected energy.

    The covariances must be positive semidefinite already.
    """
    nodes, users, antennas = problem.channel.shape
    primal, energy = answer.primal, 0.0
    for node in range(nodes):
        _repair_bits(problem, shape, primal, node)
        parent, covariance = problem.parent[node], answer.covariance[node]
        for k in range(users):
            channel = problem.channel[node, k]
            battery = shape.carry * primal[parent, BATTERY * users + k] if parent >= 0 else 0.0
            battery += received_power(covariance, channel) - work_energy(problem, primal, node, k)
            primal[node, BATTERY * users + k] = max(battery, 0.0)
            if not battery >= 0.0:
                scale = -battery / squared_norm(channel) ** 2
                for i in range(antennas):
                    for j in range(antennas):
                        covariance[i, j] += scale * (channel[i] * channel[j].conjugate())
        cost = problem.server_cost * primal[node, SERVER] ** 3
        for m in range(antennas):
            cost += covariance[m, m].real
        energy += shape.weight[node] * cost
    return energy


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


@kernel
def _repair_prices(problem: Problem, shape: Shape, price: np.ndarray, expected: np.ndarray, matrix: np.ndarray) -> None:
    """Make the prices satisfy (14b) to (14d), and leave the children's means in ``expected``."""
    nodes, users = problem.arrivals.shape
    for node in range(nodes):
        for j in range(2 * users + 1):
            expected[node, j] = 0.0
    for node in range(nodes - 1, -1, -1):
        free = shape.free[node]
        for k in range(users):
            price[node, k] = max(price[node, k], max(shape.carry * expected[node, k], 1e-200))
            task = max(price[node, users + k], 0.0) * max(free[LOCAL * users + k], free[OFFLOAD * users + k])
            price[node, users + k] = min(task, expected[node, users + k]) if free[QUEUE * users + k] else task
        server = max(price[node, -1], 0.0) * free[SERVER] if problem.server_cost > 0.0 else 0.0
        price[node, -1] = min(server, expected[node, -1]) if free[BACKLOG] else server
        if node:
            for j in range(2 * users + 1):
                expected[problem.parent[node], j] += problem.branch[node] * price[node, j]
    scale, cut = 1.0, 1e-13
    for node in range(nodes):
        while scale > 0.0 and not is_dual_feasible(problem.channel[node], price[node], scale, matrix):
            scale, cut = max(1.0 - cut, 0.0), 1.5 * cut
    for node in range(nodes):
        for k in range(users):
            price[node, k] *= scale
    expect(problem, price, expected)


@kernel
def best_cubic_bits(cost: float, price: float) -> float:
    """(19) and (20): the bits that minimise cost·bits³ − price·bits."""
    return math.sqrt(price / (3.0 * cost)) if price > 0.0 else 0.0


@kernel
def best_offload_bits(cost: float, rate: float, price: float) -> float:
    """(21): the bits that minimise cost·(exp(rate·bits) − 1) − price·bits."""
    return math.log(price / (cost * rate)) / rate if price > cost * rate else 0.0


@kernel
def dual_bound(problem: Problem, shape: Shape, price: np.ndarray, expected: np.ndarray, matrix: np.ndarray) -> float:
    """The dual function (12) after making the prices feasible, less a bound on the rounding of its sum."""
    _repair_prices(problem, shape, price, expected, matrix)
    nodes, users = problem.arrivals.shape
    total = size = price[0, -1] * problem.backlog
    for node in range(nodes):
        server_price = price[node, -1]
        gained, lost = 0.0, 2.0 / 3.0 * server_price * best_cubic_bits(problem.server_cost, server_price)
        for k in range(users):
            energy_price, task_price = price[node, k], price[node, users + k]
            gained += task_price * problem.arrivals[node, k] + energy_price * max(problem.demand[node, k], 0.0)
            lost += energy_price * max(-problem.demand[node, k], 0.0)
            if shape.free[node, LOCAL * users + k]:
                lost += 2.0 / 3.0 * task_price * best_cubic_bits(energy_price * problem.local_cost[k], task_price)
            if shape.free[node, OFFLOAD * users + k]:
                cost, margin = energy_price * problem.offload_cost[node, k], task_price - expected[node, -1]
                bits = best_offload_bits(cost, problem.offload_rate, margin)
                lost += margin * bits - cost * math.expm1(problem.offload_rate * bits)
        total += shape.weight[node] * (gained - lost)
        size += shape.weight[node] * (gained + lost)
    bound = total - 1e-13 * size
    return bound if bound > 0.0 else 0.0  # No schedule costs less than nothing.


@allocating
def new_shape(problem: Problem) -> Shape:
    nodes, users = problem.arrivals.shape
    columns = zeros(2, nodes)
    shape = Shape(columns[0], columns[1], zeros(nodes, 4 * users + 2), 0.0 if problem.scheme == MYOPIC else 1.0)
    find_shape(problem, shape)
    return shape


@entry("the certificate")
def certify(problem: Problem, answer: Answer, expected: np.ndarray, matrix: np.ndarray) -> tuple[float, float]:
    """Repair another solver's answer in place. Returns its energy and its lower bound."""
    shape = new_shape(problem)
    return repair_schedule(problem, shape, answer), dual_bound(problem, shape, answer.price, expected, matrix)

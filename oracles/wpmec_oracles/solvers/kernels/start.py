"""The variables that must be zero, and a strictly feasible point to start from."""

import math

import numpy as np

from wpmec_gym.numerics import WIDTH, balanced_local_bits, cone, fill, inlined, kernel, with_lane
from wpmec_oracles.solvers.kernels.layout import (
    BACKLOG,
    BATTERY,
    FULL_OFFLOADING,
    LOCAL,
    LOCAL_ONLY,
    MYOPIC,
    OFFLOAD,
    QUEUE,
    SERVER,
    Beams,
    Point,
    Problem,
    Shape,
)

_FIRST_PRODUCT = 0.05  # Of bits and their multipliers, over a node's cost: about that of the batteries.


@inlined
def incoming_backlog(problem: Problem, primal: np.ndarray, node: int) -> float:
    """What the server may compute at a node: the parent's leftover and the parent's offloads."""
    parent, users = problem.parent[node], len(problem.local_cost)
    if parent < 0:
        return problem.backlog
    total = primal[parent, BACKLOG]
    for k in range(users):
        total += primal[parent, OFFLOAD * users + k]
    return total


@inlined
def incoming_queue(problem: Problem, primal: np.ndarray, node: int, k: int) -> float:
    parent = problem.parent[node]
    return problem.arrivals[node, k] + (primal[parent, QUEUE * len(problem.local_cost) + k] if parent >= 0 else 0.0)


@inlined
def work_energy(problem: Problem, primal: np.ndarray, node: int, k: int) -> float:
    """(3) plus (4), plus the fixed demand."""
    local, offload = primal[node, k], primal[node, len(problem.local_cost) + k]
    sending = problem.offload_cost[node, k] * math.expm1(problem.offload_rate * offload)
    return problem.local_cost[k] * local**3 + sending + problem.demand[node, k]


@kernel
def find_shape(problem: Problem, shape: Shape) -> None:
    """Fill in probabilities and depths, and mark the variables that can be positive under the scheme."""
    users, scheme, free = len(problem.local_cost), problem.scheme, shape.free
    for node in range(len(problem.parent) - 1, 0, -1):
        shape.left[problem.parent[node]] = shape.left[node] + 1.0
    for node in range(len(problem.parent)):
        parent, left = problem.parent[node], shape.left[node]
        shape.weight[node] = problem.branch[node] * (shape.weight[parent] if parent >= 0 else 1.0)
        may_wait = left > 0 and scheme != MYOPIC
        for k in range(users):
            free[node, BATTERY * users + k] = 1.0
            if incoming_queue(problem, free, node, k) > 0.0:
                free[node, LOCAL * users + k] = left == 0 or scheme != FULL_OFFLOADING
                free[node, OFFLOAD * users + k] = left > 0 and scheme != LOCAL_ONLY
                free[node, QUEUE * users + k] = may_wait and (left > 1 or scheme != FULL_OFFLOADING)
        if incoming_backlog(problem, free, node) > 0.0:
            free[node, SERVER], free[node, BACKLOG] = 1.0, may_wait


@kernel
def _split(problem: Problem, node: int, k: int, bits: float, server_price: float) -> float:
    """The bits to offload, strictly between none and all, at about equal marginal cost."""
    local_cost, offload_cost, rate = problem.local_cost[k], problem.offload_cost[node, k], problem.offload_rate
    local = balanced_local_bits(bits, local_cost, offload_cost, rate)
    local = max(local, math.sqrt(server_price * cone.squared_norm(problem.channel[node, k]) / (3.0 * local_cost)))
    least = min(min(0.05 * bits, 0.5 / rate), 0.3 * local_cost * bits**3 / (offload_cost * rate))
    return min(max(bits - local, least), (1.0 - 1e-6) * bits)


@kernel
def _pace_bits(problem: Problem, shape: Shape, primal: np.ndarray, coming: np.ndarray) -> None:
    """Spread queues and backlog evenly, always leaving some. ``coming`` is zeroed scratch space."""
    users, free = len(problem.local_cost), shape.free
    for node in range(len(problem.parent) - 1, 0, -1):
        if shape.left[node] > 0:
            for k in range(users):
                coming[problem.parent[node], k] += problem.branch[node] * (coming[node, k] + problem.arrivals[node, k])
    load = problem.backlog
    for k in range(users):
        load += problem.arrivals[0, k] + coming[0, k]
    server_price = 3.0 * problem.server_cost * (load / max(shape.left[0], 1.0)) ** 2
    for node in range(len(problem.parent)):
        left, offloaded = shape.left[node], 0.0
        for k in range(users):
            bits = queue = incoming_queue(problem, primal, node, k)
            offload = 0.0
            both = free[node, LOCAL * users + k] * free[node, OFFLOAD * users + k]
            if free[node, QUEUE * users + k]:
                bits = min((queue + coming[node, k]) / left, 0.8 * queue)
                if both and left == 1:  # The rest must be computed locally, so leave about as much as now.
                    bits = max(bits, _split(problem, node, k, queue, server_price))
            if free[node, OFFLOAD * users + k]:
                offload = _split(problem, node, k, bits, server_price) if both else bits
            primal[node, LOCAL * users + k], primal[node, OFFLOAD * users + k] = bits - offload, offload
            primal[node, QUEUE * users + k] = queue - bits
            offloaded += offload
        server = backlog = incoming_backlog(problem, primal, node)
        if free[node, BACKLOG]:
            server = min((backlog + left * offloaded) / (left + 1.0), 0.8 * backlog)
        primal[node, SERVER], primal[node, BACKLOG] = server, backlog - server


@kernel
def _enough_power(problem: Problem, primal: np.ndarray, node: int, charged: bool) -> float:
    """A multiple of the identity that, as the covariance, more than pays for every user's work.

    If ``charged``, most of the parent's battery goes towards it.
    """
    power, users = 0.0, len(problem.local_cost)
    for k in range(users):
        energy = work_energy(problem, primal, node, k) - min(problem.demand[node, k], 0.0)
        if charged:
            energy -= 0.6 * primal[problem.parent[node], BATTERY * users + k]
        power = max(power, 1.5 * energy / cone.squared_norm(problem.channel[node, k]))
    return power


@kernel
def start(problem: Problem, shape: Shape, point: Point, beams: Beams, scratch: Point) -> float:
    """Fill in the first iterate. Returns its expected cost over the number of nodes: zero if there is nothing to do."""
    nodes, users = problem.arrivals.shape
    primal, price, cones = point.primal, point.price, beams.cones
    _pace_bits(problem, shape, primal, scratch.price)
    cost = 0.0
    for node in range(nodes):
        server = problem.server_cost * primal[node, SERVER] ** 3
        cost += shape.weight[node] * (_enough_power(problem, primal, node, False) + server)
    cost /= nodes
    if not 0.0 < cost < 1e100:
        return cost

    for block in range(len(beams.weight)):
        powers, prices = fill(cost), beams.harvest[block, 2]
        for node in range(block * WIDTH, min(block * WIDTH + WIDTH, nodes)):
            lane, parent, left = node % WIDTH, problem.parent[node], shape.left[node]
            charged = parent >= 0 and shape.carry > 0
            power = max(_enough_power(problem, primal, node, charged), cost / shape.weight[node])
            powers = with_lane(powers, lane, power)
            beams.weight[block] = with_lane(beams.weight[block], lane, shape.weight[node])
            for k in range(users):
                gain = cone.squared_norm(problem.channel[node, k])
                cone.set_channel(cones, block, lane, k, problem.channel[node, k], 1.0)
                battery, price[node, k] = power * gain - work_energy(problem, primal, node, k), 0.9 / (users * gain)
                if charged:  # Prices must fall with time.
                    battery += primal[parent, BATTERY * users + k]
                    price[node, k] = min(price[node, k], price[parent, k] * (1.0 - 1.0 / (left + shape.left[0] + 2.0)))
                    point.dual[parent, BATTERY * users + k] -= problem.branch[node] * price[node, k]
                prices[k] = with_lane(prices[k], lane, price[node, k])
                primal[node, BATTERY * users + k] = battery
            for j in range(primal.shape[1]):
                if shape.free[node, j]:
                    is_battery = BATTERY * users <= j < QUEUE * users
                    point.dual[node, j] = (
                        price[node, j - BATTERY * users]
                        if is_battery
                        else _FIRST_PRODUCT * cost / (shape.weight[node] * primal[node, j])
                    )
        cone.start(cones, block, powers, prices)
    return cost

"""How far a point is from optimal, and the first-order model there."""

import math

import numpy as np

from wpmec_gym.numerics import WIDTH, Lanes, cone, fill, get_lane, kernel
from wpmec_oracles.solvers.kernels import bounds, time_sharing
from wpmec_oracles.solvers.kernels.balances import incoming_backlog, incoming_queue
from wpmec_oracles.solvers.kernels.layout import (
    BACKLOG,
    BATTERY,
    EXPONENT,
    LOCAL,
    OFFLOAD,
    QUEUE,
    SERVER,
    STIFF,
    TIME,
    Beams,
    Model,
    Point,
    Problem,
    Shape,
    is_limited,
    shares_time,
)


@kernel
def lane_sum(values: Lanes) -> float:
    total = 0.0
    for lane in range(WIDTH):
        total += get_lane(values, lane)
    return total


@kernel
def expect(problem: Problem, price: np.ndarray, out: np.ndarray) -> None:
    """Each node's mean of its children's prices; zero at the leaves."""
    for node in range(len(price)):
        for j in range(price.shape[1]):
            out[node, j] = 0.0
    for node in range(1, len(price)):
        parent, branch = problem.parent[node], problem.branch[node]
        for j in range(price.shape[1]):
            out[parent, j] += branch * price[node, j]


@kernel
def linearise_beams(beams: Beams) -> float:
    """Compute the harvests and their derivatives. Returns the cones' share of the duality gap."""
    gap = fill(0.0)
    for block in range(len(beams.weight)):
        gap += beams.weight[block] * cone.linearise(beams.cones, block, beams.harvest[block, 0], beams.schur[block])
    return lane_sum(gap)


@kernel
def linearise(problem: Problem, shape: Shape, point: Point, model: Model) -> float:
    """Fill in the model, with no harvest in the energy residual yet.

    Returns the Lagrangian's value in joules, which tends to the optimum. Under limits the model is whole, harvest
    included, and the value is the point's own cost.
    """
    users, rate = len(problem.local_cost), problem.offload_rate
    primal, price, gradient, stiffness = point.primal, point.price, model.gradient, model.stiffness
    expect(problem, price, model.expected)
    value = 0.0
    for node in range(len(primal)):
        parent, ahead = problem.parent[node], model.expected[node]
        server = primal[node, SERVER]
        cost = problem.server_cost * server**3
        for k in range(users):
            local, offload = primal[node, LOCAL * users + k], primal[node, OFFLOAD * users + k]
            energy_price, task_price = price[node, k], price[node, users + k]
            exponent = primal[node, EXPONENT * users + k] if shares_time(problem) else rate * offload
            sending = problem.offload_cost[node, k] * math.expm1(exponent)
            local_slope = 3.0 * problem.local_cost[k] * local**2
            offload_slope = rate * (sending + problem.offload_cost[node, k])
            curvature = energy_price * rate * offload_slope
            if shares_time(problem):
                whole = model.turns[node, time_sharing.SPEND, k] = sending + problem.sharing.circuit[k]
                sending, curvature = primal[node, TIME * users + k] * whole, 0.0
            spent = problem.local_cost[k] * local**3 + sending + problem.demand[node, k]
            stored = shape.carry * primal[parent, BATTERY * users + k] if parent >= 0 else 0.0
            cost += energy_price * spent
            model.residual[node, k] = stored - spent - primal[node, BATTERY * users + k]
            queue = incoming_queue(problem, primal, node, k)
            model.residual[node, users + k] = queue - local - offload - primal[node, QUEUE * users + k]
            model.slope[node, k], model.slope[node, users + k] = local_slope, offload_slope
            gradient[node, LOCAL * users + k] = energy_price * local_slope - task_price
            gradient[node, OFFLOAD * users + k] = energy_price * offload_slope - task_price + ahead[-1]
            gradient[node, BATTERY * users + k] = energy_price - shape.carry * ahead[k]
            gradient[node, QUEUE * users + k] = ahead[users + k] - task_price
            stiffness[node, LOCAL * users + k] = energy_price * 6.0 * problem.local_cost[k] * local
            stiffness[node, OFFLOAD * users + k] = curvature
            stiffness[node, BATTERY * users + k] = stiffness[node, QUEUE * users + k] = 0.0
        model.residual[node, -1] = incoming_backlog(problem, primal, node) - server - primal[node, BACKLOG]
        gradient[node, SERVER] = 3.0 * problem.server_cost * server**2 - price[node, -1]
        gradient[node, BACKLOG] = ahead[-1] - price[node, -1]
        stiffness[node, SERVER], stiffness[node, BACKLOG] = 6.0 * problem.server_cost * server, 0.0
        for j in range(SERVER, 4 * users):
            barrier = point.dual[node, j] / primal[node, j]
            stiffness[node, j] = stiffness[node, j] + barrier if shape.free[node, j] else STIFF
        value += shape.weight[node] * cost
    if is_limited(problem):
        value = bounds.linearise(problem, shape, point, model)
    if shares_time(problem):
        time_sharing.linearise(problem, shape, point, model)
    return value


@kernel
def add_harvest(beams: Beams, model: Model) -> None:
    for node in range(len(model.residual)):
        for k in range(beams.schur.shape[1]):
            model.residual[node, k] += get_lane(beams.harvest[node // WIDTH, 0, k], node % WIDTH)


@kernel
def errors(shape: Shape, point: Point, model: Model, weights: Point) -> tuple[float, float]:
    """The scalar variables' share of the duality gap, and the residuals' worth at ``weights``, in joules."""
    gap = worth = 0.0
    for node in range(len(point.primal)):
        node_gap = node_worth = 0.0
        for j in range(point.primal.shape[1]):
            node_gap += point.primal[node, j] * point.dual[node, j]
            node_worth += weights.primal[node, j] * abs(model.gradient[node, j] - point.dual[node, j])
        for j in range(point.price.shape[1]):
            node_worth += abs(weights.price[node, j] * model.residual[node, j])
        gap += shape.weight[node] * node_gap
        worth += shape.weight[node] * node_worth
    return gap, worth

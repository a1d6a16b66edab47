"""The terms of a node's balances, and which of its variables can be positive."""

import math

import numpy as np

from wpmec_gym.numerics import allocating, inlined, kernel
from wpmec_oracles.solvers.kernels.layout import (
    BACKLOG,
    BATTERY,
    BEAM_ROOM,
    CHARGING,
    DROP,
    FULL_OFFLOADING,
    IDLE,
    LOCAL,
    LOCAL_ONLY,
    MYOPIC,
    OFFLOAD,
    QUEUE,
    RATE_ROOM,
    ROOM,
    SERVER,
    SERVER_DROP,
    SERVER_ROOM,
    TIME,
    WASTE,
    Problem,
    Shape,
    is_limited,
    shares_time,
    widths,
    zeros,
)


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
    if shares_time(problem):
        time = primal[node, TIME * len(problem.local_cost) + k]
        power = problem.offload_cost[node, k] * math.expm1(problem.offload_rate * offload / time) if offload else 0.0
        sending = time * (power + problem.sharing.circuit[k]) if power < np.inf else np.inf
    else:
        sending = problem.offload_cost[node, k] * math.expm1(problem.offload_rate * offload)
    return problem.local_cost[k] * local**3 + sending + problem.demand[node, k]


@inlined
def dropped_at(problem: Problem, primal: np.ndarray, node: int) -> tuple[float, float]:
    """The bits that the users and the server drop at a node, and what that costs."""
    if not is_limited(problem) or problem.drop_cost == np.inf:
        return 0.0, 0.0
    users, bits = len(problem.local_cost), primal[node, SERVER_DROP]
    charge = problem.drop_cost * bits
    for k in range(users):
        bits += primal[node, DROP * users + k]
        charge += problem.user_drop_cost[k] * primal[node, DROP * users + k]
    return bits, charge


@inlined
def charging_share(problem: Problem, primal: np.ndarray, node: int) -> float:
    """The share of the slot in which the access point may charge. It scales the beam's cap and the saturation."""
    return primal[node, CHARGING * len(problem.local_cost)] if shares_time(problem) else 1.0


@inlined
def band_size(problem: Problem) -> int:
    """How many users take turns on each band."""
    return len(problem.local_cost) if problem.sharing.tdma else 1


@inlined
def saturate(received: float, saturation: float) -> float:
    """The harvest of the energy that a user receives."""
    return received / (1.0 + received / saturation)


@inlined
def saturation_slope(received: float, saturation: float) -> float:
    return 1.0 / (1.0 + received / saturation) ** 2


@inlined
def unsaturate(harvest: float, saturation: float) -> float:
    """The energy that a user must receive for a harvest."""
    return np.inf if harvest >= saturation else harvest / (1.0 - harvest / saturation)


@inlined
def has_bits(shape: Shape, node: int, k: int, users: int) -> bool:
    """Whether a user can hold any bits at a node."""
    free = shape.free[node]
    droppable = len(free) > 4 * users + 2 and free[DROP * users + k] > 0.0
    return droppable or free[LOCAL * users + k] + free[OFFLOAD * users + k] > 0.0


@kernel
def _mark_limits(problem: Problem, shape: Shape, node: int) -> None:
    """Pin what is capped at zero, and free the variables that limits add. Waste replaces a useless battery."""
    users, free, may_drop = len(problem.local_cost), shape.free[node], problem.drop_cost < np.inf
    for k in range(users):
        free[WASTE * users + k], free[BATTERY * users + k] = 1.0, shape.carry * (shape.left[node] > 0)
        free[DROP * users + k] = may_drop and incoming_queue(problem, shape.free, node, k) > 0.0
    for j in range(SERVER, 4 * users):
        free[j] *= problem.cap[node, j] > 0.0
        if j != BACKLOG:  # Its cap is zero or infinite.
            free[SERVER_ROOM if j == SERVER else ROOM * users + j] = free[j] * (problem.cap[node, j] < np.inf)
    free[SERVER_DROP], free[BEAM_ROOM] = free[SERVER] * may_drop, problem.beam_cap < np.inf
    if shares_time(problem):
        free[CHARGING * users] = problem.sharing.half_duplex
        for k in range(users):
            free[TIME * users + k], free[IDLE * users + k] = free[OFFLOAD * users + k], k < users // band_size(problem)
            free[RATE_ROOM * users + k] = free[TIME * users + k] * (problem.sharing.most_rate[node, k] < np.inf)


@kernel
def _find_shape(problem: Problem, shape: Shape) -> None:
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
        if is_limited(problem):
            _mark_limits(problem, shape, node)


@allocating
def new_shape(problem: Problem) -> Shape:
    nodes, users = problem.arrivals.shape
    columns, free = zeros(2, nodes), zeros(nodes, widths(users, is_limited(problem), shares_time(problem))[0])
    shape = Shape(columns[0], columns[1], free, 0.0 if problem.scheme == MYOPIC else 1.0)
    _find_shape(problem, shape)
    return shape

"""The Newton system, solved in time linear in the number of nodes.

Nodes couple only through the state that they hand on: batteries, queues and the server's backlog.
``factor`` goes from the leaves to the root and builds each node's quadratic cost-to-go in that state.
``solve`` repeats the trip for one right side, then walks back down to read off the step.
"""

import math

import numpy as np

from wpmec_gym.numerics import WIDTH, Lanes, fill, get_lane, if_positive, inlined, kernel, with_lane
from wpmec_oracles.solvers.kernels import time_sharing
from wpmec_oracles.solvers.kernels.layout import (
    BACKLOG,
    BATTERY,
    LOCAL,
    OFFLOAD,
    QUEUE,
    SERVER,
    STIFF,
    Beams,
    Model,
    Point,
    Problem,
    Shape,
    Sweep,
    shares_time,
)

# A node's vectors: the cost-to-go's gradient at no change of state, the prices' step at no change of state,
# the change of the state handed on, and two for scratch.
_AHEAD, _OFFSET, _HANDED, _IN, _OUT = range(5)


@kernel
def _invert(matrix: Lanes, floats: np.ndarray, scratch: Lanes, scratch_floats: np.ndarray, damping: float) -> None:
    """Invert a positive definite matrix in place, by the sweep operator.

    Every update is exactly symmetric. Plain Gauss-Jordan is not, and the recursion squares its asymmetry.
    """
    size, parts = matrix.shape
    for i in range(size):
        scratch_floats[_IN, i] = damping * floats[i, i]
        floats[i, i] += scratch_floats[_IN, i]
    for pivot in range(size):
        scale = 1.0 / math.sqrt(max(floats[pivot, pivot], scratch_floats[_IN, pivot]))
        for part in range(parts):
            scratch[_OUT, part] = matrix[pivot, part] * scale
        for part in range(parts):
            row, keep = scratch[_OUT, part], fill(1.0)
            if part == pivot // WIDTH:
                row, keep = with_lane(row, pivot % WIDTH, -scale), with_lane(keep, pivot % WIDTH, 0.0)
            for i in range(size):
                matrix[i, part] = if_positive(keep, matrix[i, part], 0.0) - row * scratch_floats[_OUT, i]
            matrix[pivot, part] = row * scale
    for part in range(parts):
        for i in range(size):
            matrix[i, part] = -matrix[i, part]


@inlined
def _apply(matrix: Lanes, vector: np.ndarray, out: Lanes) -> None:
    """out = matrix·vector, for a symmetric matrix."""
    for part in range(matrix.shape[1]):
        total = fill(0.0)
        for i in range(matrix.shape[0]):
            total += matrix[i, part] * vector[i]
        out[part] = total


@inlined
def _add_work(model: Model, beams: Beams, node: int, matrix: np.ndarray) -> None:
    """Add how the state answers to the prices through the beam, the local bits, the offloads and leaks."""
    users, last = len(matrix) // 2, len(matrix) - 1
    for k in range(users):
        for other in range(k):
            value = get_lane(beams.schur[node // WIDTH, k, other], node % WIDTH)
            matrix[k, other] += value
            matrix[other, k] += value
        local, offload = 1.0 / model.stiffness[node, k], 1.0 / model.stiffness[node, users + k]
        local_slope, offload_slope, task = model.slope[node, k], model.slope[node, users + k], users + k
        beam = get_lane(beams.schur[node // WIDTH, k, k], node % WIDTH)
        matrix[k, k] += beam + local * local_slope**2 + offload * offload_slope**2
        matrix[task, task] += local + offload
        matrix[last, last] += offload
        mixed = local * local_slope + offload * offload_slope
        for i, j, value in ((k, task, mixed), (k, last, -offload * offload_slope), (task, last, -offload)):
            matrix[i, j] += value
            matrix[j, i] += value
    if model.leak is not None:
        for i in range(last):
            matrix[i, i] += model.leak[node, i]


@inlined
def _pass_up(model: Model, sweep: Sweep, node: int, parent: int, branch: float, first: int) -> None:
    """Let the server choose, and add the node's cost-to-go, from state ``first`` on, to its parent's."""
    response, floats, target = sweep.response[node], sweep.response_floats[node], sweep.compliance[parent]
    last = len(floats) - 1
    serving, waiting = model.stiffness[node, SERVER], model.stiffness[node, BACKLOG] + floats[last, last]
    share = 1.0 / (serving + waiting)
    root = math.sqrt(share)
    for part in range(response.shape[1]):
        row, keep = response[last, part] * root, fill(branch)
        if part == last // WIDTH:
            keep = with_lane(keep, last % WIDTH, 0.0)
        for i in range(first, last):
            target[i, part] += (response[i, part] - row * (floats[last, i] * root)) * keep
    target_floats = sweep.compliance_floats[parent]
    for i in range(first, last):
        target_floats[i, last] += branch * floats[last, i] * (serving * share)
        target_floats[last, i] = target_floats[i, last]
        for j in range(first):
            target_floats[i, j] = 0.0
    target_floats[last, last] += branch * waiting * (serving * share)


@kernel
def factor(problem: Problem, shape: Shape, model: Model, beams: Beams, sweep: Sweep, damping: float) -> None:
    nodes, states, parts = sweep.compliance.shape
    users = states // 2
    for node in range(nodes):
        for i in range(states):
            for part in range(parts):
                sweep.compliance[node, i, part] = fill(0.0)
    for node in range(nodes - 1, -1, -1):
        after, scratch = sweep.compliance_floats[node], sweep.vector_floats[0]
        if shape.left[node] == 0:
            for i in range(2 * users):
                after[i, i] = 1.0 / model.stiffness[node, BATTERY * users + i]
            after[states - 1, states - 1] = 1.0 / STIFF
        else:
            for i in range(2 * users):
                after[i, i] += model.stiffness[node, BATTERY * users + i]
            _invert(sweep.compliance[node], after, sweep.vectors[0], scratch, damping)
        for i in range(states):
            for part in range(parts):
                sweep.response[node, i, part] = sweep.compliance[node, i, part]
        _add_work(model, beams, node, sweep.response_floats[node])
        if shares_time(problem):
            time_sharing.add_response(problem, model, node, sweep.response_floats[node], scratch[_IN])
        _invert(sweep.response[node], sweep.response_floats[node], sweep.vectors[0], scratch, damping)
        if node:
            _pass_up(model, sweep, node, problem.parent[node], problem.branch[node], 0 if shape.carry else users)


@kernel
def _backward(problem: Problem, shape: Shape, model: Model, sweep: Sweep) -> None:
    nodes, states, parts = sweep.compliance.shape
    users, last, force, stiffness = states // 2, states - 1, model.force, model.stiffness
    for node in range(nodes):
        for part in range(parts):
            sweep.vectors[node, _AHEAD, part] = fill(0.0)
    for node in range(nodes - 1, -1, -1):
        v, response = sweep.vector_floats[node], sweep.response_floats[node]
        for i in range(2 * users):
            v[_AHEAD, i] -= force[node, BATTERY * users + i]
        _apply(sweep.compliance[node], v[_AHEAD], sweep.vectors[node, _IN])
        for k in range(users):
            local, offload = force[node, k] / stiffness[node, k], force[node, users + k] / stiffness[node, users + k]
            spent = local * model.slope[node, k] + offload * model.slope[node, users + k]
            v[_IN, k] += model.imbalance[node, k] - spent
            v[_IN, users + k] += model.imbalance[node, users + k] - local - offload
            v[_IN, last] += offload
        _apply(sweep.response[node], v[_IN], sweep.vectors[node, _OFFSET])
        if node:
            serving, waiting = stiffness[node, SERVER], stiffness[node, BACKLOG] + response[last, last]
            served = serving * model.imbalance[node, -1] - force[node, SERVER]
            kept = v[_OFFSET, last] - force[node, BACKLOG]
            backlog = (served - kept) / (serving + waiting)
            above, branch = sweep.vector_floats[problem.parent[node], _AHEAD], problem.branch[node]
            for i in range(0 if shape.carry else users, last):
                above[i] += branch * (v[_OFFSET, i] + response[last, i] * backlog)
            above[last] += branch * (waiting * served + serving * kept) / (serving + waiting)


@kernel
def solve(problem: Problem, shape: Shape, model: Model, sweep: Sweep, step: Point) -> None:
    """Fill in the step's primal part and prices, for the right side in the model."""
    _backward(problem, shape, model, sweep)
    nodes, states, _ = sweep.compliance.shape
    users, last, force, stiffness = states // 2, states - 1, model.force, model.stiffness
    for node in range(nodes):
        v, response, parent = sweep.vector_floats[node], sweep.response_floats[node], problem.parent[node]
        kept = v[_OFFSET, last] - force[node, BACKLOG]
        for i in range(states):
            carried = shape.carry if i < users else 1.0
            v[_IN, i] = carried * sweep.vector_floats[parent, _HANDED, i] if node else 0.0
            kept += response[last, i] * v[_IN, i] if i < last else 0.0
        serving, waiting = stiffness[node, SERVER], stiffness[node, BACKLOG] + response[last, last]
        arriving, share = v[_IN, last] + model.imbalance[node, -1], 1.0 / (serving + waiting)
        v[_IN, last] = step.primal[node, BACKLOG] = (serving * arriving - force[node, SERVER] - kept) * share
        step.primal[node, SERVER] = (waiting * arriving + force[node, SERVER] + kept) * share
        step.price[node, -1] = serving * step.primal[node, SERVER] - force[node, SERVER]

        _apply(sweep.response[node], v[_IN], sweep.vectors[node, _OUT])
        for i in range(states):
            v[_OUT, i] += v[_OFFSET, i]
            v[_IN, i] = v[_OUT, i] - v[_AHEAD, i]
        _apply(sweep.compliance[node], v[_IN], sweep.vectors[node, _HANDED])
        for k in range(users):
            energy, task = v[_OUT, k], v[_OUT, users + k]
            local = force[node, k] + model.slope[node, k] * energy + task
            offload = force[node, users + k] + model.slope[node, users + k] * energy + task - v[_OUT, last]
            step.primal[node, LOCAL * users + k] = local / stiffness[node, k]
            step.primal[node, OFFLOAD * users + k] = offload / stiffness[node, users + k]
            step.primal[node, BATTERY * users + k] = v[_HANDED, k]
            step.primal[node, QUEUE * users + k] = v[_HANDED, users + k]
            step.price[node, k], step.price[node, users + k] = -energy, task
        if shares_time(problem):
            time_sharing.respond(problem, model, node, v[_OUT], step.primal[node], v[_IN])
        for j in range(step.primal.shape[1]):
            step.primal[node, j] *= shape.free[node, j]

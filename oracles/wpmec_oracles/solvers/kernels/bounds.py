"""The scalar variables that limits add: the room below each cap, wasted energy and dropped bits.

Each is in one equation of one node. So ``fold`` takes them out of the Newton system, which leaves the system that
there is without limits, and ``unfold`` finds their steps from its solution.
"""

import numpy as np

from wpmec_gym.numerics import inlined, kernel
from wpmec_oracles.solvers.kernels.balances import charging_share, dropped_at, saturate, saturation_slope
from wpmec_oracles.solvers.kernels.layout import (
    BEAM,
    BEAM_PRICE,
    BEAM_ROOM,
    DROP,
    ROOM,
    SERVER,
    SERVER_DROP,
    SERVER_ROOM,
    STIFF,
    WASTE,
    Model,
    Point,
    Problem,
    Shape,
    Workspace,
    received_at,
    received_price_at,
)


@inlined
def _stiffness(shape: Shape, point: Point, node: int, j: int) -> float:
    return point.dual[node, j] / point.primal[node, j] if shape.free[node, j] else STIFF


@inlined
def _add_cap(shape: Shape, point: Point, model: Model, node: int, j: int, room: int) -> None:
    if shape.free[node, room]:
        model.gradient[node, room] = point.dual[node, room]
        model.gradient[node, j] += point.dual[node, room]
        model.stiffness[node, j] += point.dual[node, room] / point.primal[node, room]


@kernel
def linearise(problem: Problem, shape: Shape, point: Point, model: Model) -> float:
    """Add the limits and the harvest to a model that has neither. Returns the point's cost."""
    users, primal, price = len(problem.local_cost), point.primal, point.price
    gradient, stiffness, residual, value = model.gradient, model.stiffness, model.residual, 0.0
    may_drop = problem.drop_cost < np.inf
    for node in range(len(primal)):
        charging = charging_share(problem, primal, node)
        for j in range(4 * users):
            _add_cap(shape, point, model, node, j, ROOM * users + j)
        _add_cap(shape, point, model, node, SERVER, SERVER_ROOM)
        for k in range(users):
            waste, drop, received = WASTE * users + k, DROP * users + k, received_at(users, k)
            energy, saturation = primal[node, received], charging * problem.saturation[k]
            worth = price[node, k] * saturation_slope(energy, saturation)
            residual[node, k] += saturate(energy, saturation) - primal[node, waste]
            residual[node, users + k] -= primal[node, drop]
            drop_cost = problem.user_drop_cost[k] if may_drop else 0.0
            gradient[node, waste], gradient[node, drop] = price[node, k], drop_cost - price[node, users + k]
            gradient[node, received] = price[node, received_price_at(users, k)] - worth
            stiffness[node, received] = 2.0 * worth / (saturation + energy)
            model.leak[node, k] = 1.0 / _stiffness(shape, point, node, waste)
            model.leak[node, users + k] = 1.0 / _stiffness(shape, point, node, drop)
        residual[node, -1] -= primal[node, SERVER_DROP]
        gradient[node, SERVER_DROP] = (problem.drop_cost if may_drop else 0.0) - price[node, -1]
        serving, dropping = stiffness[node, SERVER], _stiffness(shape, point, node, SERVER_DROP)
        model.serving[node, 0], stiffness[node, SERVER_DROP] = serving, dropping
        stiffness[node, SERVER] = 1.0 / (1.0 / serving + 1.0 / dropping)
        if shape.free[node, BEAM_ROOM]:
            residual[node, BEAM_PRICE] = charging * problem.beam_cap - primal[node, BEAM] - primal[node, BEAM_ROOM]
            gradient[node, BEAM_ROOM] = price[node, BEAM_PRICE]
            stiffness[node, BEAM] = _stiffness(shape, point, node, BEAM_ROOM)
        cost = primal[node, BEAM] + problem.server_cost * primal[node, SERVER] ** 3
        value += shape.weight[node] * (cost + dropped_at(problem, primal, node)[1])
    return value


@kernel
def fold(work: Workspace) -> None:
    """Set the imbalances, and move the added variables' forces onto the rest."""
    model, users = work.model, len(work.problem.local_cost)
    force, stiffness = model.force, model.stiffness
    for node in range(len(force)):
        for j in range(4 * users):
            force[node, j] -= force[node, ROOM * users + j]
        for i in range(2 * users):
            model.imbalance[node, i] = model.residual[node, i] - model.leak[node, i] * force[node, WASTE * users + i]
        model.imbalance[node, -1] = model.residual[node, -1]
        model.serving[node, 1] = force[node, SERVER] - force[node, SERVER_ROOM]
        moved = (
            model.serving[node, 1] / model.serving[node, 0] + force[node, SERVER_DROP] / stiffness[node, SERVER_DROP]
        )
        force[node, SERVER] = stiffness[node, SERVER] * moved


@kernel
def unfold(work: Workspace) -> None:
    model, free, users = work.model, work.shape.free, len(work.problem.local_cost)
    force, change, price = model.force, work.step.primal, work.step.price
    for node in range(len(force)):
        for j in range(4 * users):
            change[node, ROOM * users + j] = -change[node, j] * free[node, ROOM * users + j]
        for k in range(users):
            waste, drop = WASTE * users + k, DROP * users + k
            change[node, waste] = model.leak[node, k] * (force[node, waste] - price[node, k])
            dropped = model.leak[node, users + k] * (force[node, drop] + price[node, users + k])
            change[node, drop] = dropped * free[node, drop]
        serving, dropping = model.serving[node, 0], model.stiffness[node, SERVER_DROP]
        both, push = change[node, SERVER], model.serving[node, 1] - force[node, SERVER_DROP]
        change[node, SERVER] = (dropping * both + push) / (serving + dropping)
        change[node, SERVER_DROP] = (serving * both - push) / (serving + dropping) * free[node, SERVER_DROP]
        change[node, SERVER_ROOM] = -change[node, SERVER] * free[node, SERVER_ROOM]

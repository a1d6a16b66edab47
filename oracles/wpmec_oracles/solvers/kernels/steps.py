"""Search directions, and how far to follow them."""

import numpy as np

from wpmec_gym.numerics import WIDTH, cone, fill, get_lane, if_positive, kernel, largest, maximum, with_lane
from wpmec_oracles.solvers.kernels import bounds, harvesting, riccati, time_sharing
from wpmec_oracles.solvers.kernels.balances import incoming_backlog
from wpmec_oracles.solvers.kernels.layout import (
    BACKLOG,
    BATTERY,
    EXPONENT,
    LOCAL,
    OFFLOAD,
    QUEUE,
    SERVER,
    Beams,
    Model,
    Point,
    Problem,
    Shape,
    Workspace,
    is_limited,
    shares_time,
)
from wpmec_oracles.solvers.kernels.residuals import expect, lane_sum


@kernel
def aim(work: Workspace, target: float, correction: float) -> None:
    """Set the right side that aims every complementary product, times its node's probability, at ``target``.

    One target for the bare products would weigh the barrier by probability, and take several times the iterations.

    ``correction`` weighs Mehrotra's second-order term from the direction now in ``step``. A target of zero
    is the predictor. What the dual step will need is parked in ``step.dual``.
    """
    shape, point, model, beams, step = work.shape, work.point, work.model, work.beams, work.step
    for node in range(len(point.primal)):
        own = target / shape.weight[node]
        for j in range(point.primal.shape[1]):
            centring = (own - correction * step.primal[node, j] * step.dual[node, j]) / point.primal[node, j]
            step.dual[node, j] = centring if shape.free[node, j] else 0.0
            model.force[node, j] = centring - model.gradient[node, j] if shape.free[node, j] else 0.0
    for block in range(len(beams.weight)):
        if target > 0.0:
            weight = beams.weight[block]
            cone.aim(beams.cones, block, if_positive(weight, target / weight, 0.0), correction, beams.harvest[block, 1])
        else:
            for k in range(beams.harvest.shape[2]):
                beams.harvest[block, 1, k] = -beams.harvest[block, 0, k]
    if is_limited(work.problem):
        bounds.fold(work)
        harvesting.fold(work)
        if shares_time(work.problem):
            time_sharing.fold(work)
        return
    users = beams.harvest.shape[2]
    for node in range(len(point.primal)):
        for j in range(2 * users + 1):
            aimed = get_lane(beams.harvest[node // WIDTH, 1, j], node % WIDTH) if j < users else 0.0
            model.imbalance[node, j] = model.residual[node, j] + aimed


@kernel
def _add_harvest_response(beams: Beams, users: int, step: Point, length: float, out: np.ndarray) -> None:
    """Add the change of the harvest that a step in the energy prices causes."""
    for node in range(len(out)):
        block, lane = node // WIDTH, node % WIDTH
        for k in range(users):
            change = 0.0
            for other in range(users):
                change += get_lane(beams.schur[block, max(k, other), min(k, other)], lane) * step.price[node, other]
            out[node, k] += length * change


@kernel
def _subtract(problem: Problem, shape: Shape, model: Model, beams: Beams, step: Point) -> None:
    """Take from the Newton system's right side what ``step`` accounts for."""
    users, change, price = len(problem.local_cost), step.primal, step.price
    force, left, ahead = model.force, model.imbalance, model.expected
    expect(problem, price, ahead)
    if shares_time(problem):
        time_sharing.account(model, change)
    for node in range(len(change)):
        for k in range(users):
            energy, task = price[node, k], price[node, users + k]
            local, offload = change[node, k], change[node, users + k]
            force[node, LOCAL * users + k] -= energy * model.slope[node, k] - task
            force[node, OFFLOAD * users + k] -= energy * model.slope[node, users + k] - task + ahead[node, -1]
            force[node, BATTERY * users + k] -= energy - shape.carry * ahead[node, k]
            force[node, QUEUE * users + k] -= ahead[node, users + k] - task
            battery, queue = -change[node, BATTERY * users + k], -change[node, QUEUE * users + k]
            if node:
                battery += shape.carry * change[problem.parent[node], BATTERY * users + k]
                queue += change[problem.parent[node], QUEUE * users + k]
            left[node, k] += battery - model.slope[node, k] * local - model.slope[node, users + k] * offload
            left[node, users + k] += queue - local - offload
        force[node, SERVER] += price[node, -1]
        force[node, BACKLOG] -= ahead[node, -1] - price[node, -1]
        arriving = incoming_backlog(problem, change, node) if node else 0.0
        left[node, -1] += arriving - change[node, SERVER] - change[node, BACKLOG]
        for j in range(SERVER, 4 * users):
            force[node, j] = shape.free[node, j] * (force[node, j] - model.stiffness[node, j] * change[node, j])
    _add_harvest_response(beams, users, step, 1.0, left)
    if is_limited(problem):
        for node in range(len(change)):
            for k in range(users):
                left[node, k] += model.leak[node, k] * price[node, k]
                left[node, users + k] -= model.leak[node, users + k] * price[node, users + k]


@kernel
def find_step(work: Workspace, refinements: int) -> None:
    """Solve the Newton system, then again for what rounding left of it.

    Near the optimum the harvest answers to the prices like one over the gap, which magnifies their errors.
    """
    problem, shape, model, sweep, step, extra = work.problem, work.shape, work.model, work.sweep, work.step, work.trial
    riccati.solve(problem, shape, model, sweep, step)
    for done in range(refinements):
        _subtract(problem, shape, model, work.beams, extra if done else step)
        riccati.solve(problem, shape, model, sweep, extra)
        _move(step.primal, extra.primal, 1.0, step.primal)
        _move(step.price, extra.price, 1.0, step.price)


@kernel
def _gather_prices(beams: Beams, step: Point) -> None:
    """Hand the energy prices' step to the cones."""
    for block in range(len(beams.weight)):
        for k in range(beams.harvest.shape[2]):
            values = fill(0.0)
            for node in range(block * WIDTH, min(block * WIDTH + WIDTH, len(step.price))):
                values = with_lane(values, node % WIDTH, step.price[node, k])
            beams.harvest[block, 2, k] = values


@kernel
def complete(work: Workspace, aimed: bool) -> tuple[float, float, float]:
    """Derive the dual and the cones' steps from the Riccati solution.

    Returns one over the longest step that keeps the point interior, and the duality gap's second-order
    term: all of it, and the cones' part.
    """
    shape, point, beams, step = work.shape, work.point, work.beams, work.step
    if is_limited(work.problem):
        bounds.unfold(work)
        if shares_time(work.problem):
            time_sharing.unfold(work)
        harvesting.unfold(work)
    else:
        _gather_prices(beams, step)
    rate = cross = 0.0
    for node in range(len(point.primal)):
        node_cross = 0.0
        for j in range(point.primal.shape[1]):
            if shape.free[node, j]:
                relative = step.primal[node, j] / point.primal[node, j]
                step.dual[node, j] -= point.dual[node, j] * (1.0 + relative)
                rate = max(rate, max(-relative, -step.dual[node, j] / point.dual[node, j]))
                node_cross += step.primal[node, j] * step.dual[node, j]
        cross += shape.weight[node] * node_cross
    rates = crosses = fill(0.0)
    for block in range(len(beams.weight)):
        crosses += beams.weight[block] * cone.follow(beams.cones, block, beams.harvest[block, 2], aimed)
        primal, dual = cone.shrink_rates(beams.cones, block) if aimed else cone.predictor_rates(beams.cones, block)
        rates = maximum(rates, if_positive(beams.weight[block], maximum(primal, dual), 0.0))
    return max(rate, largest(rates)), cross + lane_sum(crosses), lane_sum(crosses)


@kernel
def exponent_rate(problem: Problem, step: Point) -> float:
    """The largest rise, in a whole step, of an exponent in (4)."""
    users, rise = len(problem.local_cost), 0.0
    for node in range(len(step.primal)):
        for k in range(users):
            rise = max(rise, step.primal[node, (EXPONENT if shares_time(problem) else OFFLOAD) * users + k])
    return rise if shares_time(problem) else rise * problem.offload_rate


@kernel
def _move(origin: np.ndarray, step: np.ndarray, length: float, out: np.ndarray) -> None:
    for node in range(len(origin)):
        for j in range(origin.shape[1]):
            out[node, j] = origin[node, j] + length * step[node, j]


@kernel
def copy(origin: np.ndarray, out: np.ndarray) -> None:
    _move(origin, origin, 0.0, out)


@kernel
def move(problem: Problem, point: Point, step: Point, length: float, trial: Point) -> None:
    _move(point.primal, step.primal, length, trial.primal)
    _move(point.dual, step.dual, length, trial.dual)
    _move(point.price, step.price, length, trial.price)
    if shares_time(problem):
        time_sharing.temper_exponents(len(problem.local_cost), step, length, trial)


@kernel
def foresee_harvest(beams: Beams, step: Point, length: float, model: Model) -> None:
    """Add the harvest after a step to the model's residual."""
    _add_harvest_response(beams, beams.harvest.shape[2], step, length, model.residual)
    for node in range(len(model.residual)):
        for k in range(beams.harvest.shape[2]):
            now, aimed = beams.harvest[node // WIDTH, 0, k], beams.harvest[node // WIDTH, 1, k]
            model.residual[node, k] += get_lane(now + aimed * length, node % WIDTH)


@kernel
def foresee_gap(beams: Beams, length: float) -> float:
    """The cones' gap after a step, less its second-order term."""
    gap = fill(0.0)
    for block in range(len(beams.weight)):
        for m in range(beams.cones.primal.shape[1]):
            trace = beams.cones.primal[block, m, m].real + beams.cones.target[block, m, m].real * length
            gap += beams.weight[block] * trace
    return lane_sum(gap)


@kernel
def move_beams(beams: Beams, length: float) -> None:
    for block in range(len(beams.weight)):
        lengths = if_positive(beams.weight[block], length, 0.0)
        cone.advance(beams.cones, block, lengths, lengths)

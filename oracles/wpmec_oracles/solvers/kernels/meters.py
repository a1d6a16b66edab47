"""Saturation and the beam's cap, which come between the covariance and the energy prices.

The cone is now priced through meters: ρ on each user's received energy, and −π on the trace. With H the cone's
coupling, a step in those prices moves the meters by  dx = aimed + H·dp.  The other side of a meter, which is the
saturation curve or the room below the cap, asks for  dx = wanted + E·(slope·dλ − dp),  with a compliance E that is
huge where there is no limit. Solving these two for dp leaves the harvest as a linear function of dλ alone, as it is
without limits.
"""

from wpmec_gym.numerics import (
    WIDTH,
    Lanes,
    cone,
    fill,
    get_lane,
    if_positive,
    inlined,
    kernel,
    largest,
    pair,
    real_cholesky,
    real_solve,
    with_lane,
)
from wpmec_oracles.solvers.kernels.balances import saturation_slope
from wpmec_oracles.solvers.kernels.layout import BEAM, BEAM_PRICE, BEAM_ROOM, RECEIVED, Meters, Workspace

# A block's vectors. The last two are the right side, wanted − aimed, and scratch space.
_SLOPE, _COMPLIANCE, _AIMED, _RIGHT, _WORK = range(5)
_LEAST_STIFFNESS = 1e-200
_DAMPING = 1e-14  # Of the coupling's diagonal, which keeps it positive semidefinite through rounding.


@inlined
def _set(vector: Lanes, j: int, node: int, value: float) -> None:
    vector[j] = with_lane(vector[j], node % WIDTH, value)


@inlined
def _meter(values: Lanes, j: int, users: int) -> Lanes:
    """A user's own entry of the cone's values, or for the last meter the sum over the antennas."""
    total = values[j]
    if j == users:
        for m in range(users + 1, len(values)):
            total += values[m]
    return total


@inlined
def _moved(meters: Meters, block: int, j: int, prices: Lanes) -> Lanes:
    """Row j of H·dp."""
    total = fill(0.0)
    for i in range(len(prices)):
        total += meters.coupling[block, j, i] * prices[i]
    return total


@kernel
def read(work: Workspace) -> None:
    """Copy the meters into the point."""
    users, primal = len(work.problem.local_cost), work.point.primal
    for node in range(len(primal)):
        for j in range(users + 1):
            values = _meter(work.beams.harvest[node // WIDTH, 0], j, users)
            primal[node, RECEIVED * users + j] = get_lane(values, node % WIDTH)


@kernel
def _couple(schur: Lanes, coupling: Lanes) -> None:
    """Sum the antennas' rows and columns of the cone's lower triangle into one."""
    users = len(coupling) - 1
    for k in range(users):
        for other in range(k + 1):
            coupling[k, other] = coupling[other, k] = schur[k, other]
        total = fill(0.0)
        for m in range(users, len(schur)):
            total += schur[m, k]
        coupling[k, users] = coupling[users, k] = total
    total = fill(0.0)
    for m in range(users, len(schur)):
        total += schur[m, m]
        for other in range(users, m):
            total += 2.0 * schur[m, other]
    coupling[users, users] = total


@kernel
def factor(work: Workspace) -> None:
    """Factor H + E, and overwrite the cone's coupling with how the harvest answers to the energy prices."""
    problem, meters, users = work.problem, work.meters, len(work.problem.local_cost)
    for node in range(len(problem.parent)):
        vectors = meters.vectors[node // WIDTH]
        for j in range(users + 1):
            stiffness = max(work.model.stiffness[node, RECEIVED * users + j], _LEAST_STIFFNESS)
            _set(vectors[_COMPLIANCE], j, node, 1.0 / stiffness)
        for k in range(users):
            received = work.point.primal[node, RECEIVED * users + k]
            _set(vectors[_SLOPE], k, node, saturation_slope(received, problem.saturation[k]))
    for block in range(len(meters.vectors)):
        coupling, matrix, schur = meters.coupling[block], meters.factor[block], work.beams.schur[block]
        slope, compliance, prices = (
            meters.vectors[block, _SLOPE],
            meters.vectors[block, _COMPLIANCE],
            meters.vectors[block, _WORK],
        )
        _couple(schur, coupling)
        for j in range(users + 1):
            for other in range(j):
                matrix[j, other] = coupling[j, other]
            own = if_positive(work.beams.weight[block], compliance[j], 1.0)
            matrix[j, j] = coupling[j, j] * (1.0 + _DAMPING) + own
        real_cholesky(matrix)
        for other in range(users):
            for j in range(users + 1):
                prices[j] = compliance[j] * slope[j] if j == other else fill(0.0)
            real_solve(matrix, prices)
            for k in range(other, users):  # Either side gives dx. The stiffer one gives it without cancellation.
                outside = compliance[k] * ((slope[k] if k == other else fill(0.0)) - prices[k])
                moved = if_positive(coupling[k, k] - compliance[k], outside, _moved(meters, block, k, prices))
                schur[k, other] = slope[k] * moved


@kernel
def fold(work: Workspace) -> None:
    """Add to the energy imbalances what the harvest would do with no step in the energy prices."""
    model, meters, users = work.model, work.meters, len(work.problem.local_cost)
    nodes = len(model.force)
    for block in range(len(meters.vectors)):
        vectors, first = meters.vectors[block], block * WIDTH
        aimed, right, prices = vectors[_AIMED], vectors[_RIGHT], vectors[_WORK]
        for j in range(users + 1):
            pull = missing = fill(0.0)
            for node in range(first, min(first + WIDTH, nodes)):
                value = model.gradient[node, RECEIVED * users + j] if j < users else model.force[node, BEAM_ROOM]
                pull = with_lane(pull, node % WIDTH, value)
                missing = with_lane(missing, node % WIDTH, model.residual[node, 2 * users + j])
            aimed[j] = _meter(work.beams.harvest[block, 1], j, users)
            prices[j] = right[j] = missing - vectors[_COMPLIANCE, j] * pull - aimed[j]
        real_solve(meters.factor[block], prices)
        for k in range(users):
            harvest = vectors[_SLOPE, k] * (aimed[k] + _moved(meters, block, k, prices))
            for node in range(first, min(first + WIDTH, nodes)):
                model.imbalance[node, k] += get_lane(harvest, node % WIDTH)


@kernel
def unfold(work: Workspace) -> None:
    """From the energy prices' step, find those of the meters and their prices, and hand the latter to the cones."""
    model, meters, step, users = work.model, work.meters, work.step, len(work.problem.local_cost)
    nodes, capped = len(model.force), work.shape.free[0, BEAM_ROOM]
    for block in range(len(meters.vectors)):
        vectors, first, cone_prices = meters.vectors[block], block * WIDTH, work.beams.harvest[block, 2]
        prices = vectors[_WORK]
        for j in range(users + 1):
            energy = fill(0.0)
            for node in range(first, min(first + WIDTH, nodes)):
                energy = with_lane(energy, node % WIDTH, step.price[node, j])
            prices[j] = vectors[_RIGHT, j] + vectors[_COMPLIANCE, j] * vectors[_SLOPE, j] * energy
        real_solve(meters.factor[block], prices)
        prices[users] *= capped
        for j in range(len(cone_prices)):
            cone_prices[j] = if_positive(work.beams.weight[block], prices[min(j, users)], 0.0)
        for j in range(users + 1):
            moved = vectors[_AIMED, j] + _moved(meters, block, j, prices)
            for node in range(first, min(first + WIDTH, nodes)):
                step.primal[node, RECEIVED * users + j] = get_lane(moved, node % WIDTH)
                step.price[node, 2 * users + j] = get_lane(prices[j], node % WIDTH)
    for node in range(nodes):
        step.price[node, BEAM_PRICE] *= -1.0
        pushed = model.force[node, BEAM_ROOM] - step.price[node, BEAM_PRICE]
        step.primal[node, BEAM_ROOM] = pushed / model.stiffness[node, BEAM] if capped else 0.0


@kernel
def renew_slack(work: Workspace) -> None:
    """Compute S anew from the prices where the cap's price is high, while S is still far from singular.

    The cones follow S by its steps only. If that price fell by many decades, their rounding would be all that is left.
    """
    beams, point, users = work.beams, work.point, len(work.problem.local_cost)
    cones, nodes = beams.cones, len(point.price)
    for block in range(len(beams.weight)):
        first, prices, renew = block * WIDTH, beams.harvest[block, 2], fill(0.0)
        for node in range(first, min(first + WIDTH, nodes)):
            price, product = point.price[node, BEAM_PRICE], point.primal[node, BEAM_ROOM] * point.dual[node, BEAM_ROOM]
            if price > 100.0 and product > 1e-5 * price * point.primal[node, BEAM]:
                renew = with_lane(renew, node % WIDTH, 1.0)
                for j in range(len(prices)):
                    _set(prices, j, node, point.price[node, 2 * users + j] if j < users else -1.0 - price)
        if largest(renew) > 0.0:
            cone.follow(cones, block, prices, False)
            for m in range(cones.dual_step.shape[1]):
                cones.dual_step[block, m, m] -= pair(1.0, 0.0)
            cone.advance(cones, block, fill(0.0), renew)

"""Saturation and the beam's cap, which come between the covariance and the energy prices.

The cone is now priced through totals: ρ on each user's received energy, and −π on the trace. With H the cone's
coupling, a step in those prices moves the totals by  dx = aimed + H·dp.  The other side of a total, which is the
saturation curve or the room below the cap, asks for  dx = wanted + E·(slope·dλ − dp),  with a compliance E that is
huge where there is no limit. Solving these two for dp leaves the harvest as a linear function of dλ alone, as it is
without limits.

Under half duplex the share a that charges scales both limits, which adds v·da to the other side, where v holds what
users would receive in a whole slot, and the cap.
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
from wpmec_oracles.solvers.kernels.balances import charging_share, saturation_slope
from wpmec_oracles.solvers.kernels.layout import (
    BEAM,
    BEAM_PRICE,
    BEAM_ROOM,
    CHARGING,
    Harvesting,
    Workspace,
    received_at,
    received_price_at,
    shares_time,
)
from wpmec_oracles.solvers.kernels.time_sharing import HARVEST

# A block's vectors. The last three are the right side, wanted − aimed, scratch space, and v.
_SLOPE, _COMPLIANCE, _AIMED, _RIGHT, _WORK, _WHOLE = range(6)
_LEAST_STIFFNESS = 1e-200
_DAMPING = 1e-14  # Of the coupling's diagonal, which keeps it positive semidefinite through rounding.


@inlined
def _set(vector: Lanes, j: int, node: int, value: float) -> None:
    vector[j] = with_lane(vector[j], node % WIDTH, value)


@inlined
def _total(values: Lanes, j: int, users: int) -> Lanes:
    """A user's own entry of the cone's values, or for the last total the sum over the antennas."""
    total = values[j]
    if j == users:
        for m in range(users + 1, len(values)):
            total += values[m]
    return total


@inlined
def _moved(harvesting: Harvesting, block: int, j: int, prices: Lanes) -> Lanes:
    """Row j of H·dp."""
    total = fill(0.0)
    for i in range(len(prices)):
        total += harvesting.coupling[block, j, i] * prices[i]
    return total


@kernel
def read(work: Workspace) -> None:
    """Copy the totals into the point."""
    users, primal = len(work.problem.local_cost), work.point.primal
    for node in range(len(primal)):
        for j in range(users + 1):
            values = _total(work.beams.harvest[node // WIDTH, 0], j, users)
            primal[node, received_at(users, j)] = get_lane(values, node % WIDTH)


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
def _stiffen_charging(work: Workspace, block: int) -> None:
    """More time to charge lowers the totals' prices, which stiffens it, and lets the beam deliver more."""
    model, harvesting, users = work.model, work.harvesting, len(work.problem.local_cost)
    vectors, nodes = harvesting.vectors[block], range(block * WIDTH, min(block * WIDTH + WIDTH, len(model.force)))
    whole, prices, stiffness = vectors[_WHOLE], vectors[_WORK], fill(0.0)
    for j in range(users + 1):
        prices[j] = whole[j]
    real_solve(harvesting.factor[block], prices)
    for j in range(users + 1):
        stiffness += whole[j] * prices[j]
    for node in nodes:
        model.stiffness[node, CHARGING * users] += get_lane(stiffness, node % WIDTH)
    for k in range(users):
        compliance, inside = vectors[_COMPLIANCE, k], _moved(harvesting, block, k, prices)
        moved = if_positive(harvesting.coupling[block, k, k] - compliance, whole[k] - compliance * prices[k], inside)
        for node in nodes:
            model.turns[node, HARVEST, k] += get_lane(vectors[_SLOPE, k] * moved, node % WIDTH)


@kernel
def factor(work: Workspace) -> None:
    """Factor H + E, and overwrite the cone's coupling with how the harvest answers to the energy prices."""
    problem, harvesting, users = work.problem, work.harvesting, len(work.problem.local_cost)
    for node in range(len(problem.parent)):
        vectors = harvesting.vectors[node // WIDTH]
        for j in range(users + 1):
            stiffness = max(work.model.stiffness[node, received_at(users, j)], _LEAST_STIFFNESS)
            _set(vectors[_COMPLIANCE], j, node, 1.0 / stiffness)
        charging = charging_share(problem, work.point.primal, node)
        for k in range(users):
            received = work.point.primal[node, received_at(users, k)] / charging
            if shares_time(problem) and problem.sharing.half_duplex:
                _set(vectors[_WHOLE], k, node, received)
                _set(vectors[_WHOLE], users, node, problem.beam_cap)
            _set(vectors[_SLOPE], k, node, saturation_slope(received, problem.saturation[k]))
    for block in range(len(harvesting.vectors)):
        coupling, matrix, schur = harvesting.coupling[block], harvesting.factor[block], work.beams.schur[block]
        slope, compliance, prices = (
            harvesting.vectors[block, _SLOPE],
            harvesting.vectors[block, _COMPLIANCE],
            harvesting.vectors[block, _WORK],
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
                moved = if_positive(coupling[k, k] - compliance[k], outside, _moved(harvesting, block, k, prices))
                schur[k, other] = slope[k] * moved
        if shares_time(problem) and problem.sharing.half_duplex:
            _stiffen_charging(work, block)


@kernel
def fold(work: Workspace) -> None:
    """Add to the energy imbalances what the harvest would do with no step in the energy prices."""
    model, harvesting, users = work.model, work.harvesting, len(work.problem.local_cost)
    problem, nodes = work.problem, len(model.force)
    for block in range(len(harvesting.vectors)):
        vectors, first = harvesting.vectors[block], block * WIDTH
        aimed, right, prices = vectors[_AIMED], vectors[_RIGHT], vectors[_WORK]
        for j in range(users + 1):
            pull = missing = fill(0.0)
            for node in range(first, min(first + WIDTH, nodes)):
                value = model.gradient[node, received_at(users, j)] if j < users else model.force[node, BEAM_ROOM]
                pull = with_lane(pull, node % WIDTH, value)
                missing = with_lane(missing, node % WIDTH, model.residual[node, received_price_at(users, j)])
            aimed[j] = _total(work.beams.harvest[block, 1], j, users)
            prices[j] = right[j] = missing - vectors[_COMPLIANCE, j] * pull - aimed[j]
        real_solve(harvesting.factor[block], prices)
        for k in range(users):
            harvest = vectors[_SLOPE, k] * (aimed[k] + _moved(harvesting, block, k, prices))
            for node in range(first, min(first + WIDTH, nodes)):
                model.imbalance[node, k] += get_lane(harvest, node % WIDTH)
        if shares_time(problem) and problem.sharing.half_duplex:
            for node in range(first, min(first + WIDTH, nodes)):
                for j in range(users + 1):
                    fall = get_lane(prices[j], node % WIDTH) + model.gradient[node, received_at(users, j)]
                    model.force[node, CHARGING * users] -= get_lane(vectors[_WHOLE, j], node % WIDTH) * fall


@kernel
def unfold(work: Workspace) -> None:
    """From the energy prices' step, find those of the totals and their prices, and hand the latter to the cones."""
    model, harvesting, step, users = work.model, work.harvesting, work.step, len(work.problem.local_cost)
    nodes, capped = len(model.force), work.shape.free[0, BEAM_ROOM]
    for block in range(len(harvesting.vectors)):
        vectors, first, cone_prices = harvesting.vectors[block], block * WIDTH, work.beams.harvest[block, 2]
        prices, charging = vectors[_WORK], fill(0.0)
        if shares_time(work.problem):
            for node in range(first, min(first + WIDTH, nodes)):
                charging = with_lane(charging, node % WIDTH, step.primal[node, CHARGING * users])
        for j in range(users + 1):
            energy = fill(0.0)
            for node in range(first, min(first + WIDTH, nodes)):
                energy = with_lane(energy, node % WIDTH, step.price[node, j])
            prices[j] = vectors[_RIGHT, j] + vectors[_COMPLIANCE, j] * vectors[_SLOPE, j] * energy
            if shares_time(work.problem):
                prices[j] += vectors[_WHOLE, j] * charging
        real_solve(harvesting.factor[block], prices)
        prices[users] *= capped
        for j in range(len(cone_prices)):
            cone_prices[j] = if_positive(work.beams.weight[block], prices[min(j, users)], 0.0)
        for j in range(users + 1):
            moved = vectors[_AIMED, j] + _moved(harvesting, block, j, prices)
            for node in range(first, min(first + WIDTH, nodes)):
                step.primal[node, received_at(users, j)] = get_lane(moved, node % WIDTH)
                step.price[node, received_price_at(users, j)] = get_lane(prices[j], node % WIDTH)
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
                    _set(prices, j, node, point.price[node, received_price_at(users, j)] if j < users else -1.0 - price)
        if largest(renew) > 0.0:
            cone.follow(cones, block, prices, False)
            for m in range(cones.dual_step.shape[1]):
                cones.dual_step[block, m, m] -= pair(1.0, 0.0)
            cone.advance(cones, block, fill(0.0), renew)

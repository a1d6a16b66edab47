"""The variables that time sharing adds: each user's share t of the slot, the share a that charges, and idle time.

A band is shared by all users under TDMA, and else each has its own. On each, the users' shares, the idle time and a add
up to one. Like the other limits, all of this stays within one node, and is taken out of the Newton system:

1. The offloaded bits r follow t, at the ratio that leaves their own equation unchanged.
2. The time of a band is then divided among its uses, each with one stiffness, by ``_divide``.

Sending costs t·c(r/t), which has no derivative where a user falls silent and r and t both vanish. So the exponent
z = rate·r/t is a variable of its own, tied to them by rate·r − z·t = 0. Slopes depend on z alone, and it keeps a limit.
"""

import math

import numpy as np

from wpmec_gym.numerics import inlined, kernel
from wpmec_oracles.solvers.kernels.balances import band_size, saturation_slope
from wpmec_oracles.solvers.kernels.layout import (
    BAND_PRICE,
    BEAM_PRICE,
    CHARGING,
    EXPONENT,
    IDLE,
    LINK,
    OFFLOAD,
    RATE_ROOM,
    STIFF,
    TIME,
    Model,
    Point,
    Problem,
    Shape,
    Workspace,
    received_at,
)

# The rows of a node's ``turns``. For each user: the bits that follow a share of time, the joules that this share takes
# at fixed bits, and the harvest that a share of charging brings. Then one over the stiffness of each user's share, of
# each band's idle time, and the sum of those on each band.
FOLLOW, SPEND, HARVEST, GIVE, IDLE_GIVE, BAND_GIVE = range(6)


@inlined
def _linearise_sender(problem: Problem, shape: Shape, point: Point, model: Model, node: int, k: int) -> None:
    """Add the curvature in r and t, and the cap r ≤ t·``most_rate``, and let r follow t."""
    users, rate, primal, dual = len(problem.local_cost), problem.offload_rate, point.primal[node], point.dual[node]
    offload, time, room = OFFLOAD * users + k, TIME * users + k, RATE_ROOM * users + k
    gradient, turns, exponent = model.gradient[node], model.turns[node], primal[EXPONENT * users + k]
    marginal = model.slope[node, users + k] / rate
    spend = turns[SPEND, k] - exponent * marginal
    point.price[node, LINK * users + k] = point.price[node, k] * marginal
    model.residual[node, LINK * users + k] = rate * primal[offload] - exponent * primal[time]
    gradient[time] = point.price[node, k] * spend + point.price[node, BAND_PRICE * users + k]
    curve, own = point.price[node, k] * marginal / primal[time], model.stiffness[node, offload]
    capped = most = 0.0
    if shape.free[node, room]:
        capped, most, gradient[room] = dual[room] / primal[room], problem.sharing.most_rate[node, k], dual[room]
        gradient[offload] += dual[room]
        gradient[time] -= most * dual[room]
    stiffness = model.stiffness[node, offload] = own + curve * rate**2 + capped
    # The determinant, as a sum of positive terms: the curvature alone is singular.
    left = curve * capped * (rate * most - exponent) ** 2 + own * (curve * exponent**2 + capped * most**2)
    turns[FOLLOW, k], turns[SPEND, k] = (curve * rate * exponent + capped * most) / stiffness, spend
    turns[GIVE, k] = 1.0 / (dual[time] / primal[time] + left / stiffness)


@kernel
def linearise(problem: Problem, shape: Shape, point: Point, model: Model) -> None:
    """Add time to a model that has the other limits, and no curvature in the offloaded bits yet.

    Its ``SPEND`` holds what a whole slot of sending costs.
    """
    users, size = len(problem.local_cost), band_size(problem)
    for node in range(len(point.primal)):
        primal, dual, price, turns = point.primal[node], point.dual[node], point.price[node], model.turns[node]
        gradient = stiffness = 0.0
        for band in range(users // size):
            idle = IDLE * users + band
            total = turns[IDLE_GIVE, band] = primal[idle] / dual[idle]
            for k in range(band * size, band * size + size):
                price[BAND_PRICE * users + k] = dual[idle]
                if shape.free[node, TIME * users + k]:
                    _linearise_sender(problem, shape, point, model, node, k)
                total += turns[GIVE, k]
            model.gradient[node, idle], turns[BAND_GIVE, band] = dual[idle], total
            gradient, stiffness = gradient + dual[idle], stiffness + 1.0 / total
        model.stiffness[node, CHARGING * users] = STIFF
        if problem.sharing.half_duplex:
            charging = primal[CHARGING * users]
            for k in range(users):
                power, saturation = primal[received_at(users, k)] / charging, problem.saturation[k]
                turns[HARVEST, k] = power**2 * saturation_slope(power, saturation) / saturation
                gradient -= price[k] * turns[HARVEST, k]
            model.gradient[node, CHARGING * users] = gradient - problem.beam_cap * price[BEAM_PRICE]
            model.stiffness[node, CHARGING * users] = stiffness + dual[CHARGING * users] / charging


@inlined
def _divide(problem: Problem, model: Model, node: int, row: np.ndarray, scratch: np.ndarray) -> None:
    """Turn the forces on the uses of time, in a row of variables, into steps that keep every band full.

    A use whose stiffness vanishes would drown the others in a mean force. So only differences of forces are weighed.
    """
    users, size, turns = len(problem.local_cost), band_size(problem), model.turns[node]
    force = row[CHARGING * users]
    for band in range(users // size):
        total = turns[IDLE_GIVE, band] * row[IDLE * users + band]
        for k in range(band * size, band * size + size):
            scratch[k] = row[TIME * users + k]
            total += turns[GIVE, k] * scratch[k]
        force -= total / turns[BAND_GIVE, band]
    charging = row[CHARGING * users] = force / model.stiffness[node, CHARGING * users] * problem.sharing.half_duplex
    for band in range(users // size):
        idle, idle_lead = row[IDLE * users + band], 0.0
        for k in range(band * size, band * size + size):
            lead = turns[IDLE_GIVE, band] * (scratch[k] - idle)
            for other in range(band * size, band * size + size):
                lead += turns[GIVE, other] * (scratch[k] - scratch[other])
            row[TIME * users + k] = turns[GIVE, k] / turns[BAND_GIVE, band] * (lead - charging)
            idle_lead += turns[GIVE, k] * (idle - scratch[k])
        row[IDLE * users + band] = turns[IDLE_GIVE, band] / turns[BAND_GIVE, band] * (idle_lead - charging)


@inlined
def _energy_of_time(model: Model, node: int, k: int) -> float:
    """The joules that a share of time takes, with the bits that follow it."""
    users = model.turns.shape[2]
    return model.turns[node, SPEND, k] + model.turns[node, FOLLOW, k] * model.slope[node, users + k]


@inlined
def _add_both(matrix: np.ndarray, i: int, j: int, value: float) -> None:
    matrix[i, j] += value
    if i != j:
        matrix[j, i] += value


@inlined
def add_response(problem: Problem, model: Model, node: int, matrix: np.ndarray, column: np.ndarray) -> None:
    """Add how the state answers to the prices through the uses of time. ``column`` is scratch space."""
    users, size, turns, last = len(problem.local_cost), band_size(problem), model.turns[node], len(matrix) - 1
    root, column[last] = 1.0 / math.sqrt(model.stiffness[node, CHARGING * users]), 0.0
    for k in range(users):
        band, energy, follow = k // size, _energy_of_time(model, node, k), turns[FOLLOW, k]
        share, others = turns[GIVE, k] / turns[BAND_GIVE, band], turns[IDLE_GIVE, band]
        lead = others * follow
        for other in range(band * size, band * size + size):
            others += turns[GIVE, other] * (other != k)
            lead += turns[GIVE, other] * (follow - turns[FOLLOW, other])
        for other in range(band * size, k + 1):
            weight = share * (others if other == k else -turns[GIVE, other])
            other_energy = _energy_of_time(model, node, other)
            _add_both(matrix, k, other, weight * energy * other_energy)
            _add_both(matrix, users + k, users + other, weight * follow * turns[FOLLOW, other])
            _add_both(matrix, k, users + other, weight * energy * turns[FOLLOW, other])
            _add_both(matrix, users + k, other, weight * follow * other_energy * (other != k))
        _add_both(matrix, k, last, -share * lead * energy)
        _add_both(matrix, users + k, last, -share * lead * follow)
        matrix[last, last] += share * lead * follow
        column[k], column[users + k] = root * (turns[HARVEST, k] + share * energy), root * share * follow
        column[last] -= column[users + k]
    if problem.sharing.half_duplex:
        for i in range(last + 1):
            for j in range(last + 1):
                matrix[i, j] += column[i] * column[j]


@inlined
def respond(problem: Problem, model: Model, node: int, prices: np.ndarray, row: np.ndarray, spare: np.ndarray) -> None:
    """Add to a node's step what time does at the sweep's step in the prices of the state."""
    users, turns, force = len(problem.local_cost), model.turns[node], 0.0
    for k in range(users):
        margin = prices[users + k] - prices[2 * users]
        row[TIME * users + k] = _energy_of_time(model, node, k) * prices[k] + turns[FOLLOW, k] * margin
        row[IDLE * users + k] = 0.0
        force -= turns[HARVEST, k] * prices[k]
    row[CHARGING * users] = force
    _divide(problem, model, node, row, spare)
    for k in range(users):
        row[OFFLOAD * users + k] += turns[FOLLOW, k] * row[TIME * users + k]


@kernel
def account(model: Model, change: np.ndarray) -> None:
    """Move a step of the uses of time onto the right side of the offloads and of the energy balances."""
    users = model.turns.shape[2]
    for node in range(len(change)):
        turns = model.turns[node]
        for k in range(users):
            time, offload = change[node, TIME * users + k], OFFLOAD * users + k
            model.force[node, offload] += model.stiffness[node, offload] * turns[FOLLOW, k] * time
            model.imbalance[node, k] += turns[HARVEST, k] * change[node, CHARGING * users] - turns[SPEND, k] * time


@kernel
def fold(work: Workspace) -> None:
    """Leave in the forces on time the steps that it takes if no price moves, and account for those."""
    problem, model, point, users = work.problem, work.model, work.point, len(work.problem.local_cost)
    for node in range(len(model.force)):
        force, free, primal = model.force[node], work.shape.free[node], point.primal[node]
        for k in range(users):
            offload, time, room = OFFLOAD * users + k, TIME * users + k, RATE_ROOM * users + k
            if free[room]:
                force[offload] -= force[room]
                force[time] += problem.sharing.most_rate[node, k] * force[room]
            if free[time]:
                link = model.residual[node, LINK * users + k]
                pull = point.price[node, LINK * users + k] * link / primal[time]
                force[offload] -= problem.offload_rate * pull
                force[time] += primal[EXPONENT * users + k] * pull + model.turns[node, FOLLOW, k] * force[offload]
                model.imbalance[node, k] -= model.slope[node, users + k] / problem.offload_rate * link
        _divide(problem, model, node, force, model.expected[node])
    account(model, model.force)


@kernel
def unfold(work: Workspace) -> None:
    """Add the steps that ``fold`` kept, and find those of the exponents and of the room below the radios' caps."""
    problem, model, users = work.problem, work.model, len(work.problem.local_cost)
    for node in range(len(model.force)):
        force, free, primal = model.force[node], work.shape.free[node], work.point.primal[node]
        change = work.step.primal[node]
        change[CHARGING * users] += force[CHARGING * users]
        for k in range(users):
            time, room, exponent = TIME * users + k, RATE_ROOM * users + k, EXPONENT * users + k
            change[IDLE * users + k] += force[IDLE * users + k]
            change[time] += force[time]
            bits, link = change[OFFLOAD * users + k], model.residual[node, LINK * users + k]
            change[room] = problem.sharing.most_rate[node, k] * change[time] - bits if free[room] else 0.0
            moved = problem.offload_rate * bits - primal[exponent] * change[time] + link
            change[exponent] = moved / primal[time] if free[time] else 0.0


@kernel
def temper_exponents(users: int, step: Point, length: float, moved: Point) -> None:
    """Where a step lengthens a turn, its exponent moves only as far as the ratio does. So it stays positive."""
    for node in range(len(step.primal)):
        for k in range(users):
            growth, exponent = length * step.primal[node, TIME * users + k], EXPONENT * users + k
            if growth > 0.0:
                share = growth / moved.primal[node, TIME * users + k]
                moved.primal[node, exponent] -= share * length * step.primal[node, exponent]

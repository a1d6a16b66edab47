"""A point to start from: strictly inside every bound, and feasible but for the least drops."""

import math

import numpy as np

from wpmec_gym.numerics import WIDTH, balanced_local_bits, cone, fill, inlined, kernel, pair, with_lane
from wpmec_oracles.solvers.kernels.balances import (
    band_size,
    charging_share,
    dropped_at,
    incoming_backlog,
    incoming_queue,
    saturate,
    saturation_slope,
    unsaturate,
    work_energy,
)
from wpmec_oracles.solvers.kernels.layout import (
    BACKLOG,
    BATTERY,
    BEAM_PRICE,
    BEAM_ROOM,
    CHARGING,
    DROP,
    EXPONENT,
    IDLE,
    LOCAL,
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
    Workspace,
    cap_of,
    is_limited,
    received_price_at,
    shares_time,
)

_FIRST_PRODUCT = 0.05  # Of bits and their multipliers, over a node's cost: about that of the batteries.
_FULL = 0.8  # The share of a cap that the start may take.


@kernel
def _split(problem: Problem, primal: np.ndarray, node: int, k: int, bits: float, server_price: float) -> float:
    """The bits to offload, strictly between none and all, at about equal marginal cost."""
    local_cost, offload_cost, rate = problem.local_cost[k], problem.offload_cost[node, k], problem.offload_rate
    if shares_time(problem):
        time = primal[node, TIME * len(problem.local_cost) + k]
        offload_cost, rate = offload_cost * time, rate / time
    local = balanced_local_bits(bits, local_cost, offload_cost, rate)
    local = max(local, math.sqrt(server_price * cone.squared_norm(problem.channel[node, k]) / (3.0 * local_cost)))
    least = min(min(0.05 * bits, 0.5 / rate), 0.3 * local_cost * bits**3 / (offload_cost * rate))
    return min(max(bits - local, least), (1.0 - 1e-6) * bits)


@inlined
def _most_power(problem: Problem) -> float:
    """The largest multiple of the identity that the covariance starts at."""
    return problem.beam_cap / (problem.channel.shape[2] + 1.0)


@kernel
def _fit_work(problem: Problem, shape: Shape, primal: np.ndarray, node: int, k: int) -> None:
    """Cut a user's work to its caps, to the energy that it can get, and to what it is worth. The rest is dropped."""
    users, cap = len(problem.local_cost), problem.cap[node]
    local, offload = LOCAL * users + k, OFFLOAD * users + k
    bits, gain = primal[node, local] + primal[node, offload], cone.squared_norm(problem.channel[node, k])
    if not bits > 0.0:
        return
    reached = problem.saturation[k]
    if problem.beam_cap < np.inf:
        reached = charging_share(problem, primal, node) * saturate(_most_power(problem) * gain, reached)
    budget = 0.3 * min(reached, problem.user_drop_cost[k] * bits * gain)
    most_local = min(_FULL * cap[local], (budget / problem.local_cost[k]) ** (1.0 / 3.0))
    most_offload, time = _FULL * cap[offload], 1.0
    if shares_time(problem) and shape.free[node, offload]:  # Half the budget goes to the circuits.
        budget *= 0.5
        time = primal[node, TIME * users + k] = min(primal[node, TIME * users + k], budget / problem.sharing.circuit[k])
        most_offload = min(most_offload, _FULL * time * problem.sharing.most_rate[node, k])
    exponent = math.log1p(budget / (time * problem.offload_cost[node, k]))
    most_offload = min(most_offload, time * exponent / problem.offload_rate)
    extra_local, extra_offload = (
        max(primal[node, local] - most_local, 0.0),
        max(primal[node, offload] - most_offload, 0.0),
    )
    primal[node, local] = min(primal[node, local] + extra_offload, most_local) if shape.free[node, local] else 0.0
    primal[node, offload] = min(primal[node, offload] + extra_local, most_offload) if shape.free[node, offload] else 0.0
    rest = bits - primal[node, local] - primal[node, offload]
    primal[node, DROP * users + k] = shape.free[node, DROP * users + k] * rest if rest > 1e-12 * bits else 0.0


@kernel
def _fit_server(problem: Problem, primal: np.ndarray, node: int) -> None:
    bits, most = primal[node, SERVER], _FULL * problem.cap[node, SERVER]
    if bits > 0.0 and problem.server_cost > 0.0:
        most = min(most, (problem.drop_cost * bits / problem.server_cost) ** (1.0 / 3.0))
    primal[node, SERVER], primal[node, SERVER_DROP] = min(bits, most), max(bits - most, 0.0)


@kernel
def _share_slot(problem: Problem, shape: Shape, primal: np.ndarray, node: int) -> None:
    """Give the users of each band turns by the bits that wait, but none whose circuits cost more than computing."""
    users, size = len(problem.local_cost), band_size(problem)
    primal[node, CHARGING * users], left = (0.4, 0.5) if problem.sharing.half_duplex else (1.0, 0.9)
    for band in range(users // size):
        total = 0.0
        for k in range(band * size, band * size + size):
            total += shape.free[node, TIME * users + k] * incoming_queue(problem, primal, node, k)
        for k in range(band * size, band * size + size):
            if shape.free[node, TIME * users + k]:
                bits = incoming_queue(problem, primal, node, k)
                time = left * (0.9 * bits / total + 0.1 / size)
                if shape.free[node, LOCAL * users + k]:
                    time = min(time, problem.local_cost[k] * bits**3 / problem.sharing.circuit[k])
                primal[node, TIME * users + k] = time


@kernel
def _close_slot(problem: Problem, shape: Shape, primal: np.ndarray, node: int) -> None:
    """Set what follows from the turns and their bits."""
    users, size, row = len(problem.local_cost), band_size(problem), primal[node]
    for band in range(users // size):
        row[IDLE * users + band] = 1.0 - problem.sharing.half_duplex * row[CHARGING * users]
    for k in range(users):
        time, bits = row[TIME * users + k], row[OFFLOAD * users + k]
        row[IDLE * users + k // size] -= time
        row[EXPONENT * users + k] = problem.offload_rate * bits / time if time else 0.0
        if shape.free[node, RATE_ROOM * users + k]:
            row[RATE_ROOM * users + k] = time * problem.sharing.most_rate[node, k] - bits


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
        if shares_time(problem):
            _share_slot(problem, shape, primal, node)
        for k in range(users):
            bits = queue = incoming_queue(problem, primal, node, k)
            offload = 0.0
            both = free[node, LOCAL * users + k] * free[node, OFFLOAD * users + k]
            if free[node, QUEUE * users + k]:
                bits = min((queue + coming[node, k]) / left, 0.8 * queue)
                if both and left == 1:  # The rest must be computed locally, so leave about as much as now.
                    bits = max(bits, _split(problem, primal, node, k, queue, server_price))
            waiting, most = queue - bits, _FULL * cap_of(problem, node, QUEUE * users + k)
            if waiting > most:
                bits, waiting = queue - most, most
            if free[node, OFFLOAD * users + k]:
                offload = _split(problem, primal, node, k, bits, server_price) if both else bits
            primal[node, LOCAL * users + k], primal[node, OFFLOAD * users + k] = bits - offload, offload
            primal[node, QUEUE * users + k] = waiting
            if is_limited(problem):
                _fit_work(problem, shape, primal, node, k)
            offloaded += primal[node, OFFLOAD * users + k]
        server = backlog = incoming_backlog(problem, primal, node)
        if free[node, BACKLOG]:
            server = min((backlog + left * offloaded) / (left + 1.0), 0.8 * backlog)
        primal[node, SERVER], primal[node, BACKLOG] = server, backlog - server
        if is_limited(problem):
            _fit_server(problem, primal, node)
        if shares_time(problem):
            _close_slot(problem, shape, primal, node)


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
        received = unsaturate(1.5 * energy, charging_share(problem, primal, node) * problem.saturation[k])
        power = max(power, received / cone.squared_norm(problem.channel[node, k]))
    return power


@kernel
def _charge(work: Workspace, node: int, cost: float) -> float:
    """Set a node's batteries and energy prices, and return its beam's power. Without limits they are dual feasible."""
    problem, shape, point, users = work.problem, work.shape, work.point, len(work.problem.local_cost)
    primal, price, parent, left = point.primal, point.price, problem.parent[node], shape.left[node]
    charged = parent >= 0 and shape.carry > 0
    power = max(_enough_power(problem, primal, node, charged), cost / shape.weight[node])
    for k in range(users):
        gain = cone.squared_norm(problem.channel[node, k])
        battery, price[node, k] = power * gain - work_energy(problem, primal, node, k), 0.9 / (users * gain)
        if charged:  # Prices must fall with time.
            battery += primal[parent, BATTERY * users + k]
            price[node, k] = min(price[node, k], price[parent, k] * (1.0 - 1.0 / (left + shape.left[0] + 2.0)))
            point.dual[parent, BATTERY * users + k] -= problem.branch[node] * price[node, k]
        primal[node, BATTERY * users + k], point.dual[node, BATTERY * users + k] = battery, price[node, k]
    return power


@kernel
def _charge_within_limits(work: Workspace, node: int, cost: float) -> float:
    """The same under limits. Where the beam cannot be as strong as the cost, the price of its cap makes up for it."""
    problem, shape, users = work.problem, work.shape, len(work.problem.local_cost)
    primal, dual, price, parent = work.point.primal, work.point.dual, work.point.price, problem.parent[node]
    wanted = max(_enough_power(problem, primal, node, False), cost / shape.weight[node])
    charging = charging_share(problem, primal, node)
    power = min(wanted, charging * _most_power(problem))
    if shape.free[node, BEAM_ROOM]:
        primal[node, BEAM_ROOM] = charging * problem.beam_cap - problem.channel.shape[2] * power
        price[node, BEAM_PRICE] = dual[node, BEAM_ROOM] = max(wanted / power - 1.0, wanted / primal[node, BEAM_ROOM])
    for k in range(users):
        received, battery = power * cone.squared_norm(problem.channel[node, k]), BATTERY * users + k
        saturation = charging * problem.saturation[k]
        held = saturate(received, saturation) + (primal[parent, battery] if parent >= 0 else 0.0)
        spare = held - work_energy(problem, primal, node, k)
        primal[node, battery] = 0.5 * min(spare, problem.cap[node, battery]) * shape.free[node, battery]
        primal[node, WASTE * users + k] = spare - primal[node, battery]
        price[node, k] = 0.9 * power * (1.0 + price[node, BEAM_PRICE]) / (users * max(held, spare))
        price[node, received_price_at(users, k)] = price[node, k] * saturation_slope(received, saturation)
        dual[node, WASTE * users + k] = price[node, k]
    return power


@kernel
def _make_room(work: Workspace, node: int, product: float) -> None:
    """Set the room below each cap, and drop at least the bits that cost ``product``."""
    problem, free, primal, users = work.problem, work.shape.free[node], work.point.primal, len(work.problem.local_cost)
    for j in range(4 * users):
        if free[ROOM * users + j]:
            primal[node, ROOM * users + j] = problem.cap[node, j] - primal[node, j]
    if free[SERVER_ROOM]:
        primal[node, SERVER_ROOM] = problem.cap[node, SERVER] - primal[node, SERVER]
    for k in range(users):
        least = product / problem.user_drop_cost[k]
        primal[node, DROP * users + k] += min(least, 0.1 * incoming_queue(problem, primal, node, k))
    primal[node, SERVER_DROP] += min(product / problem.drop_cost, 0.1 * incoming_backlog(problem, primal, node))


@kernel
def _set_cone(work: Workspace, node: int) -> None:
    """Give the node's lane its probability, its channels and their prices."""
    problem, beams, block, lane = work.problem, work.beams, node // WIDTH, node % WIDTH
    users, price, prices = len(problem.local_cost), work.point.price[node], beams.harvest[block, 2]
    beams.weight[block] = with_lane(beams.weight[block], lane, work.shape.weight[node])
    for k in range(users):
        cone.set_channel(beams.cones, block, lane, k, problem.channel[node, k], 1.0)
        prices[k] = with_lane(prices[k], lane, price[received_price_at(users, k) if is_limited(problem) else k])
    for k in range(users, len(prices)):
        beams.cones.rows[block, k, k - users] = pair(1.0, 0.0)
        prices[k] = with_lane(prices[k], lane, -price[BEAM_PRICE])


@kernel
def start(work: Workspace) -> float:
    """Fill in the first iterate. Returns its expected cost over the number of nodes: zero if there is nothing to do."""
    problem, shape, point, beams = work.problem, work.shape, work.point, work.beams
    nodes, primal, limited = len(problem.parent), point.primal, is_limited(problem)
    _pace_bits(problem, shape, primal, work.trial.price)
    cost = 0.0
    for node in range(nodes):
        server = problem.server_cost * primal[node, SERVER] ** 3
        cost += shape.weight[node] * (_enough_power(problem, primal, node, False) + server)
        cost += shape.weight[node] * dropped_at(problem, primal, node)[1]
    cost /= nodes
    if not 0.0 < cost < 1e100:
        return cost

    for block in range(len(beams.weight)):
        powers = fill(cost)
        for node in range(block * WIDTH, min(block * WIDTH + WIDTH, nodes)):
            power = _charge_within_limits(work, node, cost) if limited else _charge(work, node, cost)
            powers = with_lane(powers, node % WIDTH, power)
            _set_cone(work, node)
            if limited:
                _make_room(work, node, _FIRST_PRODUCT * cost / shape.weight[node])
            for j in range(primal.shape[1]):
                if shape.free[node, j] and not point.dual[node, j]:
                    point.dual[node, j] = _FIRST_PRODUCT * cost / (shape.weight[node] * primal[node, j])
        cone.start(beams.cones, block, powers, beams.harvest[block, 2])
    return cost

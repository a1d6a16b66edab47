"""From any approximate solution to a feasible schedule, from the root down.

Bits may be dropped here before they expire. A schedule that waits for that drops just as many on every path.
"""

import numpy as np

from wpmec_gym.numerics import inlined, kernel, real_trace, received_power, squared_norm
from wpmec_oracles.solvers.kernels.balances import (
    band_size,
    charging_share,
    dropped_at,
    incoming_backlog,
    incoming_queue,
    saturate,
    unsaturate,
    work_energy,
)
from wpmec_oracles.solvers.kernels.layout import (
    BACKLOG,
    BATTERY,
    CHARGING,
    DROP,
    EXPONENT,
    LOCAL,
    OFFLOAD,
    QUEUE,
    SERVER,
    SERVER_DROP,
    TIME,
    Answer,
    Problem,
    Shape,
    cap_of,
    is_limited,
    received_at,
    shares_time,
)

_CHEAP = 0.25  # Bits priced below this share of the drop cost are dropped only where there is no way to serve them.


@inlined
def _most(problem: Problem, shape: Shape, node: int, j: int) -> float:
    return cap_of(problem, node, j) if shape.free[node, j] else 0.0


@kernel
def _share_out(
    waiting: float, given: tuple[float, float, float], most: tuple[float, float, float], cheap: bool
) -> tuple[float, float, float, float]:
    """Split the bits that wait into two kinds of work, the dropped and the rest, as near to ``given`` as can be.

    ``given`` has the first three, and ``most`` the caps on the two kinds of work and on the rest.
    """
    first, second = min(max(given[0], 0.0), most[0]), min(max(given[1], 0.0), most[1])
    if first + second > waiting:
        share = second / (first + second)
        return waiting * (1.0 - share), waiting * share, 0.0, 0.0
    left = max(waiting - first - second, 0.0)
    rest = min(left if cheap else max(left - max(given[2], 0.0), 0.0), most[2])
    over = left - rest
    if cheap and over > 0.0:
        first_ease, second_ease = min(first, most[0] - first), min(second, most[1] - second)
        share = second_ease / (first_ease + second_ease) if first_ease + second_ease > 0.0 else 1.0 * (most[0] == 0.0)
        more = min(over * share, most[1] - second)
        second, over = second + more, over - more
        more = min(over, most[0] - first)
        first, over = first + more, over - more
    return first, second, over, rest


@kernel
def _repair_time(problem: Problem, shape: Shape, primal: np.ndarray, node: int) -> None:
    """Fit the turns into the slot, beside the charging, which then gets all that is left but for rounding."""
    users, size, row = len(problem.local_cost), band_size(problem), primal[node]
    margin, busy = 2e-16 * (size + 2), 0.0
    room = (1.0 - problem.sharing.half_duplex * min(max(row[CHARGING * users], 0.0), 1.0)) * (1.0 - 2.0 * margin)
    for band in range(users // size):
        turns, total = range(TIME * users + band * size, TIME * users + band * size + size), 0.0
        for j in turns:
            row[j] = max(row[j], 0.0) * shape.free[node, j]
            total += row[j]
        for j in turns:
            row[j] *= room / total if total > room else 1.0
        busy = max(busy, min(total, room))
    row[CHARGING * users] = 1.0 - busy - margin if problem.sharing.half_duplex else 1.0


@inlined
def _most_offload(problem: Problem, shape: Shape, primal: np.ndarray, node: int, k: int) -> float:
    """If a user's bits have another way out, a turn carries little more than the solver paid for."""
    users = len(problem.local_cost)
    most = _most(problem, shape, node, OFFLOAD * users + k)
    if shares_time(problem) and (problem.drop_cost < np.inf or shape.free[node, LOCAL * users + k]):
        paid = (max(primal[node, EXPONENT * users + k], 0.0) + 0.5) / problem.offload_rate
        return min(most, primal[node, TIME * users + k] * min(paid, problem.sharing.most_rate[node, k]))
    return most


@kernel
def _repair_bits(problem: Problem, shape: Shape, answer: Answer, node: int) -> None:
    """Make (1), (2), (6), (7), the deadline and the caps on bits hold at one node."""
    users, primal, price = len(problem.local_cost), answer.primal[node], answer.price[node]
    may_drop = problem.drop_cost < np.inf
    for k in range(users):
        local, offload, queue = LOCAL * users + k, OFFLOAD * users + k, QUEUE * users + k
        waiting = incoming_queue(problem, answer.primal, node, k)
        given = primal[local], primal[offload], primal[DROP * users + k] if may_drop else 0.0
        most = (
            _most(problem, shape, node, local),
            _most_offload(problem, shape, answer.primal, node, k),
            _most(problem, shape, node, queue),
        )
        cheap = not price[users + k] > _CHEAP * problem.user_drop_cost[k]
        primal[local], primal[offload], over, primal[queue] = _share_out(waiting, given, most, cheap)
        if is_limited(problem):
            primal[DROP * users + k] = over if may_drop else 0.0
    waiting = incoming_backlog(problem, answer.primal, node)
    given = primal[SERVER], 0.0, primal[SERVER_DROP] if may_drop else 0.0
    most = _most(problem, shape, node, SERVER), 0.0, _most(problem, shape, node, BACKLOG)
    primal[SERVER], _, over, primal[BACKLOG] = _share_out(
        waiting, given, most, not price[-1] > _CHEAP * problem.drop_cost
    )
    if is_limited(problem):
        primal[SERVER_DROP] = over if may_drop else 0.0


@kernel
def _repair_energy(problem: Problem, shape: Shape, answer: Answer, node: int, k: int) -> None:
    """Make up a shortfall in (9) with a matched beam, or by dropping work if that is cheaper or the only way."""
    users, primal, parent = len(problem.local_cost), answer.primal, problem.parent[node]
    channel, covariance, battery = problem.channel[node, k], answer.covariance[node], BATTERY * users + k
    received, spent = max(received_power(covariance, channel), 0.0), work_energy(problem, primal, node, k)
    stored = shape.carry * primal[parent, battery] if parent >= 0 else 0.0
    charging = charging_share(problem, primal, node)
    spare = stored + saturate(received, charging * problem.saturation[k]) - spent
    primal[node, battery] = min(max(spare, 0.0), cap_of(problem, node, battery))
    if is_limited(problem):
        primal[node, received_at(users, k)] = received
    if spare >= 0.0:
        return
    gain = squared_norm(channel)
    beam = (unsaturate(spent - stored, charging * problem.saturation[k]) - received) / gain
    if is_limited(problem) and problem.drop_cost < np.inf:
        share = min(-spare / (spent - problem.demand[node, k]), 1.0)  # Energy is convex, so this much less will do.
        bits = share * (primal[node, LOCAL * users + k] + primal[node, OFFLOAD * users + k])
        if beam > min(problem.user_drop_cost[k] * bits, charging * problem.beam_cap - real_trace(covariance)):
            primal[node, LOCAL * users + k] *= 1.0 - share
            primal[node, OFFLOAD * users + k] *= 1.0 - share
            primal[node, DROP * users + k] += bits
            if shares_time(problem):
                primal[node, TIME * users + k] *= 1.0 - share
            return
    for i in range(len(channel)):
        for j in range(len(channel)):
            covariance[i, j] += (max(beam, 0.0) / gain) * (channel[i] * channel[j].conjugate())


@kernel
def repair_schedule(problem: Problem, shape: Shape, answer: Answer) -> tuple[float, float, float]:
    """Make the schedule feasible. Returns its expected energy, dropped bits, and cost of those.

    The covariances must be positive semidefinite already.
    """
    nodes, users, antennas = problem.channel.shape
    energy = dropped = charge = 0.0
    for node in range(nodes):
        covariance = answer.covariance[node]
        if shares_time(problem):
            _repair_time(problem, shape, answer.primal, node)
        most = charging_share(problem, answer.primal, node) * problem.beam_cap
        if is_limited(problem) and real_trace(covariance) > most:
            scale = most / real_trace(covariance)
            for i in range(antennas):
                for j in range(antennas):
                    covariance[i, j] *= scale
        _repair_bits(problem, shape, answer, node)
        for k in range(users):
            _repair_energy(problem, shape, answer, node, k)
        energy += shape.weight[node] * (problem.server_cost * answer.primal[node, SERVER] ** 3 + real_trace(covariance))
        bits, joules = dropped_at(problem, answer.primal, node)
        dropped, charge = dropped + shape.weight[node] * bits, charge + shape.weight[node] * joules
    return energy, dropped, charge

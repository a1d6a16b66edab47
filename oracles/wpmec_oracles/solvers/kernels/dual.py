"""The dual function: at any feasible prices, a cost that no schedule can beat."""

import math

import numpy as np

from wpmec_gym.numerics import inlined, kernel
from wpmec_oracles.solvers.kernels.layout import (
    BAND_PRICE,
    BATTERY,
    BEAM_PRICE,
    LOCAL,
    OFFLOAD,
    QUEUE,
    SERVER,
    TIME_PRICE,
    Problem,
    Shape,
    cap_of,
    is_limited,
    received_price_at,
    shares_time,
)


@kernel
def best_cubic_bits(cost: float, price: float) -> float:
    """(19) and (20): the bits that minimise cost·bits³ − price·bits."""
    return math.sqrt(price / (3.0 * cost)) if price > 0.0 else 0.0


@kernel
def best_offload_bits(cost: float, rate: float, price: float) -> float:
    """(21): the bits that minimise cost·(exp(rate·bits) − 1) − price·bits."""
    return math.log(price / (cost * rate)) / rate if price > cost * rate else 0.0


@inlined
def _cubic_gain(cost: float, price: float, cap: float) -> float:
    """The most that price·bits − cost·bits³ can be."""
    bits = min(best_cubic_bits(cost, price), cap)
    return bits * (price - cost * bits * bits)


@inlined
def _stock_gain(problem: Problem, shape: Shape, node: int, stock: int, gain: float) -> float:
    """What a full stock gains from a price that is out of order. The prices leave none for a stock without a cap."""
    cap = cap_of(problem, node, stock)
    return cap * gain if shape.free[node, stock] and gain > 0.0 and cap < np.inf else 0.0


@inlined
def _offload_gain(cost: float, rate: float, price: float, cap: float) -> tuple[float, float]:
    """The most that price·bits − cost·(exp(rate·bits) − 1) can be, and the bits that reach it."""
    bits = min(best_offload_bits(cost, rate, price), cap)
    return price * bits - cost * math.expm1(rate * bits), bits


@kernel
def _turn_gain(problem: Problem, node: int, k: int, price: np.ndarray, margin: float) -> tuple[float, float]:
    """What a whole slot of sending is worth to a user, and what is owed for a cap on its bits beside that on its rate.

    Such a cap takes a toll from each bit. Any toll gives a bound, and the best leaves a turn worth its band's price.
    """
    users, cost = len(problem.local_cost), price[k] * problem.offload_cost[node, k]
    circuit, cap = (1.0 - 1e-13) * price[k] * problem.sharing.circuit[k], problem.cap[node, OFFLOAD * users + k]
    goal, toll = circuit + max(price[BAND_PRICE * users + k], 0.0), 0.0
    gain, bits = _offload_gain(cost, problem.offload_rate, margin, problem.sharing.most_rate[node, k])
    for _ in range(50):  # Newton's method, which never overshoots here.
        if not (bits > cap and gain > (1.0 + 1e-12) * goal):
            break
        toll += (gain - goal) / bits
        gain, bits = _offload_gain(cost, problem.offload_rate, margin - toll, problem.sharing.most_rate[node, k])
    return max(gain - circuit, 0.0), toll * cap if toll else 0.0


@kernel
def _charging_gain(problem: Problem, price: np.ndarray) -> float:
    """What a whole slot of charging is worth, through the beam's cap and the saturation."""
    users = len(problem.local_cost)
    total = problem.beam_cap * price[BEAM_PRICE] if price[BEAM_PRICE] > 0.0 else 0.0
    for k in range(users):
        stored, received = price[k], price[received_price_at(users, k)]
        if stored > received:
            total += problem.saturation[k] * ((stored - received) / (math.sqrt(stored) + math.sqrt(received))) ** 2
    return total


@kernel
def _time_gain(problem: Problem, shape: Shape, node: int, price: np.ndarray, ahead: np.ndarray) -> float:
    """What sending and charging gain in a slot. Of uses that take turns only the best counts, which prices time."""
    users, owed = len(problem.local_cost), 0.0
    charging, sending = _charging_gain(problem, price) if is_limited(problem) else 0.0, 0.0
    for k in range(users):
        if shape.free[node, OFFLOAD * users + k]:
            margin = price[users + k] - ahead[-1]
            if shares_time(problem):
                gain, toll = _turn_gain(problem, node, k, price, margin)
                sending, owed = max(sending, gain) if problem.sharing.tdma else sending + gain, owed + toll
            else:
                cost, cap = price[k] * problem.offload_cost[node, k], cap_of(problem, node, OFFLOAD * users + k)
                sending += _offload_gain(cost, problem.offload_rate, margin, cap)[0]
    if shares_time(problem):
        if problem.sharing.half_duplex:
            sending, charging = max(sending, charging), 0.0
        price[TIME_PRICE * users] = sending
    return sending + charging + owed


@kernel
def dual_bound(problem: Problem, shape: Shape, price: np.ndarray, expected: np.ndarray) -> float:
    """The dual function (12) at feasible prices, less a bound on the rounding of its sum."""
    nodes, users = problem.arrivals.shape
    total = size = price[0, -1] * problem.backlog
    for node in range(nodes):
        ahead = expected[node]
        gained, lost = 0.0, _cubic_gain(problem.server_cost, price[node, -1], cap_of(problem, node, SERVER))
        lost += _time_gain(problem, shape, node, price[node], ahead)
        for k in range(users):
            energy_price, task_price, local = price[node, k], price[node, users + k], LOCAL * users + k
            gained += task_price * problem.arrivals[node, k] + energy_price * max(problem.demand[node, k], 0.0)
            lost += energy_price * max(-problem.demand[node, k], 0.0)
            if shape.free[node, local]:
                lost += _cubic_gain(energy_price * problem.local_cost[k], task_price, cap_of(problem, node, local))
            if is_limited(problem):
                lost += _stock_gain(problem, shape, node, BATTERY * users + k, ahead[k] - energy_price)
                lost += _stock_gain(problem, shape, node, QUEUE * users + k, task_price - ahead[users + k])
        total += shape.weight[node] * (gained - lost)
        size += shape.weight[node] * (gained + lost)
    bound = total - 1e-13 * size
    return bound if bound > 0.0 else 0.0  # No schedule costs less than nothing.

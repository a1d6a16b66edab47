"""Step b of Algorithm 1: the ellipsoid method on the dual problem (14).

The variables are the prices, which are suffix sums of the paper's multipliers. That is a linear change of
variables, which the method does not notice. The ellipsoid is {centre + axes·z : |z| ≤ 1}. A cut is a normal
g and a depth, and says that the optimum x has g·(x − centre) ≤ −depth.
"""

import math

import numpy as np

from wpmec_gym.numerics import allocating, entry, kernel
from wpmec_oracles.solvers.kernels.certificate import is_dual_feasible
from wpmec_oracles.solvers.kernels.dual import best_cubic_bits, best_offload_bits
from wpmec_oracles.solvers.kernels.layout import Problem

NO_CUT = -1.0


@kernel
def _sign_cut(price: np.ndarray, ceiling: np.ndarray, normal: np.ndarray) -> float:
    """(13b), (14c) and (14d): energy prices fall with time, the others rise, and all stay within their box."""
    slots, columns = price.shape
    for i in range(slots):
        for j in range(columns):
            if price[i, j] <= 0.0 or price[i, j] > ceiling[i, j]:
                normal[i, j] = 1.0 if price[i, j] > 0.0 else -1.0
                return max(-price[i, j], price[i, j] - ceiling[i, j])
            sign = 1.0 if j < columns // 2 else -1.0
            if i and sign * (price[i, j] - price[i - 1, j]) > 0.0:
                normal[i, j], normal[i - 1, j] = sign, -sign
                return sign * (price[i, j] - price[i - 1, j])
    return NO_CUT


@allocating
def _beam_cut(problem: Problem, price: np.ndarray, normal: np.ndarray, matrix: np.ndarray) -> float:
    """(13a): along the top eigenvector v of Σₖ priceₖ·uₖuₖᴴ, Σₖ priceₖ·|uₖᴴv|² must not exceed one."""
    slots, users, antennas = problem.channel.shape
    for i in range(slots):
        channel = problem.channel[i]
        if is_dual_feasible(channel, price[i], 1.0, matrix):
            continue
        for row in range(antennas):
            for column in range(antennas):
                matrix[row, column] = 0.0
                for k in range(users):
                    matrix[row, column] += price[i, k] * channel[k, row] * channel[k, column].conjugate()
        values, vectors = np.linalg.eigh(matrix)
        for k in range(users):
            overlap = 0j
            for m in range(antennas):
                overlap += channel[k, m].conjugate() * vectors[m, -1]
            normal[i, k] = overlap.real**2 + overlap.imag**2
        return max(values[-1] - 1.0, 0.0)
    return NO_CUT


@kernel
def _dual_function(problem: Problem, price: np.ndarray, bits: np.ndarray, normal: np.ndarray) -> float:
    """(12). Writes the minimisers (19) to (21) into ``bits``, and minus the subgradient into ``normal``."""
    slots, users = problem.arrivals.shape
    value = offloaded = 0.0
    for i in range(slots):
        server = bits[i, -1] = best_cubic_bits(problem.server_cost, price[i, -1])
        normal[i, -1], offloaded = server - offloaded, 0.0
        value += problem.server_cost * server**3
        for k in range(users):
            energy_price, task_price, cost = price[i, k], price[i, users + k], problem.offload_cost[i, k]
            local, offload = best_cubic_bits(energy_price * problem.local_cost[k], task_price), 0.0
            if i + 1 < slots:
                offload = best_offload_bits(energy_price * cost, problem.offload_rate, task_price - price[i + 1, -1])
            bits[i, k], bits[i, users + k] = local, offload
            normal[i, k] = -problem.local_cost[k] * local**3 - cost * math.expm1(problem.offload_rate * offload)
            normal[i, users + k] = local + offload - problem.arrivals[i, k]
            offloaded += offload
        for j in range(2 * users + 1):
            value -= price[i, j] * normal[i, j]
    return value


@kernel
def _shrink(centre: np.ndarray, axes: np.ndarray, normal: np.ndarray, depth: float, direction: np.ndarray) -> bool:
    """Replace the ellipsoid by the least one around what the cut keeps. False if rounding has left nothing."""
    size = len(centre)
    for j in range(size):
        direction[j] = 0.0
    for i in range(size):
        if normal[i] != 0.0:
            for j in range(size):
                direction[j] += normal[i] * axes[i, j]
    width = math.sqrt(_dot(direction, direction))
    if not depth < width:
        return False
    depth /= width
    scale = size * math.sqrt((1.0 - depth**2) / (size**2 - 1.0))
    flatten = 1.0 - math.sqrt((size - 1.0) * (1.0 - depth) / ((size + 1.0) * (1.0 + depth)))
    for i in range(size):
        along = _dot(axes[i], direction) / width
        centre[i] -= (1.0 + size * depth) / (size + 1.0) * along
        along *= flatten / width
        for j in range(size):
            axes[i, j] = scale * (axes[i, j] - along * direction[j])
    return True


@kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Four running sums, which the processor overlaps."""
    s0 = s1 = s2 = s3 = 0.0
    for i in range(0, len(a) - 3, 4):
        s0, s1, s2, s3 = s0 + a[i] * b[i], s1 + a[i + 1] * b[i + 1], s2 + a[i + 2] * b[i + 2], s3 + a[i + 3] * b[i + 3]
    for i in range(len(a) - len(a) % 4, len(a)):
        s0 += a[i] * b[i]
    return s0 + s1 + s2 + s3


@entry("the ellipsoid method")
def cut_repeatedly(
    problem: Problem,
    ceiling: np.ndarray,
    centre: np.ndarray,
    axes: np.ndarray,
    count: int,
    best: float,
    best_price: np.ndarray,
    best_bits: np.ndarray,
) -> tuple[float, bool]:
    """Make ``count`` cuts, keeping the best prices and their bits. Returns their value, and whether to go on."""
    normal, bits, direction = np.empty(centre.shape), np.empty(centre.shape), np.empty(centre.size)
    matrix = np.empty((problem.channel.shape[2], problem.channel.shape[2]), np.complex128)
    flat_centre, flat_normal = centre.reshape(-1), normal.reshape(-1)
    for _ in range(count):
        flat_normal[:] = 0.0
        depth = _sign_cut(centre, ceiling, normal)
        if depth == NO_CUT:
            depth = _beam_cut(problem, centre, normal, matrix)
        if depth == NO_CUT:
            value = _dual_function(problem, centre, bits, normal)
            if value > best:
                best = value
                for i, j in np.ndindex(centre.shape):
                    best_price[i, j], best_bits[i, j] = centre[i, j], bits[i, j]
            depth = best - value
        if not _shrink(flat_centre, axes, flat_normal, depth, direction):
            return best, False
    return best, True

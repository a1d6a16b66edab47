"""The covariance's part of an interior-point iteration, shared by the beam and the fast oracle.

The primal matrix is Q ⪰ 0 and the dual one S = I − Σₖ priceₖ·uₖuₖᴴ ⪰ 0, as in (13a). Both are held in a
basis where S is the identity, and the basis is renewed after every step. There the HKM direction is

    dS = −Σₖ dpriceₖ·uₖuₖᴴ,    dQ = T − sym(Q·dS),    T = target·I − Q − sym(dQ·dS of the predictor),

and Q stays well conditioned to the end. Each block holds eight cones, one a lane.
"""

from typing import NamedTuple

import numpy as np

from wpmec_gym.numerics.jit import allocating, inlined, kernel
from wpmec_gym.numerics.lanes import Lanes, complex_lanes, conj, fill, get_lane, maximum, pair, real_lanes, with_lane
from wpmec_gym.numerics.matrices import (
    cholesky,
    congruence,
    divide_rows,
    eigenvalue_range,
    inner,
    row_product,
    shrink_rate,
    times_adjoint,
)


class Cones(NamedTuple):
    rows: Lanes  # (blocks, users + antennas, antennas): each uₖᴴ, then the basis B, with true Q = B·Q·Bᴴ
    primal: Lanes  # (blocks, antennas, antennas): Q
    primal_step: Lanes  # the same shape: dQ
    dual_step: Lanes  # dS
    target: Lanes  # T
    scratch: Lanes  # (3, antennas, antennas)
    products: Lanes  # (users, antennas)
    pivots: Lanes  # (antennas,)


@allocating
def new_cones(blocks: int, users: int, antennas: int) -> Cones:
    return Cones(
        complex_lanes(blocks, users + antennas, antennas),
        complex_lanes(blocks, antennas, antennas),
        complex_lanes(blocks, antennas, antennas),
        complex_lanes(blocks, antennas, antennas),
        complex_lanes(blocks, antennas, antennas),
        complex_lanes(3, antennas, antennas),
        complex_lanes(1, users, antennas)[0],
        real_lanes(1, 1, antennas)[0, 0],
    )


@inlined
def set_channel(cones: Cones, block: int, lane: int, user: int, channel: np.ndarray, scale: float) -> None:
    """Make one user's u equal to scale·channel."""
    for m in range(len(channel)):
        old = cones.rows[block, user, m]
        real, imag = scale * channel[m].real, -scale * channel[m].imag
        cones.rows[block, user, m] = pair(with_lane(old.real, lane, real), with_lane(old.imag, lane, imag))


@kernel
def _dual_step(cones: Cones, block: int, price_step: Lanes) -> None:
    rows, step, weighted = cones.rows[block], cones.dual_step[block], cones.products
    for k in range(len(price_step)):
        for j in range(step.shape[0]):
            weighted[k, j] = rows[k, j] * price_step[k]
    for i in range(step.shape[0]):
        for j in range(i + 1):
            real = imag = fill(0.0)
            for k in range(len(price_step)):
                x, y = rows[k, i], weighted[k, j]
                real = real - x.real * y.real - x.imag * y.imag
                imag = imag + x.imag * y.real - x.real * y.imag
            step[j, i] = pair(real, -imag)
            step[i, j] = pair(real, imag)
        step[i, i] = pair(step[i, i].real, 0.0)


@kernel
def start(cones: Cones, block: int, power: Lanes, price: Lanes) -> None:
    """Begin at Q = power·I and at prices that leave S positive definite. The channels must be set."""
    users, size = cones.products.shape
    for i in range(size):
        for j in range(size):
            cones.rows[block, users + i, j] = pair(1.0 if i == j else 0.0, 0.0)
            cones.primal[block, i, j] = pair(power if i == j else fill(0.0), 0.0)
            cones.primal_step[block, i, j] = pair(0.0, 0.0)
    _dual_step(cones, block, price)
    advance(cones, block, fill(0.0), fill(1.0))


@kernel
def linearise(cones: Cones, block: int, harvest: Lanes, schur: Lanes) -> Lanes:
    """Fill in each uₖᴴQuₖ and the lower triangle of its derivative in the prices. Returns tr(Q·S)."""
    rows, primal, products = cones.rows[block], cones.primal[block], cones.products
    users, size = products.shape
    times_adjoint(rows[:users], primal, products)
    for k in range(users):
        for other in range(k + 1):
            through = row_product(products, k, rows, other, size)
            schur[k, other] = inner(through, row_product(rows, k, rows, other, size))
            harvest[k] = through.real
    trace = fill(0.0)
    for i in range(size):
        trace += primal[i, i].real
    return trace


@kernel
def aim(cones: Cones, block: int, target: Lanes, correction: float, harvest: Lanes) -> None:
    """Set T, with ``correction`` times the last direction's second-order term, and fill in each uₖᴴTuₖ."""
    rows, goal, product = cones.rows[block], cones.target[block], cones.scratch[0]
    primal = cones.primal[block]
    users, size = cones.products.shape
    times_adjoint(cones.primal_step[block], cones.dual_step[block], product)
    for i in range(size):
        for j in range(size):
            goal[i, j] = (product[i, j] + conj(product[j, i])) * (-0.5 * correction) - primal[i, j]
        goal[i, i] += pair(target, 0.0)
    for k in range(users):
        total = fill(0.0)
        for i in range(size):
            below = row_product(rows, k, goal, i, i) * 2.0 + rows[k, i] * goal[i, i].real
            total += inner(below, rows[k, i])
        harvest[k] = total


@kernel
def follow(cones: Cones, block: int, price_step: Lanes, aimed: bool) -> Lanes:
    """Set dS and dQ from the prices' step; T is −Q unless ``aimed``. Returns tr(dQ·dS)."""
    _dual_step(cones, block, price_step)
    primal, product = cones.primal[block], cones.scratch[0]
    step, dual_step = cones.primal_step[block], cones.dual_step[block]
    times_adjoint(primal, dual_step, product)
    cross = fill(0.0)
    for i in range(step.shape[0]):
        for j in range(step.shape[0]):
            goal = cones.target[block, i, j] if aimed else -primal[i, j]
            step[i, j] = goal - (product[i, j] + conj(product[j, i])) * 0.5
            cross += inner(step[i, j], dual_step[i, j])
    return cross


@kernel
def predictor_rates(cones: Cones, block: int) -> tuple[Lanes, Lanes]:
    """A cheap estimate of ``shrink_rates`` for the predictor, where dQ is about −Q·(I + dS)."""
    low, high = eigenvalue_range(cones.dual_step[block])
    return maximum(1.0 + high, 0.0), maximum(-low, 0.0)


@kernel
def shrink_rates(cones: Cones, block: int) -> tuple[Lanes, Lanes]:
    """One over the longest steps that keep Q, and S, positive definite."""
    work, factor, other = cones.scratch[0], cones.scratch[1], cones.scratch[2]
    size = work.shape[0]
    for i in range(size):
        for j in range(size):
            factor[i, j] = cones.primal[block, i, j]
            other[i, j] = cones.primal_step[block, i, j]
    cholesky(factor, cones.pivots)
    divide_rows(other, factor, cones.pivots)
    for i in range(size):
        for j in range(size):
            work[i, j] = conj(other[j, i])
    divide_rows(work, factor, cones.pivots)
    primal_rate = shrink_rate(work, other)
    for i in range(size):
        for j in range(size):
            work[i, j] = cones.dual_step[block, i, j]
    return primal_rate, shrink_rate(work, other)


@kernel
def advance(cones: Cones, block: int, primal_length: Lanes, dual_length: Lanes) -> None:
    """Take a step, then change the basis so that S is the identity again."""
    primal, factor, adjoint = cones.primal[block], cones.scratch[0], cones.scratch[1]
    size = primal.shape[0]
    for i in range(size):
        for j in range(size):
            primal[i, j] += cones.primal_step[block, i, j] * primal_length
            factor[i, j] = cones.dual_step[block, i, j] * dual_length
        factor[i, i] += pair(1.0, 0.0)
    cholesky(factor, cones.pivots)
    divide_rows(cones.rows[block], factor, cones.pivots)
    for i in range(size):
        for j in range(size):
            adjoint[i, j] = conj(factor[j, i]) if j >= i else pair(0.0, 0.0)
    congruence(adjoint, primal, cones.scratch[2], primal)


@kernel
def unscale(cones: Cones, block: int) -> None:
    """Put a block's Q, in the antennas' own basis, into scratch space for ``read_covariance``."""
    basis = cones.rows[block, cones.products.shape[0] :]
    congruence(basis, cones.primal[block], cones.scratch[1], cones.scratch[0])


@inlined
def read_covariance(cones: Cones, lane: int, scale: float, out: np.ndarray) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            value = cones.scratch[0, i, j]
            out[i, j] = complex(scale * get_lane(value.real, lane), scale * get_lane(value.imag, lane))


@inlined
def squared_norm(channel: np.ndarray) -> float:
    total = 0.0
    for m in range(len(channel)):
        total += channel[m].real ** 2 + channel[m].imag ** 2
    return total


@inlined
def real_trace(covariance: np.ndarray) -> float:
    total = 0.0
    for m in range(len(covariance)):
        total += covariance[m, m].real
    return total


@kernel
def received_power(covariance: np.ndarray, channel: np.ndarray) -> float:
    """hᴴQh."""
    total = 0.0
    for i in range(len(channel)):
        below = 0.5 * covariance[i, i].real * channel[i]
        for j in range(i):
            below += covariance[i, j] * channel[j]
        total += below.real * channel[i].real + below.imag * channel[i].imag
    return 2.0 * total

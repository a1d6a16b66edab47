"""Small dense linear algebra, on eight matrices at once (see ``lanes``)."""

from wpmec_gym.numerics.jit import inlined, kernel
from wpmec_gym.numerics.lanes import Lanes, conj, fill, if_positive, largest, maximum, pair, sqrt


@inlined
def inner(a: Lanes, b: Lanes) -> Lanes:
    """Re(a·conj(b))."""
    return a.real * b.real + a.imag * b.imag


@inlined
def row_product(a: Lanes, i: int, b: Lanes, j: int, length: int) -> Lanes:
    """Row i of a times the conjugate of row j of b, over the first ``length`` columns."""
    real = imag = fill(0.0)
    for m in range(length):
        x, y = a[i, m], b[j, m]
        real = real + x.real * y.real + x.imag * y.imag
        imag = imag + x.imag * y.real - x.real * y.imag
    return pair(real, imag)


@kernel
def times_adjoint(a: Lanes, b: Lanes, out: Lanes) -> None:
    """out = a·bᴴ."""
    for i in range(a.shape[0]):
        for j in range(b.shape[0]):
            out[i, j] = row_product(a, i, b, j, a.shape[1])


@kernel
def congruence(factor: Lanes, a: Lanes, scratch: Lanes, out: Lanes) -> None:
    """out = factor·a·factorᴴ for Hermitian a, which may be ``out`` itself."""
    size = a.shape[0]
    times_adjoint(factor, a, scratch)
    for i in range(size):
        for j in range(i + 1):
            value = row_product(scratch, i, factor, j, size)
            out[j, i] = conj(value)
            out[i, j] = value
        out[i, i] = pair(out[i, i].real, 0.0)


@kernel
def cholesky(a: Lanes, pivots: Lanes) -> None:
    """Overwrite a's lower triangle with L, where a = L·Lᴴ, and ``pivots`` with 1 / L's diagonal.

    A lane whose matrix is not positive definite turns to NaN.
    """
    size = a.shape[0]
    for j in range(size):
        root = sqrt(a[j, j].real - row_product(a, j, a, j, j).real)
        pivots[j] = 1.0 / root
        a[j, j] = pair(root, 0.0)
        for i in range(j + 1, size):
            a[i, j] = (a[i, j] - row_product(a, i, a, j, j)) * pivots[j]


@kernel
def divide_rows(rows: Lanes, factor: Lanes, pivots: Lanes) -> None:
    """rows = rows·L⁻ᴴ, for the L that ``cholesky`` left in ``factor``."""
    for j in range(rows.shape[1]):
        for i in range(rows.shape[0]):
            rows[i, j] = (rows[i, j] - row_product(rows, i, factor, j, j)) * pivots[j]


@kernel
def real_cholesky(a: Lanes) -> None:
    """Factor a real positive definite matrix's lower triangle in place; the diagonal is kept inverted."""
    for j in range(a.shape[0]):
        least = 1e-15 * a[j, j]
        for i in range(j, a.shape[0]):
            value = a[i, j]
            for m in range(j):
                value -= a[i, m] * a[j, m]
            a[i, j] = 1.0 / sqrt(maximum(value, least)) if i == j else value * a[j, j]


@kernel
def real_solve(factor: Lanes, x: Lanes) -> None:
    """Overwrite x with a⁻¹·x, given ``real_cholesky`` of a."""
    for i in range(len(x)):
        value = x[i]
        for m in range(i):
            value -= factor[i, m] * x[m]
        x[i] = value * factor[i, i]
    for i in range(len(x) - 1, -1, -1):
        value = x[i] * factor[i, i]
        x[i] = value
        for m in range(i):
            x[m] -= factor[i, m] * value


@kernel
def eigenvalue_range(a: Lanes) -> tuple[Lanes, Lanes]:
    """An interval around a Hermitian matrix's eigenvalues, from their mean and variance."""
    size = float(a.shape[0])
    trace = squares = fill(0.0)
    for i in range(a.shape[0]):
        trace += a[i, i].real
        squares += a[i, i].real * a[i, i].real
        for j in range(i):
            squares += 2.0 * inner(a[i, j], a[i, j])
    mean = trace * (1.0 / size)
    reach = sqrt(maximum(squares * (1.0 / size) - mean * mean, 0.0) * (size - 1.0))
    return mean - reach, mean + reach


@kernel
def _tridiagonalise(a: Lanes, scratch: Lanes) -> None:
    """Householder reflections. The squared off-diagonal is left in the real part of a[k, k + 1]."""
    size = a.shape[0]
    for k in range(size - 1):
        a[k + 1, k] += pair(1e-70, 0.0)  # Gives a zero column a direction.
        squares = fill(0.0)
        for i in range(k + 1, size):
            squares += inner(a[i, k], a[i, k])
        a[k, k + 1] = pair(squares, 0.0)
        if k == size - 2:
            break
        norm, head = sqrt(squares), sqrt(inner(a[k + 1, k], a[k + 1, k]))
        a[k + 1, k] *= 1.0 + norm / head
        weight = 1.0 / (squares + norm * head)
        overlap = fill(0.0)
        for i in range(k + 1, size):
            value = pair(0.0, 0.0)
            for j in range(k + 1, size):
                value += a[i, j] * a[j, k]
            scratch[0, i] = value * weight
            overlap += inner(scratch[0, i], a[i, k])
        for i in range(k + 1, size):
            scratch[0, i] -= a[i, k] * (0.5 * weight * overlap)
            for j in range(k + 1, i + 1):
                value = a[i, j] - a[i, k] * conj(scratch[0, j]) - scratch[0, i] * conj(a[j, k])
                a[j, i] = conj(value)
                a[i, j] = value


@kernel
def shrink_rate(a: Lanes, scratch: Lanes) -> Lanes:
    """A tight upper bound on minus the least eigenvalue of a, which is destroyed.

    I + t·a is positive definite for t below one over this rate. Laguerre's iteration climbs to the least
    eigenvalue from the left, so stopping early is safe. It stops once a step of 2 is known to fit.
    """
    size = float(a.shape[0])
    low, high = eigenvalue_range(a)
    shift = low - 1e-4 * (high - low) - 1e-6 * maximum(-low, 1.0)
    pending = -0.5 - shift
    if not largest(pending) > 0.0:
        return -shift
    _tridiagonalise(a, scratch)
    for _ in range(30):
        first = second = slope = curve = inverse = fill(0.0)
        for i in range(a.shape[0]):
            coupling = a[i - 1, i].real * inverse if i else inverse
            inverse = 1.0 / (a[i, i].real - shift - coupling)
            curve = coupling * (curve - 2.0 * slope * slope) * inverse
            slope = (coupling * slope - 1.0) * inverse
            first -= slope
            second += slope * slope - curve
        step = size / (first + sqrt(maximum((size - 1.0) * (size * second - first * first), 0.0)))
        shift += if_positive(pending, 0.999 * step, 0.0)
        pending = if_positive(pending, if_positive(step + 0.01 * shift, -0.5 - shift, 0.0), 0.0)
        if not largest(pending) > 0.0:
            break
    return -shift

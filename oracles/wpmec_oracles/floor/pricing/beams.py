"""The covariances of many one-slot problems, for an interior-point iteration that runs in NumPy.

In the arrays here the last axis is the problem. A *flow* is a user's received energy, or after the users minus the
beam's energy, whose price is that of the beam's cap. Under a cap each antenna is one more row of the channel, and
those rows' harvests sum to the beam's energy.
"""

import numpy as np

from wpmec_gym.numerics import (
    WIDTH,
    Cones,
    Lanes,
    as_floats,
    cone,
    entry,
    fill,
    get_lane,
    kernel,
    maximum,
    new_cones,
    real_lanes,
    with_lane,
)

Sizes = tuple[int, int, int]  # users, rows of the channel, antennas


class Beams:
    """Isotropic beams of ``power`` joules an antenna at first. ``channel`` is (nodes, children, users, antennas)."""

    def __init__(self, channel: np.ndarray, power: np.ndarray, price: np.ndarray) -> None:
        users, antennas = channel.shape[2:]
        rows = channel.reshape(-1, users, antennas)
        if len(price) > users:
            rows = np.concatenate([rows, np.broadcast_to(np.eye(antennas), (len(rows), antennas, antennas))], axis=1)
        self._sizes, self._shape = (users, rows.shape[1], antennas), price.shape
        self._state = np.empty((-(-len(rows) // WIDTH), 2 * WIDTH * antennas * (rows.shape[1] + 5 * antennas)))
        _start(self._state, self._sizes, np.ascontiguousarray(rows), power.ravel(), price.reshape(len(price), -1))

    def linearise(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each flow's energy, its step towards the gap ``target`` at fixed prices, and its slopes in the prices."""
        flows, *problems = self._shape
        out = np.zeros((flows, 2 + flows, *problems))
        _linearise(self._state, self._sizes, target.ravel(), out.reshape(flows, 2 + flows, -1))
        return out[:, 0], out[:, 1], out[:, 2:]

    def direct(self, price_step: np.ndarray) -> np.ndarray:
        """Complete a direction. Returns one over the longest step along it."""
        rate = np.zeros(self._shape[1:])
        _direct(self._state, self._sizes, np.ascontiguousarray(price_step).reshape(len(price_step), -1), rate.ravel())
        return rate

    def move(self, length: np.ndarray) -> None:
        _move(self._state, self._sizes, length.ravel())


@kernel
def _copy(cones: Cones, state: np.ndarray, restore: bool) -> None:
    """Python cannot hold lanes, so between the calls a block's matrices are kept as plain numbers."""
    start = 0
    for matrix in (cones.rows, cones.primal, cones.primal_step, cones.dual_step, cones.target):
        numbers = as_floats(matrix, (2 * WIDTH * matrix.size,))
        kept = state[start : start + len(numbers)]
        source, target = (kept, numbers) if restore else (numbers, kept)
        for i in range(len(numbers)):
            target[i] = source[i]
        start += len(numbers)


@kernel
def _read(values: np.ndarray, block: int) -> Lanes:
    lanes = fill(0.0)
    for lane in range(WIDTH):
        lanes = with_lane(lanes, lane, values[min(block * WIDTH + lane, len(values) - 1)])
    return lanes


@kernel
def _add(values: np.ndarray, block: int, lanes: Lanes) -> None:
    for lane in range(min(WIDTH, len(values) - block * WIDTH)):
        values[block * WIDTH + lane] += get_lane(lanes, lane)


@kernel
def _read_prices(price: np.ndarray, users: int, block: int, out: Lanes) -> None:
    for k in range(len(out)):
        out[k] = _read(price[min(k, users)], block) * (1.0 if k < users else -1.0)


@entry("the floor's prices")
def _start(state: np.ndarray, sizes: Sizes, channel: np.ndarray, power: np.ndarray, price: np.ndarray) -> None:
    users, rows, antennas = sizes
    cones, prices = new_cones(1, rows, antennas), real_lanes(1, 1, rows)[0, 0]
    for block in range(len(state)):
        for lane in range(WIDTH):
            for k in range(rows):
                cone.set_channel(cones, 0, lane, k, channel[min(block * WIDTH + lane, len(power) - 1), k], 1.0)
        _read_prices(price, users, block, prices)
        cone.start(cones, 0, _read(power, block), prices)
        _copy(cones, state[block], False)


@entry("the floor's prices")
def _linearise(state: np.ndarray, sizes: Sizes, target: np.ndarray, out: np.ndarray) -> None:
    users, rows, antennas = sizes
    cones, work = new_cones(1, rows, antennas), real_lanes(1, rows + 2, rows)[0]
    for block in range(len(state)):
        _copy(cones, state[block], True)
        cone.linearise(cones, 0, work[0], work[2:])
        cone.aim(cones, 0, _read(target, block), 0.0, work[1])
        _copy(cones, state[block], False)
        for k in range(rows):
            flow, sign = min(k, users), 1.0 if k < users else -1.0
            for column in range(2):
                _add(out[flow, column], block, work[column, k] * sign)
            for other in range(rows):
                slope = work[2 + max(k, other), min(k, other)] * (sign if other < users else -sign)
                _add(out[flow, 2 + min(other, users)], block, slope)


@entry("the floor's prices")
def _direct(state: np.ndarray, sizes: Sizes, step: np.ndarray, rate: np.ndarray) -> None:
    users, rows, antennas = sizes
    cones, prices = new_cones(1, rows, antennas), real_lanes(1, 1, rows)[0, 0]
    for block in range(len(state)):
        _copy(cones, state[block], True)
        _read_prices(step, users, block, prices)
        cone.follow(cones, 0, prices, True)
        primal_rate, dual_rate = cone.shrink_rates(cones, 0)
        _add(rate, block, maximum(primal_rate, dual_rate))
        _copy(cones, state[block], False)


@entry("the floor's prices")
def _move(state: np.ndarray, sizes: Sizes, length: np.ndarray) -> None:
    cones = new_cones(1, sizes[1], sizes[2])
    for block in range(len(state)):
        _copy(cones, state[block], True)
        cone.advance(cones, 0, _read(length, block), _read(length, block))
        _copy(cones, state[block], False)


@entry("the floor's prices")
def eliminate(system: np.ndarray) -> None:
    """Solve systems [A | B], (size, size + sides, problems), in place and without pivoting: B becomes A⁻¹B."""
    size, columns, count = system.shape
    for pivot in range(size):
        for j in range(pivot + 1, columns):
            row, head = system[pivot, j], system[pivot, pivot]
            for n in range(count):
                row[n] /= head[n]
            for i in range(size):
                if i != pivot:
                    other, factor = system[i, j], system[i, pivot]
                    for n in range(count):
                        other[n] -= factor[n] * row[n]

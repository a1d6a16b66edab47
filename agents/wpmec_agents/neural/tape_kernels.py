"""Running a tape forwards and backwards, on a few episodes at a time so that its nodes stay in the cache."""

import math

import numpy as np

from wpmec_gym.numerics import entry, kernel

ADD, SUBTRACT, MULTIPLY, DIVIDE, MINIMUM, MAXIMUM, LESS, TOTAL, SQRT, EXP, EXPM1, LOG, LOG1P, SOFTPLUS = range(14)
_CHUNK = 96  # users, over all the episodes of a chunk


@kernel
def _add_totals(values: np.ndarray, users: int, out: np.ndarray) -> None:
    for first in range(0, len(values), users):
        total = 0.0
        for i in range(first, first + users):
            total += values[i]
        for i in range(first, first + users):
            out[i] += total


@kernel
def _evaluate(operation: int, a: np.ndarray, b: np.ndarray, users: int, out: np.ndarray) -> None:
    every = range(len(out))
    if operation == MULTIPLY:
        for i in every:
            out[i] = a[i] * b[i]
    elif operation == DIVIDE:
        for i in every:
            out[i] = a[i] / b[i]
    elif operation in (ADD, SUBTRACT):
        sign = 1.0 if operation == ADD else -1.0
        for i in every:
            out[i] = a[i] + sign * b[i]
    elif operation in (MINIMUM, MAXIMUM):
        sign = 1.0 if operation == MINIMUM else -1.0
        for i in every:
            x, y = a[i], b[i]
            out[i] = y if sign * y < sign * x else x
    elif operation == SQRT:
        for i in every:
            out[i] = math.sqrt(a[i])
    elif operation == TOTAL:
        for i in every:
            out[i] = 0.0
        _add_totals(a, users, out)
    else:
        for i in every:
            out[i] = _function(operation, a[i], b[i])


@kernel
def _function(operation: int, x: float, y: float) -> float:
    if operation == EXP:
        return math.exp(x)
    if operation == LOG:
        return math.log(x)
    if operation == EXPM1:
        return math.expm1(x)
    if operation == LOG1P:
        return math.log1p(x)
    if operation == SOFTPLUS:
        return x if x > 36.0 else math.log1p(math.exp(x))
    return 1.0 if x < y else 0.0


@kernel
def _pass_back(line: np.ndarray, values: np.ndarray, gradients: np.ndarray, users: int) -> None:
    """Add what one operation's gradient gives to those of its operands."""
    operation, out, a, b = line[0], values[line[1]], values[line[2]], values[line[3]]
    by_out, by_a, by_b, every = gradients[line[1]], gradients[line[2]], gradients[line[3]], range(len(out))
    if operation == MULTIPLY:
        for i in every:
            by_a[i] += by_out[i] * b[i]
        for i in every:
            by_b[i] += by_out[i] * a[i]
    elif operation == DIVIDE:
        for i in every:
            share = by_out[i] / b[i]
            by_a[i] += share
            by_b[i] -= share * out[i]
    elif operation in (ADD, SUBTRACT):
        sign = 1.0 if operation == ADD else -1.0
        for i in every:
            by_a[i] += by_out[i]
            by_b[i] += sign * by_out[i]
    elif operation in (MINIMUM, MAXIMUM):
        for i in every:
            share = by_out[i] * (out[i] == a[i])
            by_b[i] += by_out[i] - share
            by_a[i] += share
    elif operation in (EXP, EXPM1):
        offset = 0.0 if operation == EXP else 1.0
        for i in every:
            by_a[i] += by_out[i] * (out[i] + offset)
    elif operation in (LOG, LOG1P):
        offset = 0.0 if operation == LOG else 1.0
        for i in every:
            by_a[i] += by_out[i] / (a[i] + offset)
    elif operation == SQRT:
        for i in every:
            by_a[i] += 0.5 * by_out[i] / out[i]
    elif operation == SOFTPLUS:
        for i in every:
            by_a[i] += by_out[i] * math.exp(a[i] - out[i])
    else:
        _add_totals(by_out, users, by_a)


@kernel
def _fill(row: np.ndarray, value: float) -> None:
    for i in range(len(row)):
        row[i] = value


@kernel
def _add(row: np.ndarray, out: np.ndarray) -> None:
    for i in range(min(len(row), len(out))):
        out[i] += row[i]


@kernel
def _copy(row: np.ndarray, out: np.ndarray) -> None:
    for i in range(min(len(row), len(out))):
        out[i] = row[i]


@entry("the neural policy")
def run_tape(
    code: np.ndarray,
    reverse: np.ndarray,
    constants: np.ndarray,
    outputs: np.ndarray,
    users: int,
    inputs: np.ndarray,
    by_outputs: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the outputs into ``out``. If ``by_outputs`` has rows, write the gradient of the last inputs instead.

    ``inputs``, ``by_outputs`` and ``out`` are (rows, batch·users).
    """
    width = min(max(_CHUNK // users, 1) * users, inputs.shape[1])
    values, gradients = np.empty((len(constants), width)), np.empty((len(constants), width))
    for node in range(len(constants)):
        _fill(values[node], constants[node])
    for first in range(0, inputs.shape[1], width):
        for node in range(len(inputs)):
            _copy(inputs[node, first:], values[node])
        for line in code:
            _evaluate(line[0], values[line[2]], values[line[3]], users, values[line[1]])
        if len(by_outputs) == 0:
            for row in range(len(out)):
                _copy(values[outputs[row]], out[row, first:])
            continue
        for node in range(len(constants)):
            _fill(gradients[node], 0.0)
        for row in range(len(outputs)):
            _add(by_outputs[row, first:], gradients[outputs[row]])
        for line in reverse:
            _pass_back(line, values, gradients, users)
        for row in range(len(out)):
            _copy(gradients[len(inputs) - len(out) + row], out[row, first:])

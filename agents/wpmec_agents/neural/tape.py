"""Recording a block of the policy's arithmetic as a list of operations, for ``tape_kernels`` to run.

A slot has several hundred operations on small arrays, and NumPy or torch would spend nearly all its time starting them.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial
from itertools import accumulate, pairwise
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from wpmec_agents.neural import tape_kernels as op


class Tape(NamedTuple):
    """Nodes are numbered: first the rows of the input tables, then constants and results as they appear."""

    code: np.ndarray  # (operations, 4): the operation, then the nodes of its result and of its two operands
    reverse: np.ndarray  # the rows of ``code`` that a gradient passes through, last first
    constants: np.ndarray  # (nodes,): the value of those that are constant
    outputs: np.ndarray  # the nodes of the output tables' rows
    sizes: tuple[int, ...]  # the rows of each output table


class _Recorder:
    def __init__(self) -> None:
        self.code: list[tuple[int, int, int, int]] = []
        self.constants: list[float] = []
        self.varies: list[bool] = []  # with the weights
        self._known: dict[Hashable, _Row] = {}

    def new_row(self, varies: bool, constant: float = 0.0) -> "_Row":
        self.constants.append(constant)
        self.varies.append(varies)
        return _Row(self, len(self.varies) - 1)

    def node(self, value: Any) -> int:
        if isinstance(value, _Row):
            return value.node
        if value not in self._known:
            self._known[value] = self.new_row(False, value)
        return self._known[value].node

    def apply(self, operation: int, first: Any, second: Any = 0.0) -> "_Row":
        a, b = self.node(first), self.node(second)
        if (operation, a, b) not in self._known:
            self._known[operation, a, b] = row = self.new_row(
                operation != op.LESS and (self.varies[a] or self.varies[b])
            )
            self.code.append((operation, row.node, a, b))
        return self._known[operation, a, b]


def _operators(operation: int) -> tuple[Any, Any]:
    return (
        lambda row, other: row.recorder.apply(operation, row, other),
        lambda row, other: row.recorder.apply(operation, other, row),
    )


class _Row:
    """Stands for a (batch, users) array while a block is recorded."""

    def __init__(self, recorder: _Recorder, node: int) -> None:
        self.recorder, self.node = recorder, node

    __add__, __radd__ = _operators(op.ADD)
    __sub__, __rsub__ = _operators(op.SUBTRACT)
    __mul__, __rmul__ = _operators(op.MULTIPLY)
    __truediv__, __rtruediv__ = _operators(op.DIVIDE)
    __lt__, __gt__ = _operators(op.LESS)

    def __pow__(self, exponent: int) -> "_Row":
        return self if exponent == 1 else self * self ** (exponent - 1)

    def sum(self, axis: int, keepdims: bool) -> "_Row":
        return self.recorder.apply(op.TOTAL, self)


@cache
def record(block: Callable[..., Any], constant: Hashable, sizes: tuple[int, ...], varying: tuple[bool, ...]) -> Tape:
    """The tape of a block whose tables have ``sizes`` rows. ``varying`` says which tables need a gradient."""
    recorder = _Recorder()
    names = "minimum", "maximum", "exp", "expm1", "log", "log1p", "sqrt"
    xp = SimpleNamespace(**{name: partial(recorder.apply, getattr(op, name.upper())) for name in names})
    tables = [[recorder.new_row(varies) for _ in range(size)] for size, varies in zip(sizes, varying, strict=True)]
    results = block(SimpleNamespace(xp=xp, softplus=partial(recorder.apply, op.SOFTPLUS)), constant, *tables)
    outputs = [recorder.node(row) for table in results for row in table]
    needed, code = set(outputs), []
    for line in reversed(recorder.code):
        if line[1] in needed:
            needed.update(line[2:])
            code.append(line)
    reverse = np.array([line for line in code if recorder.varies[line[1]]], np.int64).reshape(-1, 4)
    constants = np.array(recorder.constants, float)
    return Tape(np.array(code[::-1], np.int64), reverse, constants, np.array(outputs), tuple(map(len, results)))


class Call:
    """A block on tables of shape (rows, batch, users). ``varying`` says which of them may need a gradient."""

    def __init__(
        self, block: Callable[..., Any], constant: Hashable, tables: Sequence[np.ndarray], varying: tuple[bool, ...]
    ) -> None:
        self._sizes, self._varying, self._shape = tuple(map(len, tables)), varying, tables[0].shape[1:]
        self._tape, self._inputs = record(block, constant, self._sizes, varying), _flat(tables)

    def results(self) -> list[np.ndarray]:
        return self._run(self._inputs[:0], self._tape.sizes)

    def gradients(self, by_results: Sequence[np.ndarray]) -> list[np.ndarray | None]:
        """By each table, or None for those that do not vary."""
        first = self._varying.index(True)
        tables = [None] * first + self._run(_flat(by_results), self._sizes[first:])
        return [table if varies else None for table, varies in zip(tables, self._varying, strict=True)]

    def _run(self, by_results: np.ndarray, sizes: tuple[int, ...]) -> list[np.ndarray]:
        out = np.empty((sum(sizes), *self._shape))
        op.run_tape(*self._tape[:4], self._shape[1], self._inputs, by_results, out.reshape(len(out), -1))
        return [out[first:last] for first, last in pairwise(accumulate(sizes, initial=0))]


def _flat(tables: Sequence[np.ndarray]) -> np.ndarray:
    rows = np.concatenate(tables)
    return np.ascontiguousarray(rows.reshape(len(rows), -1))

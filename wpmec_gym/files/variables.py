"""What the readers of named arrays have in common."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from wpmec_gym.checks.errors import InputError


class Variable(NamedTuple):
    size: int  # bytes in memory, found without loading it
    kind: str = "array"  # or "struct", or the name of a type that holds no numbers


class Reader(Protocol):
    def variables(self) -> dict[str, Variable]:
        """Those at the top of the file."""

    def fields(self, name: str) -> dict[str, Variable]:
        """Those in a struct or group, each named as ``name.field``."""

    def load(self, name: str) -> np.ndarray: ...


def not_numeric(name: str, kind: str) -> InputError:
    return InputError(f"{name} is a {kind}, not a numeric array: save its numbers as one")


def stack_cells(name: str, shape: tuple[int, ...], cells: Sequence[np.ndarray]) -> np.ndarray:
    """A MATLAB cell or struct array of equal arrays, given row by row, as one array. The cell's own axes come first."""
    if not len(cells):
        return np.empty((0, 0))
    for index, cell in enumerate(cells):
        if cell.shape != cells[0].shape:
            raise InputError(
                f"{name} holds arrays of different shapes: {cells[0].shape} at 0 and {cell.shape} at {index}"
            )
    outer, inner = [size for size in shape if size > 1], list(cells[0].shape)
    if len(outer) > 1 and len(inner) == 2 and inner[0] == 1:  # In a grid of cells, a row serves as a column does.
        inner.reverse()
    axes = outer + inner
    while len(axes) > 2 and axes[-1] == 1:
        axes.pop()
    return np.stack(cells).reshape(axes)

"""What the readers of named arrays have in common. A MATLAB cell, or a struct array's field, is an array of objects."""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple, Protocol

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.formats import MAX_ARRAY_BYTES, too_large

SAME_SIZE = "save them at one size"


class Variable(NamedTuple):
    size: int  # bytes in memory, found without loading it
    kind: str = "array"  # or "struct", or the name of a type that holds no numbers
    unit: str = ""
    axes: tuple[str, ...] = ()  # their names, where the file has them


class Reader(Protocol):
    def variables(self) -> dict[str, Variable]:
        """Those at the top of the file."""

    def fields(self, name: str) -> dict[str, Variable]:
        """Those in a struct or group, each named as ``name.field``."""

    def load(self, name: str) -> Any:
        """An array, a sparse array, or a cell of those."""


def not_numeric(name: str, kind: str) -> InputError:
    return InputError(f"{name} is a {kind}, not a numeric array: save its numbers as one")


def map_cells(function: Callable[[Any], Any], cells: np.ndarray) -> np.ndarray:
    return np.fromiter(map(function, cells.flat), object, cells.size).reshape(cells.shape)


def describe_cell(cells: Sequence[Variable]) -> Variable:
    """A cell of structs, of which some may be empty, serves as a struct."""
    size, others = sum(cell.size for cell in cells), [cell.kind for cell in cells if cell.kind != "array"]
    if {*others} == {"struct"} and not size:
        return Variable(0, "struct")
    return Variable(size, f"cell with a {others[0]}" if others else "array")


def stack_cells(name: str, value: Any, unequal: str | None) -> np.ndarray:
    """One dense array, with a cell's own axes first.

    Cells of different shapes are an error that ends in ``unequal``. If that is None, NaN fills the smaller ones.
    """
    if hasattr(value, "toarray") or value.dtype != object:
        return value.toarray() if hasattr(value, "toarray") else value
    if not (cells := [stack_cells(name, cell, unequal) for cell in value.flat]):
        return np.empty((0, 0))
    inner = [*map(max, zip_longest(*{cell.shape for cell in cells}, fillvalue=1))]
    if odd := next((index for index, cell in enumerate(cells) if cell.shape != cells[0].shape), None):
        if unequal is not None:
            shapes = f"{cells[0].shape} at 0 and {cells[odd].shape} at {odd}"
            raise InputError(f"{name} holds arrays of different shapes, {shapes}: {unequal}")
        if 16 * len(cells) * math.prod(inner) > MAX_ARRAY_BYTES:
            raise too_large(name, MAX_ARRAY_BYTES)
        stacked = np.full((len(cells), *inner), np.nan, np.result_type(float, *{cell.dtype for cell in cells}))
        for place, cell in zip(stacked, cells, strict=True):
            shape = cell.shape + (1,) * (len(inner) - cell.ndim)  # MATLAB drops trailing ones.
            place[tuple(map(slice, shape))] = cell.reshape(shape)
    outer = [size for size in value.shape if size > 1]
    if len(outer) > 1 and len(inner) == 2 and inner[0] == 1:  # In a grid of cells, a row serves as a column does.
        inner.reverse()
    axes = outer + inner
    while len(axes) > 2 and axes[-1] == 1:
        axes.pop()
    return (stacked if odd else np.stack(cells)).reshape(axes)

"""HDF5 files, through h5py. MATLAB's v7.3 is HDF5 with reversed axes and its own marks for cells and sparse arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.formats import MAX_ARRAY_BYTES, SAVE_V7, Content
from wpmec_gym.files.variables import Variable, stack_cells

_NUMERIC = {"double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
_MAX_DEPTH = 4  # of cells in cells, which may refer to themselves


def _read(item: h5py.Dataset) -> np.ndarray:
    if item.external or item.is_virtual:
        raise InputError(f"{item.name} is not a plain array stored in this file")
    values = np.asarray(item[()])
    parts = [name.lower() for name in values.dtype.names or ()]
    if parts in (["real", "imag"], ["re", "im"]):
        return values[item.dtype.names[0]] + 1j * values[item.dtype.names[1]]
    return values.astype(bytes) if h5py.check_string_dtype(item.dtype) else values


def _is_cell(item: h5py.Dataset) -> bool:
    return h5py.check_ref_dtype(item.dtype) is not None


def _describe(item: Any, depth: int = 0) -> Variable:
    if "MATLAB_sparse" in item.attrs:
        stored = sum(part.size for part in item.values())
        return Variable(16 * max(int(item.attrs["MATLAB_sparse"]) * (len(item["jc"]) - 1), stored))
    kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
    if kind not in (*_NUMERIC, "cell", "struct") or depth > _MAX_DEPTH:
        return Variable(0, f"MATLAB {kind}")
    if not isinstance(item, h5py.Dataset):
        return Variable(0, "struct" if isinstance(item, h5py.Group) else "data type")
    size = max(item.dtype.itemsize, 16) * (item.size or 0)
    if not _is_cell(item) or size > MAX_ARRAY_BYTES:
        return Variable(size)
    cells = [_describe(item.file[reference], depth + 1) for reference in _read(item).flat]
    others = [cell.kind for cell in cells if cell.kind != "array"]
    return Variable(sum(cell.size for cell in cells), f"cell with a {others[0]}" if others else "array")


def _from_sparse(group: h5py.Group) -> np.ndarray:
    from scipy.sparse import csc_array

    starts = _read(group["jc"])
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    if "data" not in group:
        return np.zeros(shape)
    matrix = csc_array((_read(group["data"]), _read(group["ir"]), starts), shape)
    matrix.check_format()
    return matrix.toarray()


def _from_matlab(name: str, item: Any) -> np.ndarray:
    if "MATLAB_sparse" in item.attrs:
        return _from_sparse(item)
    if item.attrs.get("MATLAB_empty", 0):
        return np.empty((0, 0))
    values = _read(item).T
    if _is_cell(item):
        return stack_cells(name, values.shape, [_from_matlab(name, item.file[cell]) for cell in values.flat])
    return values


class Hdf5Reader:
    def __init__(self, content: Content) -> None:
        self._content = content
        self._paths: dict[str, str] = {}

    @contextmanager
    def _open(self) -> Iterator[h5py.File]:
        with self._content.open() as raw, h5py.File(raw) as file:
            yield file

    def _children(self, group: h5py.Group, prefix: str) -> dict[str, Variable]:
        """Links, which may lead to other files, are not followed."""
        own = {
            prefix + name: group[name]
            for name in group
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
        }
        for item in own.values():
            if "OCTAVE_NEW_FORMAT" in item.attrs:
                raise InputError(f"this is in Octave's own HDF5 layout: {SAVE_V7}")
            if "pandas_type" in item.attrs:
                raise InputError("this is a pandas store: convert it with pandas.read_hdf(path).to_csv(new)")
        self._paths |= {name: item.name for name, item in own.items()}
        return {name: _describe(item) for name, item in own.items()}

    def variables(self) -> dict[str, Variable]:
        with self._open() as file:
            return self._children(file, "")

    def fields(self, name: str) -> dict[str, Variable]:
        with self._open() as file:
            return self._children(file[self._paths[name]], f"{name}.")

    def load(self, name: str) -> np.ndarray:
        with self._open() as file:
            item = file[self._paths[name]]
            matlab = self._content.format != "HDF5" or "MATLAB_class" in item.attrs
            return _from_matlab(name, item) if matlab else _read(item)

"""HDF5 files, through h5py. MATLAB's v7.3 is HDF5 with reversed axes and its own marks for cells and sparse arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

import h5py
import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files import netcdf
from wpmec_gym.files.formats import MAX_ARRAY_BYTES, SAVE_V7, Content
from wpmec_gym.files.variables import Variable, describe_cell, map_cells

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


def _unfold(item: Any, depth: int = 0) -> Any:
    """A cell as an array of the items that it refers to."""
    is_cell = isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None
    if not is_cell or depth > _MAX_DEPTH or 16 * item.size > MAX_ARRAY_BYTES:
        return item
    return map_cells(lambda reference: _unfold(item.file[reference], depth + 1), _read(item).T)


def _describe(item: Any) -> Variable:
    if isinstance(item, np.ndarray):
        return describe_cell([_describe(cell) for cell in item.flat])
    if "MATLAB_sparse" in item.attrs:
        stored = sum(part.size for part in item.values())
        return Variable(16 * max(int(item.attrs["MATLAB_sparse"]) * (len(item["jc"]) - 1), stored))
    kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
    if kind not in (*_NUMERIC, "struct", "canonical empty") and not (kind == "cell" and "MATLAB_empty" in item.attrs):
        return Variable(0, f"MATLAB {kind}")
    if not isinstance(item, h5py.Dataset):
        return Variable(0, "struct" if isinstance(item, h5py.Group) else "data type")
    size = 0 if "MATLAB_empty" in item.attrs else max(item.dtype.itemsize, 16) * (item.size or 0)
    return Variable(size, "array", *netcdf.unit_and_axes(item))


def _keys(item: Any) -> list[str]:
    """The fields of a group, or those that all structs of a cell have. Links may lead to other files."""
    if isinstance(item, np.ndarray):
        structs = [keys for cell in item.flat if (keys := _keys(cell))]
        return [key for key in (structs or [[]])[0] if all(key in keys for keys in structs)]
    names = [name for name in item if not name.startswith("#")] if isinstance(item, h5py.Group) else []
    return [name for name in names if isinstance(item.get(name, getlink=True), h5py.HardLink)]


def _field(item: Any, key: str) -> Any:
    if isinstance(item, np.ndarray):
        return map_cells(lambda cell: _field(cell, key), item)
    return _unfold(item[key]) if isinstance(item, h5py.Group) else item  # Or it is an empty cell.


def _from_sparse(group: h5py.Group) -> Any:
    from scipy.sparse import csc_array

    starts = _read(group["jc"])
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    if "data" not in group:
        return np.zeros(shape)
    matrix = csc_array((_read(group["data"]), _read(group["ir"]), starts), shape)
    matrix.check_format()
    return matrix


def _load(item: Any, matlab: bool) -> Any:
    if isinstance(item, np.ndarray):
        return map_cells(lambda cell: _load(cell, matlab), item)
    if "MATLAB_sparse" in item.attrs:
        return _from_sparse(item)
    if item.attrs.get("MATLAB_empty", 0):
        return np.empty((0, 0))
    return _read(item).T if matlab or "MATLAB_class" in item.attrs else netcdf.decode(item, _read(item))


class Hdf5Reader:
    def __init__(self, content: Content) -> None:
        self._content = content
        self._paths: dict[str, tuple[str, ...]] = {"": ()}

    @contextmanager
    def _open(self, name: str) -> Iterator[Any]:
        with self._content.open() as raw, h5py.File(raw) as file:
            yield reduce(_field, self._paths[name], file)

    def variables(self) -> dict[str, Variable]:
        return self.fields("")

    def fields(self, name: str) -> dict[str, Variable]:
        found = {}
        with self._open(name) as struct:
            for key in _keys(struct):
                marks = getattr(item := _field(struct, key), "attrs", {})
                if "OCTAVE_NEW_FORMAT" in marks:
                    raise InputError(f"this is in Octave's own HDF5 layout: {SAVE_V7}")
                if "pandas_type" in marks:
                    raise InputError("this is a pandas store: convert it with pandas.read_hdf(path).to_csv(new)")
                if not (marks and netcdf.is_bare_dimension(item)):
                    found[field := f"{name}.{key}" if name else key] = _describe(item)
                    self._paths[field] = (*self._paths[name], key)
        return found

    def load(self, name: str) -> Any:
        with self._open(name) as item:
            return _load(item, matlab=self._content.format != "HDF5")

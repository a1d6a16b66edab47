"""MATLAB files: up to v7 through SciPy, and v7.3, which is HDF5 with reversed axes, through h5py."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wpmec_gym.errors import InputError
from wpmec_gym.files.containers import Reader

_HDF5 = b"\x89HDF\r\n\x1a\n"
_NUMERIC = {"double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}


def _not_numeric(name: str, kind: str) -> InputError:
    hint = ": save its fields with save(file, '-struct', name)" if kind == "struct" else ""
    return InputError(f"{name} is a MATLAB {kind}, not a full numeric array{hint}")


class _ClassicReader:
    def __init__(self, path: Path) -> None:
        from scipy.io import whosmat

        self._path = path
        self._variables = {name: (shape, kind) for name, shape, kind in whosmat(path, appendmat=False)}

    def sizes(self) -> dict[str, int]:
        return {name: 16 * math.prod(shape) for name, (shape, _) in self._variables.items()}  # May be complex.

    def load(self, name: str) -> np.ndarray:
        from scipy.io import loadmat

        if self._variables[name][1] not in _NUMERIC:
            raise _not_numeric(name, self._variables[name][1])
        return loadmat(self._path, appendmat=False, variable_names=[name])[name]


class _Hdf5Reader:
    def __init__(self, path: Path) -> None:
        import h5py

        self._h5py, self._path = h5py, path

    def sizes(self) -> dict[str, int]:
        with self._h5py.File(self._path) as file:
            own = [name for name in file if isinstance(file.get(name, getlink=True), self._h5py.HardLink)]
            return {name: 16 * (getattr(file[name], "size", 0) or 0) for name in own if not name.startswith("#")}

    def load(self, name: str) -> np.ndarray:
        with self._h5py.File(self._path) as file:
            item = file[name]
            kind = item.attrs.get("MATLAB_class", "double")
            kind = "sparse matrix" if "MATLAB_sparse" in item.attrs else np.bytes_(kind).decode()
            if kind not in _NUMERIC or not isinstance(item, self._h5py.Dataset):
                raise _not_numeric(name, kind)
            if item.external or item.is_virtual or item.dtype.itemsize > 16:
                raise InputError(f"{name} is not a plain array stored in this file")
            if item.attrs.get("MATLAB_empty", 0):
                return np.empty((0, 0))
            values = np.asarray(item[()])
        return (values["real"] + 1j * values["imag"] if values.dtype.names else values).T


def matlab_reader(path: Path, start: bytes) -> Reader:
    if start[512:520] == _HDF5:
        return _Hdf5Reader(path)
    if start[126:128] in (b"IM", b"MI") or start.startswith(b"MATLAB"):
        return _ClassicReader(path)
    raise InputError("this is not a .npy, .npz or MATLAB v5 to v7.3 file, or it is truncated")


def write_matlab(path: Path, arrays: Mapping[str, Any], version: str) -> None:
    if version == "5":
        from scipy.io import savemat

        savemat(path, dict(arrays), appendmat=False, oned_as="column")
        return
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, given in arrays.items():
            values = np.asarray(given, complex if np.iscomplexobj(given) else float)
            values = np.ascontiguousarray(values.reshape(values.shape + (1,) * (2 - values.ndim)).T)
            if values.dtype.kind == "c":
                values = values.view([("real", float), ("imag", float)])
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("rb+") as raw:
        raw.write(b"MATLAB 7.3 MAT-file, written by wpmec-gym, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM")

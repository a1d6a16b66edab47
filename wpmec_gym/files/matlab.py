"""MATLAB files up to v7, through SciPy, and writing v5 and v7.3."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from wpmec_gym.files.formats import MAX_ARRAY_BYTES, Content, too_large
from wpmec_gym.files.variables import Variable, describe_cell, map_cells, not_numeric

_COMPRESSED = 15  # a type of element
_CELL, _STRUCT, _OPAQUE = 1, 2, 17  # classes of arrays
_KINDS = {_STRUCT: "struct", 3: "MATLAB object", 4: "MATLAB char array", 16: "MATLAB function"}


def _parts(head: bytes, order: str) -> Iterator[bytes]:
    """The elements that start a variable: its flags, shape and name."""
    at = 8
    while True:
        kind, length = struct.unpack_from(order + "II", head, at)
        if kind >> 16:  # Up to four bytes share the tag's eight.
            yield head[at + 4 : at + 4 + (kind >> 16)]
            at += 8
        else:
            yield head[at + 8 : at + 8 + length]
            at += 8 + -(-length // 8) * 8


def _list_variables(file: IO[bytes]) -> Iterator[tuple[str, Variable]]:
    """SciPy's ``whosmat`` fails on a string, table or datetime, and does not tell the size of a struct or a cell."""
    order, at, end = "<" if file.read(128)[126:] == b"IM" else ">", 128, file.seek(0, io.SEEK_END)
    if end < at:
        raise EOFError("it ends within its header")
    while at < end:
        file.seek(at)
        head = file.read(4096)
        kind, length = struct.unpack_from(order + "II", head)
        at += 8 + length
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head[8:], 4096)
        parts = _parts(head, order)
        code = struct.unpack_from(order + "I", next(parts))[0] & 0xFF
        if code == _OPAQUE:
            name, _, label = next(parts), next(parts), next(parts)
            yield name.decode("latin1"), Variable(0, f"MATLAB {label.decode('latin1')}")
            continue
        shape, name = np.frombuffer(next(parts), order + "i4").tolist(), next(parts)
        size = max(16 * math.prod(shape), struct.unpack_from(order + "II", head)[1])  # It may be complex.
        with suppress(struct.error):  # The head may end first.
            cells = filter(None, islice(parts, math.prod(shape) * (code == _CELL)))
            if any(struct.unpack_from(order + "I", cell, 8)[0] & 0xFF == _STRUCT for cell in cells):
                code = _STRUCT
        if name:  # The objects' own data has no name.
            yield name.decode("latin1"), Variable(size, _KINDS.get(code, "array"))


def _describe(value: Any) -> Variable:
    """A struct's field, or a cell's content, as SciPy gives it."""
    if hasattr(value, "toarray"):
        return Variable(16 * math.prod(value.shape))
    if type(value) is not np.ndarray:
        return Variable(0, "MATLAB object")
    if value.dtype.names:
        return Variable(0, "struct")
    if value.dtype.kind == "O":
        return describe_cell([_describe(cell) for cell in value.flat])
    return Variable(16 * value.size, "array" if value.dtype.kind in "biufc" else "MATLAB char array")


def _field(value: np.ndarray, key: str) -> Any:
    """Of a struct, a struct array or a cell of structs. It is empty where one of the cell's lacks it."""
    if value.dtype == "O":
        return map_cells(lambda cell: _field(cell, key), value)
    if key not in (value.dtype.names or ()):
        return np.empty((0, 0))
    return value[key].flat[0] if value.size == 1 else value[key]


class MatlabReader:
    def __init__(self, content: Content) -> None:
        self._content = content
        self._fields: dict[str, Any] = {}

    def variables(self) -> dict[str, Variable]:
        with self._content.open() as file:
            return dict(_list_variables(file))

    def _value(self, name: str) -> Any:
        from scipy.io import loadmat

        if name in self._fields:
            return self._fields[name]
        with self._content.open() as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy warns of the objects that it passes over.
            return loadmat(file, variable_names=[name])[name]

    def fields(self, name: str) -> dict[str, Variable]:
        value = self._value(name)
        structs = value.flat if value.dtype == "O" else [value]
        keys = dict.fromkeys(key for one in structs for key in one.dtype.names or ())
        fields = {f"{name}.{key}": _field(value, key) for key in keys}
        self._fields |= fields
        return {key: _describe(field) for key, field in fields.items()}

    def load(self, name: str) -> Any:
        size, kind, *_ = _describe(value := self._value(name))
        if kind != "array":
            raise not_numeric(name, kind)
        if size > MAX_ARRAY_BYTES:  # A cell of sparse arrays shows its size only now.
            raise too_large(name, MAX_ARRAY_BYTES)
        return value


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

"""Named arrays in NumPy, MATLAB, Octave and HDF5 files. Sizes are checked first, and nothing is unpickled."""

import math
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from wpmec_gym.checks.errors import InputError, check_choice, unknown
from wpmec_gym.files.atomic import PathLike, atomic_path
from wpmec_gym.files.formats import MAX_ARRAY_BYTES, Content, listing, open_content, reading, too_large
from wpmec_gym.files.matlab import MatlabReader, write_matlab
from wpmec_gym.files.octave import OctaveReader
from wpmec_gym.files.variables import SAME_SIZE, Reader, Variable, not_numeric, stack_cells

_MAX_DEPTH = 8  # of structs in structs; an HDF5 group may hold itself


def _npy_size(file: IO[bytes]) -> int:
    header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    return math.prod(shape) * max(dtype.itemsize, 8)


def _npy_load(name: str, file: IO[bytes]) -> np.ndarray:
    try:
        return npy.read_array(file, allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" in str(error):
            raise InputError(f"{name} holds pickled Python objects, which are never loaded: save numbers") from None
        raise


class _NumpyReader:
    def __init__(self, content: Content) -> None:
        self._content = content

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        with self._content.open() as file:
            if self._content.format == "npy":
                yield file
            else:
                with zipfile.ZipFile(file) as archive, archive.open(f"{name}.npy") as member:
                    yield member

    def variables(self) -> dict[str, Variable]:
        names = [self._content.path.stem]
        if self._content.format == "npz":
            with self._content.open() as file, zipfile.ZipFile(file) as archive:
                members = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
                names = [name.removesuffix(".npy") for name in members if name.endswith(".npy")]
        variables = {}
        for name in names:
            with self._open(name) as file:
                variables[name] = Variable(_npy_size(file))
        return variables

    def fields(self, name: str) -> dict[str, Variable]:
        return {}

    def load(self, name: str) -> np.ndarray:
        with self._open(name) as file:
            return _npy_load(name, file)


def _reader(content: Content) -> Reader:
    if content.format in ("HDF5", "MATLAB v7.3"):
        from wpmec_gym.files.hdf5 import Hdf5Reader  # Loads h5py.

        return Hdf5Reader(content)
    if content.format in ("npy", "npz"):
        return _NumpyReader(content)
    if content.format == "MATLAB":
        return MatlabReader(content)
    if content.format == "Octave text":
        return OctaveReader(content)
    raise InputError(
        f"this is not a .npy, .npz, HDF5 or MATLAB v5 to v7.3 file, or it is truncated: it looks like {content.format}"
    )


class ArrayFile:
    """An open file of arrays. Its kind is told from its content, not from its suffix."""

    def __init__(self, source: PathLike | Content) -> None:
        self.content = source if isinstance(source, Content) else open_content(source)
        self.path = self.content.path
        self.from_matlab = self.content.format.startswith(("MATLAB", "Octave"))
        with reading(self.path):
            self._reader = _reader(self.content)
            self._variables = self._reader.variables()
        self.names = list(self._variables)  # at the top of the file

    @cached_property
    def arrays(self) -> list[str]:
        """The names of all numeric arrays, with those in structs and groups as ``struct.field``."""
        level = dict(self._variables)
        with reading(self.path):
            for _ in range(_MAX_DEPTH):
                structs = [name for name, variable in level.items() if variable.kind == "struct"]
                if sum(level[name].size for name in structs) > MAX_ARRAY_BYTES:
                    raise too_large(f"the struct {listing(structs)}", MAX_ARRAY_BYTES)
                level = {key: field for name in structs for key, field in self._reader.fields(name).items()}
                self._variables |= level
        return [name for name, variable in self._variables.items() if variable.kind == "array"]

    @property
    def measured(self) -> list[str]:
        """The arrays other than the coordinates along a NetCDF dimension."""
        return [name for name in self.arrays if self._variables[name].axes != (name,)] or self.arrays

    def about(self, name: str) -> Variable:
        return self._variables[name]

    def listed(self) -> list[str]:
        """The names of all variables, also of those in structs and those that hold no numbers."""
        return list(dict.fromkeys([*self.names, *self.arrays, *self._variables]))

    def besides(self, used: Sequence[str]) -> list[str]:
        """The other variables at the top of the file, and in the structs that hold those ``used``."""

        def holds_used(name: str) -> bool:
            return any(f"{one}.".startswith(f"{name}.") for one in used)

        inside = [name for name in self._variables if name in self.names or holds_used(name.rpartition(".")[0])]
        return [name for name in inside if not holds_used(name)]

    def pick(self, variable: str | None, usual: Sequence[str] = (), option: str = "variable") -> str:
        """The array that ``variable`` names, in full or by its last part; else the only one, or a ``usual`` one."""
        if variable in self.names and self._variables[variable].kind != "struct":
            return variable
        found = self.measured
        if variable is not None:
            name = variable.strip("/").replace("/", ".")
            if name in self._variables and self._variables[name].kind != "struct":
                return name
            found = [other for other in found if other.startswith(f"{name}.") or other.endswith(f".{name}")]
            if not found:
                raise InputError(f"{self.path}: {unknown(option, variable, self._variables)}")
        if len(found) > 1:
            found = [name for name in found if name.rpartition(".")[2] in usual] or found
        if not found:
            others = [f"{name} (a {one.kind})" for name, one in self._variables.items()]
            raise InputError(f"{self.path} holds no numeric array, but {listing(others)}")
        if len(found) > 1:
            raise InputError(f"{self.path} holds {listing(found)}: set {option} to one of them")
        return found[0]

    def load(self, *names: str, unequal: str | None = SAME_SIZE) -> dict[str, np.ndarray]:
        """``unequal`` is the remedy for cells of different shapes, or None to fill the smaller ones with NaN."""
        with reading(self.path):
            for name in names:
                check_choice("variable", name, self._variables)
                if self._variables[name].kind != "array":
                    raise not_numeric(name, self._variables[name].kind)
            total = sum(self._variables[name].size for name in names)
            if total > MAX_ARRAY_BYTES:
                largest = max(names, key=lambda name: self._variables[name].size)
                limit = f"above the limit of {MAX_ARRAY_BYTES / 2**30:.0f} GiB"
                raise InputError(f"{largest} and the other arrays unpack to {total / 2**30:,.1f} GiB, {limit}")
            return {name: stack_cells(name, self._reader.load(name), unequal) for name in names}


def write_arrays(path: PathLike, arrays: Mapping[str, Any], mat_version: str = "5") -> None:
    """Write ``.npz`` or ``.mat``, by the suffix."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".mat"):
        raise InputError(f"cannot write {path}: the suffix must be .npz or .mat")
    check_choice("mat_version", mat_version, ("5", "7.3"))
    with atomic_path(path) as scratch:
        if suffix == ".mat":
            write_matlab(scratch, arrays, mat_version)
        else:
            with scratch.open("wb") as file:
                np.savez(file, **arrays)

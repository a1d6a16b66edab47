"""Named arrays in ``.npy``, ``.npz`` and MATLAB files. Sizes are checked first, and nothing is unpickled."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np
from numpy.lib import format as npy

from wpmec_gym.errors import InputError, check_choice
from wpmec_gym.files.atomic import PathLike, atomic_path
from wpmec_gym.files.text import read_start

MAX_BYTES = 2**31  # Of a file, and of the arrays that are taken from it, once unpacked.


class Reader(Protocol):
    def sizes(self) -> dict[str, int]:
        """Each variable's bytes in memory, found without loading it."""

    def load(self, name: str) -> np.ndarray: ...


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
    def __init__(self, path: Path, zipped: bool) -> None:
        self._path, self._zipped = path, zipped

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        if self._zipped:
            with zipfile.ZipFile(self._path) as archive, archive.open(f"{name}.npy") as member:
                yield member
        else:
            with self._path.open("rb") as file:
                yield file

    def sizes(self) -> dict[str, int]:
        names = [self._path.stem]
        if self._zipped:
            with zipfile.ZipFile(self._path) as archive:
                names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        sizes = {}
        for name in names:
            with self._open(name) as file:
                sizes[name] = _npy_size(file)
        return sizes

    def load(self, name: str) -> np.ndarray:
        with self._open(name) as file:
            return _npy_load(name, file)


class ArrayFile:
    """An open file of arrays. Its kind is told from its content, not from its suffix."""

    def __init__(self, path: PathLike) -> None:
        if not isinstance(path, str) and not hasattr(path, "__fspath__"):
            raise InputError(f"expected the path of a file, got {type(path).__name__}")
        self.path = Path(path)
        start = read_start(self.path, MAX_BYTES, 1024)
        self.from_matlab = not start.startswith((b"PK", npy.MAGIC_PREFIX))
        with self._reading():
            if self.from_matlab:
                from wpmec_gym.files.matlab import matlab_reader  # Loads SciPy or h5py.

                self._reader = matlab_reader(self.path, start)
            else:
                self._reader = _NumpyReader(self.path, start.startswith(b"PK"))
            self._sizes = self._reader.sizes()
        self.names = list(self._sizes)

    def load(self, *names: str) -> dict[str, np.ndarray]:
        with self._reading():
            for name in names:
                check_choice("variable", name, self.names)
            total = sum(self._sizes[name] for name in names)
            if total > MAX_BYTES:
                largest = max(names, key=self._sizes.__getitem__)
                limit = f"above the limit of {MAX_BYTES / 2**30:.0f} GiB"
                raise InputError(f"{largest} and the other arrays unpack to {total / 2**30:,.1f} GiB, {limit}")
            return {name: self._reader.load(name) for name in names}

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        except Exception as error:  # The parsers raise a dozen types on a damaged file.
            raise InputError(f"{self.path} is truncated or damaged: {error}") from error


def write_arrays(path: PathLike, arrays: Mapping[str, Any], mat_version: str = "5") -> None:
    """Write ``.npz`` or ``.mat``, by the suffix."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".mat"):
        raise InputError(f"cannot write {path}: the suffix must be .npz or .mat")
    check_choice("mat_version", mat_version, ("5", "7.3"))
    with atomic_path(path) as scratch:
        if suffix == ".mat":
            from wpmec_gym.files.matlab import write_matlab

            write_matlab(scratch, arrays, mat_version)
        else:
            with scratch.open("wb") as file:
                np.savez(file, **arrays)

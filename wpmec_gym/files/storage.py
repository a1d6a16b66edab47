"""Instances and schedules on disk. A file's keys are the dataclass's fields, plus ``format_version``."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from wpmec_gym.arrays import scalar
from wpmec_gym.errors import InputError
from wpmec_gym.files.atomic import PathLike
from wpmec_gym.files.containers import ArrayFile, write_arrays
from wpmec_gym.files.versions import check_version
from wpmec_gym.instance import Instance
from wpmec_gym.schedule import Schedule
from wpmec_gym.system import PER_USER

FORMAT_VERSION = 1  # A file without the key is read as version 1.


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before the errors about its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_fields(path: PathLike, kind: type) -> tuple[dict[str, np.ndarray], bool]:
    file, keys = ArrayFile(path), [field.name for field in dataclasses.fields(kind)]
    if "format_version" in file.names:
        version = file.load("format_version")["format_version"]
        with naming(path):
            check_version(scalar("format_version", version), FORMAT_VERSION)
    if missing := [key for key in keys if key not in file.names]:
        near = get_close_matches(missing[0], [name for name in file.names if name not in keys], n=1)
        hint = f" (it has {near[0]!r})" if near else ""
        raise InputError(f"{path} is not a whole {kind.__name__.lower()}: it lacks {', '.join(missing)}{hint}")
    return file.load(*keys), file.from_matlab


def _as_vector(array: np.ndarray) -> np.ndarray:
    """MATLAB has no scalars or vectors, only 1×1 matrices, rows and columns."""
    return array.squeeze() if array.ndim == 2 and 1 in array.shape else array


def _as_matrix(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """With one slot or one user, a matrix may come as a row or as a column."""
    return array.reshape(shape) if 1 in shape and array.shape == shape[::-1] else array


def load_instance(path: PathLike) -> Instance:
    """Read an instance from ``.npz``, or from ``.mat`` in v5 to v7.3."""
    fields, from_matlab = _read_fields(path, Instance)
    fields |= {name: _as_vector(fields[name]) for name in PER_USER}
    if from_matlab:
        if fields["downlink"].ndim == 2:  # MATLAB drops the last axis when there is one antenna.
            rows, columns = fields["arrivals"].shape[0], fields["arrivals"].size
            if rows == 1 < columns and all(fields[name].size == 1 for name in PER_USER):
                raise InputError(
                    f"{path}: arrivals is one row, which may be {columns} slots or {columns} users: "
                    "save one user's slots as a column, or give harvest_efficiency for each user"
                )
            fields["downlink"] = _as_matrix(fields["downlink"], fields["arrivals"].shape)[..., None]
        fields |= {name: _as_matrix(fields[name], fields["downlink"].shape[:2]) for name in ("uplink_gain", "arrivals")}
    with naming(path):
        return Instance(**fields)  # type: ignore[arg-type]


def save_instance(instance: Instance, path: PathLike, mat_version: str = "5") -> None:
    """Write an instance as ``.npz``, or as ``.mat`` in ``mat_version`` "5" or "7.3"."""
    write_arrays(path, {**instance.fields(), "format_version": FORMAT_VERSION}, mat_version)


def load_schedule(path: PathLike) -> Schedule:
    """Read a schedule from ``.npz``, ``.mat``, or the CSV that ``save_schedule`` writes."""
    if str(path).lower().endswith(".csv"):
        from wpmec_gym.files.schedule_csv import read_schedule_csv

        return read_schedule_csv(Path(path), FORMAT_VERSION)
    fields, from_matlab = _read_fields(path, Schedule)
    fields["server_bits"] = np.atleast_1d(_as_vector(fields["server_bits"]))
    if from_matlab:
        slots = len(fields["server_bits"])
        if fields["covariance"].ndim == 2 and fields["covariance"].size == slots:
            fields["covariance"] = fields["covariance"].reshape(slots, 1, 1)
        for name in ("local_bits", "offload_bits"):
            fields[name] = _as_matrix(fields[name], (slots, fields[name].size // max(slots, 1)))
    with naming(path):
        return Schedule(**fields)


def save_schedule(schedule: Schedule, path: PathLike, mat_version: str = "5") -> None:
    """Write a schedule as ``.npz``, ``.mat`` or a tidy ``.csv``."""
    if str(path).lower().endswith(".csv"):
        from wpmec_gym.files.schedule_csv import write_schedule_csv

        write_schedule_csv(schedule, Path(path), FORMAT_VERSION)
    else:
        write_arrays(path, {**schedule.fields(), "format_version": FORMAT_VERSION}, mat_version)

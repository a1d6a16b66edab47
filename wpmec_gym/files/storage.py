"""Instances and schedules on disk. A file's keys are the dataclass's fields, plus ``format_version``."""

import dataclasses
import re
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from wpmec_gym.checks.arrays import scalar
from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.array_files import ArrayFile, write_arrays
from wpmec_gym.files.atomic import PathLike
from wpmec_gym.files.formats import ARRAY_FORMATS, open_content
from wpmec_gym.files.keys import check_optional_names, locate
from wpmec_gym.files.schedule_csv import read_schedule_csv, write_schedule_csv
from wpmec_gym.files.text import naming
from wpmec_gym.files.versions import check_version
from wpmec_gym.model.instance import Instance
from wpmec_gym.model.limits import PER_USER_LIMITS
from wpmec_gym.model.schedule import Schedule
from wpmec_gym.model.system import PER_USER

# A file without the key is read as version 1. Each is written in the oldest version that holds all of it.
VERSION = 3
_ADVICE = re.compile(r"(?:[:;] (?:if it is no data, |mend the row, or )?(?:set|check) (?!variable)).*")


@contextmanager
def _without_options() -> Iterator[None]:
    """The readers of tables and archives advise options that only a trace has."""
    try:
        yield
    except InputError as error:
        remedy = ": unpack it" if "archive" in str(error) else ": save it as a plain CSV file, with commas and a header"
        raise InputError(_ADVICE.sub(remedy, str(error))) from None


def _keys(kind: type, optional: bool = False) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if (field.default is not dataclasses.MISSING) == optional]


def find_fields(file: ArrayFile, kind: type, variable: str | None) -> dict[str, str]:
    """The file's name for each field of an ``Instance`` or a ``Schedule``, and for its version."""
    return locate(file, _keys(kind), [*_keys(kind, optional=True), "format_version"], variable)


def _read_fields(file: ArrayFile, kind: type, variable: str | None) -> dict[str, np.ndarray]:
    keys, places = _keys(kind), find_fields(file, kind, variable)
    if place := places.pop("format_version", None):
        version = file.load(place)[place]
        with naming(file.path):
            check_version(scalar("format_version", version), VERSION)
    if missing := [key for key in keys if key not in places]:
        others = [name.rpartition(".")[2] for name in file.arrays if name not in places.values()]
        near = get_close_matches(missing[0], others, n=1)
        hint = f" (it has {near[0]!r})" if near else ""
        raise InputError(f"{file.path} is not a whole {kind.__name__.lower()}: it lacks {', '.join(missing)}{hint}")
    arrays = file.load(*places.values())
    # MATLAB's [] leaves an optional field unset.
    return {key: arrays[place] for key, place in places.items() if arrays[place].size or key in keys}


def _as_vector(array: np.ndarray) -> np.ndarray:
    """MATLAB has no scalars or vectors, only 1×1 matrices, rows and columns."""
    return array.squeeze() if array.ndim == 2 and 1 in array.shape else array


def _without_middle(array: np.ndarray) -> np.ndarray:
    """A cell of rows, one for each slot, is stacked as (slots, 1, users)."""
    return array[:, 0] if array.ndim == 3 and array.shape[1] == 1 else array


def _as_matrix(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """With one slot or one user, a matrix may come as a row or as a column."""
    return array.reshape(shape) if 1 in shape and array.shape == shape[::-1] else array


def load_instance(path: PathLike, variable: str | None = None) -> Instance:
    """Read an instance from ``.npz``, ``.mat`` or HDF5. ``variable`` names its struct, if the file has several."""
    with _without_options():
        file = ArrayFile(path)
    fields = _read_fields(file, Instance, variable)
    per_user = [name for name in PER_USER + PER_USER_LIMITS if name in fields]
    fields |= {name: _as_vector(fields[name]) for name in per_user}
    if file.from_matlab:
        fields |= {name: _without_middle(fields[name]) for name in ("uplink_gain", "arrivals")}
        if fields["downlink"].ndim == 2:  # MATLAB drops the last axis when there is one antenna.
            rows, columns = fields["arrivals"].shape[0], fields["arrivals"].size
            if rows == 1 < columns and all(fields[name].size == 1 for name in per_user):
                raise InputError(
                    f"{path}: arrivals is one row, which may be {columns} slots or {columns} users: "
                    "save one user's slots as a column, or give harvest_efficiency for each user"
                )
            fields["downlink"] = _as_matrix(fields["downlink"], fields["arrivals"].shape)[..., None]
        fields |= {name: _as_matrix(fields[name], fields["downlink"].shape[:2]) for name in ("uplink_gain", "arrivals")}
    if fields["downlink"].ndim == 3:
        sizes = 1, fields["downlink"].shape[1]
        check_optional_names(file, _keys(Instance), _keys(Instance, optional=True), variable, sizes)
    with naming(path):
        return Instance(**fields)  # type: ignore[arg-type]


def save_instance(instance: Instance, path: PathLike, mat_version: str = "5") -> None:
    """Write an instance as ``.npz``, or as ``.mat`` in ``mat_version`` "5" or "7.3"."""
    system = instance.system
    version = 3 if system.shares_time or isinstance(system.drop_cost, np.ndarray) else 2 if system.limits() else 1
    write_arrays(path, {**instance.fields(), "format_version": version}, mat_version)


def load_schedule(path: PathLike, variable: str | None = None) -> Schedule:
    """Read a schedule from ``.npz``, ``.mat``, HDF5, or the table that ``save_schedule`` writes as CSV."""
    with _without_options():
        content = open_content(path)
        if content.format not in ARRAY_FORMATS:
            return read_schedule_csv(content, VERSION)
    file = ArrayFile(content)
    fields = _read_fields(file, Schedule, variable)
    fields["server_bits"] = np.atleast_1d(_as_vector(fields["server_bits"]))
    if file.from_matlab:
        slots = len(fields["server_bits"])
        if fields["covariance"].ndim == 2 and fields["covariance"].size == slots:
            fields["covariance"] = fields["covariance"].reshape(slots, 1, 1)
        for name in fields.keys() & {"local_bits", "offload_bits", "offload_time"}:
            fields[name] = _as_matrix(_without_middle(fields[name]), (slots, fields[name].size // max(slots, 1)))
    check_optional_names(file, _keys(Schedule), _keys(Schedule, optional=True), variable, [fields["local_bits"].size])
    with naming(path):
        return Schedule(**fields)


def save_schedule(schedule: Schedule, path: PathLike, mat_version: str = "5") -> None:
    """Write a schedule as ``.npz``, ``.mat`` or a tidy ``.csv``."""
    version = 1 if schedule.offload_time is None else 3
    if str(path).lower().endswith(".csv"):
        write_schedule_csv(schedule, Path(path), version)
    else:
        write_arrays(path, {**schedule.fields(), "format_version": version}, mat_version)

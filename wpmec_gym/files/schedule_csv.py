"""A schedule as a tidy table: one number a row, named by its quantity and its indices."""

import csv
from pathlib import Path

import numpy as np

from wpmec_gym.checks.arrays import check_size
from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.atomic import atomic_path
from wpmec_gym.files.formats import Content
from wpmec_gym.files.numbers import decimal_mark, read_numbers, refuse
from wpmec_gym.files.table import plain
from wpmec_gym.files.table_files import read_table
from wpmec_gym.files.text import naming
from wpmec_gym.files.versions import check_version
from wpmec_gym.model.schedule import Schedule

_INDICES = ("slot", "user", "row", "column")
_MATRIX = ("slot", "row", "column")
_QUANTITIES = {
    "local_bits": ("slot", "user"),
    "offload_bits": ("slot", "user"),
    "server_bits": ("slot",),
    "covariance_real": _MATRIX,
    "covariance_imag": _MATRIX,
    "offload_time": ("slot", "user"),  # only under time sharing
}


def write_schedule_csv(schedule: Schedule, path: Path, version: int) -> None:
    arrays = schedule.fields() | {
        "covariance_real": schedule.covariance.real,
        "covariance_imag": schedule.covariance.imag,
    }
    with atomic_path(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ["quantity", *_INDICES, "value"])
        writer.writeheader()
        writer.writerow({"quantity": "format_version", "value": version})
        for quantity, axes in _QUANTITIES.items():
            for index, value in np.ndenumerate(arrays.get(quantity, [])):
                writer.writerow({"quantity": quantity, **dict(zip(axes, index, strict=True)), "value": float(value)})


def read_schedule_csv(content: Content, version: int) -> Schedule:
    table, known = read_table(content, ["quantity", "value"]), [*_QUANTITIES, "format_version"]
    with naming(content.path):
        label, value = table.find("schedule", "quantity"), table.find("schedule", "value")
        codes = {plain(name): code for code, name in enumerate(known)}
        quantities = np.fromiter((codes.get(plain(cell), -1) for cell in table.cells(label)), np.int8)
        decimal = decimal_mark(table, [value])
        values = read_numbers(table, [value], decimal)[:, 0]
        for found in values[quantities == known.index("format_version")]:
            check_version(float(found), version)
        refuse(table, [label], quantities < 0, f"is not one of {', '.join(_QUANTITIES)}")
        columns = [table.find("schedule", axis) for axis in _INDICES]
        indices = dict(zip(_INDICES, read_numbers(table, columns, decimal, missing=-1).T, strict=True))
        sizes = {axis: int(index.max()) + 1 for axis, index in indices.items()}
        for antennas in (sizes["row"], sizes["column"]):
            check_size(sizes["slot"], sizes["user"], antennas)
        arrays = {}
        for quantity, axes in _QUANTITIES.items():
            rows, shape = quantities == known.index(quantity), [sizes[axis] for axis in axes]
            if quantity == "offload_time" and not rows.any():
                continue
            where = np.array([indices[axis][rows] for axis in axes])
            order = np.lexsort(where[::-1])
            if not np.array_equal(where[:, order], np.indices(shape).reshape(len(axes), -1)):
                raise InputError(f"{quantity} needs exactly one row for each {' and '.join(axes)}, counted from 0")
            arrays[quantity] = values[rows][order].reshape(shape)
        covariance = arrays.pop("covariance_real") + 1j * arrays.pop("covariance_imag")
        return Schedule(**arrays, covariance=covariance)

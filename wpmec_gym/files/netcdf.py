"""What a variable of a NetCDF-4 file, which is HDF5, says of itself: its axes, unit, packing and fill values."""

from typing import Any

import numpy as np

from wpmec_gym.files.formats import library

_NO_PACKING = {"scale_factor": 1, "add_offset": 0, "_Unsigned": "false"}


def _attribute(item: Any, key: str, default: Any) -> Any:
    value = next(iter(np.ravel(item.attrs.get(key, default))), default)
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def is_bare_dimension(item: Any) -> bool:
    return str(_attribute(item, "NAME", "")).startswith("This is a netCDF dimension but not")


def unit_and_axes(item: Any) -> tuple[str, tuple[str, ...]]:
    """An axis is named as the variable that holds its coordinates, if there is one."""
    paths = [item.name] if item.is_scale else [axis[0].name if len(axis) else "" for axis in item.dims]
    return str(_attribute(item, "units", "")), tuple(path.strip("/").replace("/", ".") for path in paths)


def decode(item: Any, stored: np.ndarray) -> np.ndarray:
    """The true values, with NaN for the missing ones."""
    if stored.dtype.kind not in "iuf":
        return stored
    fills = [fill for key in ("_FillValue", "missing_value") for fill in np.ravel(item.attrs.get(key, []))]
    if "DIMENSION_LIST" in item.attrs and item.fillvalue and stored.itemsize > 1:  # xarray overlooks NetCDF's default.
        fills.append(item.fillvalue)
    lost = np.isin(stored, fills)
    if "_Unsigned" not in item.attrs:
        least, most = item.attrs.get("valid_range", (-np.inf, np.inf))
        lost |= (stored < _attribute(item, "valid_min", least)) | (stored > _attribute(item, "valid_max", most))
    if packing := {key: value for key, none in _NO_PACKING.items() if (value := _attribute(item, key, none)) != none}:
        xarray = library("xarray", f"{item.name.strip('/')} has {' and '.join(packing)}, and unpacking it")
        packed = xarray.Dataset({"packed": ("entry", stored.ravel(), packing)})
        stored = xarray.decode_cf(packed)["packed"].to_numpy().reshape(stored.shape)
    return np.where(lost, np.nan, stored) if lost.any() else stored

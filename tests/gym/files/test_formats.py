"""Every reader takes the same containers, told by their content and within the limits."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import sys
import tarfile
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from support import OUTSIDE, ROOT, near, needs_outside_data, reference
from wpmec_gym import (
    InputError,
    load_instance,
    load_scenario,
    load_schedule,
    read_arrivals,
    read_channels,
    save_instance,
)
from wpmec_gym.files import formats, table, typed_tables

TABLE = np.array([[500.125, 700], [600, 1e-5], [300, 200]])
FRAME = pd.DataFrame(TABLE, columns=["a", "b"])
CSV = FRAME.to_csv(index=False).encode()
LOG = {"time": "time", "size": "size", "user": "user", "slot_duration": 1}
EVENTS = {"time": np.array([0, 1, 2.5]), "size": np.array([10, 20, 30]), "user": np.array([7, 3, 7])}
CHANNELS = np.random.default_rng(0).normal(size=(4, 2, 3, 2)).view(complex)[..., 0]


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def in_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def saved(save):
    save(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(path, **sheets):
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)


WRITERS = {
    "gzip": lambda path: path.write_bytes(gzip.compress(CSV)),
    "bzip2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "zip": lambda path: zipped(path, {"d/t.csv": CSV, "__MACOSX/d/._t.csv": "x", "README.md": "Ours"}),
    "xlsx": lambda path: workbook(path, notes=pd.DataFrame({"About": ["Ours"]}), data=FRAME),
    "parquet": lambda path: FRAME.set_axis([4, 7, 9]).to_parquet(path),
    "json lines": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "json array": lambda path: FRAME.to_json(path, orient="records", indent=1),
    "npy": lambda path: path.write_bytes(saved(lambda file: np.save(file, TABLE))),
    "npy in gzip": lambda path: path.write_bytes(gzip.compress(saved(lambda file: np.save(file, TABLE)))),
    "npz": lambda path: path.write_bytes(saved(lambda file: np.savez(file, x=TABLE))),
    "struct": lambda path: savemat(path, {"run": {"note": "hi", "x": TABLE}}, False, do_compression=True),
    "struct array": lambda path: savemat(path, {"s": np.array([(row,) for row in TABLE], [("x", object)])}, False),
    "sparse": lambda path: savemat(path, {"x": csc_array(TABLE)}, False),
    "hdf5": lambda path: in_hdf5(path, {"run/day/x": TABLE}),
}


@pytest.mark.parametrize("container", WRITERS)
def test_arrivals_and_gains_come_from_any_container_whatever_its_name(tmp_path, container):
    WRITERS[container](path := tmp_path / "data.txt")
    assert np.array_equal(read_arrivals(path), TABLE)
    axes = {"axes": ["slot", "antenna", "user"]} if container == "struct array" else {}
    assert read_channels(path, values="power", **axes)[1] == near(TABLE, 1e-12)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match=r"data\.txt"):
        read_arrivals(path)


DATED = pd.DataFrame(EVENTS).assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(EVENTS["time"], "s"))
LOG_WRITERS = {
    "vectors": lambda path: savemat(path, {"log": EVENTS}, False),
    "records": lambda path: path.write_bytes(saved(lambda file: np.save(file, DATED.to_records(index=False)))),
    "hdf5 with names": lambda path: in_hdf5(path, EVENTS | {"user": ["z", "y", "z"]}),
    "xlsx with dates": lambda path: workbook(path, other=FRAME, log=DATED),
    "parquet with dates": lambda path: DATED.to_parquet(path),
    "parquet with durations": lambda path: DATED.assign(time=DATED["time"] - DATED["time"][0]).to_parquet(path),
}


@pytest.mark.parametrize("container", LOG_WRITERS)
def test_an_event_log_comes_from_any_container(tmp_path, container):
    LOG_WRITERS[container](path := tmp_path / "log")
    assert read_arrivals(path, **LOG).tolist() == [[0, 10], [20, 0], [0, 30]]


def test_a_choice_among_members_sheets_or_variables_is_the_users(tmp_path):
    zipped(tmp_path / "member", {"one": "1\n", "two": CSV})
    workbook(tmp_path / "sheet", one=FRAME[:1], two=FRAME)
    in_hdf5(tmp_path / "variable", {"one": TABLE[:2], "two/x": TABLE})
    for option in ("member", "sheet", "variable"):
        with pytest.raises(InputError, match=f"one, two.*set {option}"):
            read_arrivals(tmp_path / option)
        assert np.array_equal(read_arrivals(tmp_path / option, **{option: "two"}), TABLE)


def test_a_workbooks_numbers_do_not_follow_the_decimal_mark_of_its_text(tmp_path):
    workbook(tmp_path / "a.xlsx", data=pd.DataFrame({"a": ["2,5", 1.234]}))
    with pytest.raises(InputError, match=r"1\.234"):
        read_arrivals(tmp_path / "a.xlsx")
    assert read_arrivals(tmp_path / "a.xlsx", decimal=",").tolist() == [[2.5], [1.234]]


def test_a_schedules_table_may_be_packed(tmp_path):
    stored = ROOT / "tests/data/format-1/schedule.csv"
    (tmp_path / "s.gz").write_bytes(gzip.compress(stored.read_bytes()))
    assert load_schedule(tmp_path / "s.gz") == load_schedule(stored)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pickle.dumps(TABLE), "pickle.*numpy.save"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), r"\.xls file.*save it as \.xlsx"),
        (saved(FRAME.to_feather), "Feather.*to_parquet"),
        (json.dumps(TABLE.tolist()).encode(), "JSON array.*read_json"),
        (json.dumps({"a": [1, 2]}, indent=1).encode(), "row 1.*lines=True"),
        (b"<!DOCTYPE html><title>404</title>", "HTML"),
        (b"Octave-1-L\0", "Octave.*save -v7"),
        (b"# name: s\n# type: scalar struct\n# length: 1\n# name: x\n# type: scalar\n1\n", "Octave.*save -v7"),
        (gzip.compress(tarfile.TarInfo("t.csv").tobuf()), "tar -xf"),
        (saved(lambda file: zipped(file, {"model/data.pkl": "x"})), "PyTorch"),
        (saved(lambda file: savemat(file, {"x": TABLE}, format="4")), "save -v7"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named_with_the_way_to_convert_it(tmp_path, data, message):
    (tmp_path / "data.csv").write_bytes(data)
    for read in (read_arrivals, read_channels):
        with pytest.raises(InputError, match=message):
            read(tmp_path / "data.csv")


@pytest.mark.parametrize(("container", "module"), [("xlsx", "openpyxl"), ("parquet", "pyarrow.parquet")])
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, container, module):
    WRITERS[container](tmp_path / "data")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"\[tables\]"):
        read_arrivals(tmp_path / "data")


def test_limits_hold_for_the_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "MAX_TABLE_BYTES", 20_000)
    monkeypatch.setattr(typed_tables, "MAX_TABLE_BYTES", 20_000)
    monkeypatch.setattr(typed_tables, "MAX_ARRAY_BYTES", 20_000)
    pd.DataFrame({"a": ["long" * 99] * 99}).to_parquet(tmp_path / "parquet with repeated text")
    (tmp_path / "json").write_bytes(gzip.compress(json.dumps([{"a": 1}] * 6000).encode()))
    monkeypatch.setattr(table, "MAX_TABLE_BYTES", 20_000)
    (tmp_path / "gzip").write_bytes(gzip.compress(b"1,2\n" * 6000))
    zipped(tmp_path / "zip", {"t.csv": b"1,2\n" * 6000})
    workbook(tmp_path / "xlsx", data=pd.DataFrame({"a": [1] * 500}))
    pd.DataFrame({"a": [123456789] * 11_000}).to_parquet(tmp_path / "parquet")
    for path in tmp_path.iterdir():
        assert path.stat().st_size < 20_000
        with pytest.raises(InputError, match=r"unpacks.*above the limit"):
            read_arrivals(path)


def test_a_sparse_array_counts_at_its_full_size(tmp_path):
    huge = csc_array((10**8, 50))
    savemat(tmp_path / "a.mat", {"x": huge, "s": {"y": huge}, "c": np.array([[huge, None]], object)[:, :1]})
    for variable in ("x", "s.y", "c"):
        with pytest.raises(InputError, match="above the limit"):
            read_arrivals(tmp_path / "a.mat", variable=variable)


def test_an_instance_is_found_among_structs(tmp_path):
    one, other = reference("two_slots"), reference("one_user")
    savemat(path := tmp_path / "a.mat", {"one": one.fields(), "other": other.fields(), "bandwidth": 1.0})
    with pytest.raises(InputError, match="holds one, other: set variable"):
        load_instance(path)
    assert (load_instance(path, "one"), load_instance(path, "other")) == (one, other)
    constants = one.fields()
    arrays = {key: constants.pop(key) for key in ("downlink", "uplink_gain", "arrivals")}
    savemat(path, arrays | {"params": constants})
    assert load_instance(path) == one
    savemat(path, arrays | {"params": constants, "bandwidth": 1.0})
    with pytest.raises(InputError, match="bandwidth more than once"):
        load_instance(path)
    savemat(path, {"one": one.fields() | {"format_version": 99}})
    with pytest.raises(InputError, match="upgrade"):
        load_instance(path)


def test_cells_are_stacked_on_their_own_axes_and_must_be_equal(tmp_path):
    grid = np.empty((4, 2), object)
    for index in np.ndindex(4, 2):
        grid[index] = CHANNELS[index]
    savemat(tmp_path / "a.mat", {"H": grid})
    assert np.array_equal(read_channels(tmp_path / "a.mat")[0], CHANNELS)
    grid[3, 1] = np.ones(2)
    savemat(tmp_path / "a.mat", {"H": grid})
    with pytest.raises(InputError, match="H holds arrays of different shapes"):
        read_channels(tmp_path / "a.mat")


def test_v73_has_structs_cells_and_sparse_arrays_too(tmp_path):
    save_instance(instance := reference("two_slots"), path := tmp_path / "a.mat", "7.3")
    with h5py.File(path, "a") as file:
        keys, struct = list(file), file.create_group("inst")
        struct.attrs["MATLAB_class"] = np.bytes_("struct")
        for key in keys:
            file.move(key, f"inst/{key}")
        del struct["arrivals"], struct["downlink"]
        sparse, matrix = struct.create_group("arrivals"), csc_array(instance.arrivals)
        sparse.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=2)
        sparse.update(data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8"))
        slots = [file.create_dataset(f"#refs#/{slot}", data=instance.downlink[slot].T).ref for slot in range(2)]
        struct.create_dataset("downlink", data=[slots], dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_("cell")
    assert load_instance(path) == instance


@needs_outside_data
@pytest.mark.parametrize("name", ["matio_string_v7", "matio_time_v7"])
def test_a_workspace_may_also_hold_matlabs_objects(tmp_path, name):
    save_instance(instance := reference("two_slots"), path := tmp_path / "a.mat")
    path.write_bytes((OUTSIDE / f"{name}.mat").read_bytes() + path.read_bytes()[128:])
    assert load_instance(path) == instance
    assert np.array_equal(read_arrivals(path, row_per_user=False), instance.arrivals)
    with pytest.raises(InputError, match=r"no numeric array.*MATLAB (string|datetime|duration)"):
        read_arrivals(OUTSIDE / f"{name}.mat")


def test_stored_settings_name_only_the_added_options_that_are_set():
    def stored(**options):
        return load_scenario(channel_trace={"path": "a.npy", **options}).model_dump(mode="json")["channel_trace"]

    assert {*stored()} == {
        "path",
        "variable",
        "axes",
        "select",
        "values",
        "uplink_variable",
        "uplink_values",
        "rescale",
    }
    assert stored(missing="skip") == stored() | {"missing": "skip"}

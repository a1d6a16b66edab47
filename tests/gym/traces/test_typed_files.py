"""What a file states of itself is believed: types, an index, units, axes, packing and fill values."""

import sys
from decimal import Decimal

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

from support import near
from wpmec_gym import InputError, read_arrivals, read_channels
from writers import netcdf, sheets, workbook

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SLOTS, GAP = [[500, 700], [600, 800], [300, 200]], [[500, 700], [600, 800], [0, 0], [300, 200]]
ZERO, LOG = {"missing": "zero"}, {"time": "time", "size": "size", "slot_duration": 10}
TIMES = pd.to_datetime("2024-01-01") + pd.to_timedelta([0, 1, 3], "min")
FRAME = pd.DataFrame(SLOTS, columns=["a", "b"])
PACKED = {"x": {"dtype": "i2", "scale_factor": 50, "add_offset": 100, "_FillValue": -1}}


@pytest.mark.parametrize(
    ("source", "options", "expected"),
    [
        ("packed.nc", {}, SLOTS),
        ("masked.nc", ZERO, [[500, 700], [600, 0], [300, 200]]),
        (netcdf(PACKED, x=(("t", "u"), [[500, np.nan], [600, 800]])), ZERO, [[500, 0], [600, 800]]),
        (netcdf(x=("t", [5, -9, 7, 99], {"missing_value": -9, "valid_max": 50})), ZERO, [[5], [0], [7], [0]]),
        (netcdf(x=("t", np.int8([5, -56]), {"_Unsigned": "true"})), {}, [[5], [200]]),
        (netcdf(coords={"at": TIMES, "user": [1, 2]}, x=(("at", "user"), SLOTS)), ZERO, GAP),
        (netcdf(coords={"time": TIMES}, x=(("user", "time"), np.transpose(SLOTS))), ZERO, GAP),
        (netcdf(x=(("user", "time"), np.transpose(SLOTS))), {"row_per_user": True}, SLOTS),
        (netcdf(coords={"time": TIMES}, a=("time", FRAME.a), b=("time", FRAME.b)), ZERO | {"columns": [*"ab"]}, GAP),
        (netcdf(coords={"time": TIMES}, size=("time", [1, 2, 3])), LOG | {"slot_duration": 120}, [[3], [3]]),
        ("unnamed_time_index.csv", ZERO, GAP),
        ("unnamed_time_index.parquet", ZERO, GAP),
        ("unnamed_time_index.parquet", {"index_column": True}, SLOTS),
        ("unnamed_time_index.parquet", {"columns": [0, 1]} | ZERO, GAP),
        *(
            (f"unnamed_time_index.{suffix}", {"time": "index", "size": "a", "slot_duration": 2}, [[1100], [300]])
            for suffix in ("csv", "parquet")
        ),
        ("named_index.parquet", {}, SLOTS),
        (FRAME.set_axis(["x", "y", "z"]).to_parquet, {}, SLOTS),
        (FRAME.set_axis(TIMES.to_period("min")).to_parquet, ZERO, GAP),
        (FRAME.set_axis(pd.date_range("2024", periods=3, freq="MS")).to_csv, {}, SLOTS),
        (FRAME.T.set_axis([*"123"], axis=1).to_parquet, {"row_per_user": True, "rows": ["a", "b"]}, SLOTS),
        (
            pd.DataFrame({"a": pd.array([5, None]), "b": [Decimal("1.234"), None]}).to_parquet,
            ZERO,
            [[5, 1.234], [0, 0]],
        ),
        ("one_column_gap.xlsx", ZERO, [[500], [0], [300]]),
        (sheets(s=[["slot", "a"], [0, 5], [], [1, 6]]), {}, [[5], [6]]),
        (sheets(s=[["a", "b"], [1, 2], [], [3, 4]]), {}, [[1, 2], [3, 4]]),
        (workbook(pd.DataFrame({"a": [1.5, 2.5], "b": [4, 3]}), "0"), {}, [[1.5, 4], [2.5, 3]]),
        (workbook(pd.DataFrame({"time": [1.7e9 + 0.5, 1.7e9 + 11], "size": [4, 3]}), "0"), LOG, [[4], [3]]),
        (sheets(s=[["101", "205"], *SLOTS]), {}, SLOTS),
        (sheets(s=[["a", "twice"], [5, "=A2*2"], [6, "=A3*2"]]), {"columns": ["a"]}, [[5], [6]]),
        ("durations.xlsx", LOG | {"time_unit": "days"}, [[10], [20], [30]]),
        ("time,a,b\n-,bit,bit\n0,500,700\n1,600,800\n2,300,200\n", {}, SLOTS),
        ("time,size,user\nms,bit/packet,-\n0,1,a\n10000,2,a\n", LOG | {"user": "user"}, [[1], [2]]),
        ("time,size,user\nms,-,-\n0,1,7\n10000,2,7\n", LOG | {"user": "user"}, [[1], [2]]),
    ],
)
def test_arrivals_have_the_value_that_the_file_states(file, source, options, expected):
    assert read_arrivals(file(source), **options).tolist() == expected


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("masked.nc", {}, "row 2, column 1.*missing value"),
        ("unnamed_time_index.csv", {}, "row 4.*even steps"),
        ("unnamed_time_index.parquet", {}, "row 3.*even steps"),
        ("unnamed_time_index.parquet", {"time": 0, "slot_duration": 1}, "times are in the file's index"),
        (FRAME.assign(flag=True).to_parquet, {}, "'True'"),
        (FRAME[:0].to_parquet, {}, "no rows of data"),
        ("one_column_gap.xlsx", {}, "row 3.*missing value"),
        (workbook(pd.DataFrame([[1, 2], [None, None], [3, 4]], columns=[*"ab"])), {}, "row 3.*missing value"),
        ("formulas_never_computed.xlsx", {}, "B2 was never computed: open and save the workbook first"),
        (sheets(s=[["a"], ["=2*3"], ["=4*5"]]), ZERO, "A2 was never computed"),
        ("durations.xlsx", LOG, "time_unit"),
        ("time_with_unit.csv", {}, "rises in a unit of time.*with time"),
        ("size,recv_ms\n4,12\n3,40\n", {}, "rises in a unit of time"),
        (FRAME.to_json, {}, "row 1 is not one record"),
        ('[{"a": 1},\n{"a": 2}\n', {}, "truncated"),
    ],
)
def test_what_a_file_leaves_open_is_an_error(file, source, options, message):
    with pytest.raises(InputError, match=message):
        read_arrivals(file(source), **options)


def test_a_rate_is_no_time_and_a_unit_of_time_can_be_overruled(file):
    assert read_arrivals(file("load (bit/s),bits_per_s\n5,4\n6,7\n")).tolist() == [[5, 4], [6, 7]]
    assert read_arrivals(file("time_with_unit.csv"), index_column=False)[0].tolist() == [12.5, 400]
    assert read_arrivals(file("time_with_unit.csv"), columns=["size"])[0].tolist() == [400]


def test_a_stated_unit_is_used_or_warned_of(file):
    path = file(netcdf(h=(("antenna", "user", "time"), [[[-10, -20, -30], [0, 0, 10]]], {"units": "dBm"})))
    assert read_channels(path)[1] == near(np.array([[0.1, 1], [0.01, 1], [0.001, 10]]), 1e-12)
    with pytest.raises(InputError, match="is in dBm, which is no amplitude"):
        read_channels(path, values="amplitude")
    with pytest.warns(UserWarning, match="in bytes, but count as bits: set bits_per_unit"):
        read_arrivals(path := file(netcdf(x=("t", [5, 7], {"units": "bytes"}))))
    assert read_arrivals(path, bits_per_unit=8).tolist() == [[40], [56]]


def test_netcdf_needs_its_library_only_to_unpack(file, monkeypatch):
    plain = file(netcdf(coords={"time": TIMES}, x=(("time", "user"), np.array(SLOTS, float), {"scale_factor": 1})))
    monkeypatch.setitem(sys.modules, "xarray", None)
    assert read_arrivals(plain, **ZERO).tolist() == GAP
    assert read_arrivals(file("masked.nc"), **ZERO)[1].tolist() == [600, 0]
    with pytest.raises(InputError, match=r"has scale_factor, and unpacking it needs xarray.*\[tables\]"):
        read_arrivals(file("packed.nc"))


def test_a_fill_value_outside_netcdf_is_a_value(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", data=SLOTS, fillvalue=500)
    assert read_arrivals(tmp_path / "a.h5").tolist() == SLOTS


@st.composite
def timed_frames(draw):
    """A frame with a time index in which some bins may have no row, and those bins."""
    bins = np.cumsum([0, *draw(st.permutations([1, *draw(st.lists(st.integers(1, 3), min_size=1, max_size=4))]))])
    spans = pd.to_timedelta(bins * draw(st.sampled_from([0.25, 1, 60, 3600, 86400])), "s")
    start = pd.Timestamp("2024-02-28 23:59:58", tz=draw(st.sampled_from([None, "Asia/Kolkata"])))
    index = draw(st.sampled_from([start + spans, start.normalize() + spans, spans]))
    names = draw(st.sampled_from([["bits"], ["a", "b"], ["101", "205", "7"], ["user 1", "user 2"], [0, 1]]))
    amounts = st.sampled_from([3, 17.5, 1.234, 1500, 250_000, np.nan])
    values = np.array([[draw(amounts) for _ in names] for _ in bins])
    values[:2] = [[900], [800]]  # It neither only rises, nor is it all missing.
    return pd.DataFrame(values, index.rename(draw(st.sampled_from([None, "time", "when"]))), names), bins


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(timed_frames())
@pytest.mark.filterwarnings("ignore:.*'epoch'")
def test_a_frame_with_a_time_index_reads_the_same_however_pandas_writes_it(tmp_path, drawn):
    (frame, bins), path = drawn, tmp_path / "frame.xlsx"
    expected = np.zeros((bins[-1] + 1, frame.shape[1]))
    expected[bins] = frame.fillna(0)
    dated, records = isinstance(frame.index, pd.DatetimeIndex), frame.reset_index().to_json
    writers = [frame.to_csv, frame.to_parquet]
    # Where durations are written as whole numbers, only their name can tell that they are times.
    if dated or frame.index.name != "when" or (frame.index.total_seconds() % 86400).any():
        writers.append((frame.tz_localize(None) if dated else frame).to_excel)
    for lines in (True, False):
        for dates in ("iso", "epoch") if dated or frame.index.name == "time" else ("iso",):
            writers.append(lambda path, a=lines, b=dates: records(path, orient="records", lines=a, date_format=b))
    for write in writers:
        write(path)
        assert np.array_equal(read_arrivals(path, **ZERO), expected), write
        if len(bins) < len(expected):
            with pytest.raises(InputError, match="even steps"):
                read_arrivals(path)


def test_an_unnamed_index_with_fractions_gives_the_times(tmp_path):
    FRAME.set_axis([0.5, 1.0, 2.0]).to_csv(path := tmp_path / "load.csv")
    with pytest.raises(InputError, match="even steps"):
        read_arrivals(path)
    assert read_arrivals(path, **ZERO).tolist() == GAP
    assert read_arrivals(path, index_column=True).tolist() == SLOTS

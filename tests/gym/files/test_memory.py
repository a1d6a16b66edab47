"""A table takes under eight times its size in memory, whatever its shape."""

import tracemalloc

import numpy as np
import pytest

from wpmec_gym import InputError, read_arrivals, read_channels

LOG = {"time": 0, "size": 1, "slot_duration": 9999}
RADIO = {"user": 1, "values": "power_db"}


def rows(line):
    return lambda count: "".join(map(line, range(2, count)))


def users(count, delimiter=",", end="\n"):
    return "".join(f'"user {k}"{delimiter}' + delimiter.join(map(str, bits(count)[:, k])) + end for k in range(4))


def bits(count):
    return np.random.default_rng(0).integers(0, 99_999, (count, 4))


@pytest.mark.parametrize(
    ("text", "count", "options"),
    [
        (rows(lambda row: f"{row % 7},{row % 5},{row % 3},{row % 9}\n"), 9000, {}),
        (rows(lambda row: f"{row * 7},{row % 1000},{row % 7}\n"), 6000, LOG | {"user": 2}),
        (rows(lambda row: f"2024-01-01 10:{row % 60:02}:00,{row},😀\n"), 12_000, LOG),
        (users, 8000, {"row_per_user": True}),
        (
            rows(lambda row: f"{row * 7},node{row % 7},-{60 + row % 30}\n"),
            70_000,
            RADIO | {"time": 0, "slot_duration": 999},
        ),
        (rows(lambda row: f"{row // 4},node{row % 4},-{60 + row % 30}\n"), 20_000, RADIO | {"columns": [2]}),
    ],
    ids=["digits", "log", "dates", "long rows", "radio log", "radio log in order"],
)
def test_memory_grows_by_under_eight_times_the_size(tmp_path, text, count, options):
    """``count`` fills the buffers of fixed size, so that twice as much differs only by what grows with the table."""
    path, peaks, sizes = tmp_path / "t.csv", [], []
    read = read_channels if "values" in options else read_arrivals
    path.write_bytes(text(50).encode())
    read(path, **options)  # Loads the libraries, which would take minutes while memory is traced.
    for length in (count, 2 * count):
        sizes.append(path.write_bytes(text(length).encode()))
        tracemalloc.start()
        try:
            read(path, **options)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert 0 < peaks[1] - peaks[0] < 8 * (sizes[1] - sizes[0])


@pytest.mark.parametrize(("delimiter", "end"), [(",", "\n"), ("; ", ";\r\n"), ("   ", " \n"), ("\t", "\t\t\n")])
@pytest.mark.parametrize("header", [False, True])
def test_long_rows_which_are_never_split_whole_give_every_cell(tmp_path, delimiter, end, header):
    top = ("A title\n" + delimiter.join(["user", *map(str, range(7000))]) + end) * header
    (path := tmp_path / "t.csv").write_text(top + users(7000, delimiter, end), newline="")
    assert np.array_equal(read_arrivals(path, row_per_user=True), bits(7000))
    picked = read_arrivals(path, row_per_user=True, rows=["user 2"], columns=[7000, 3])
    assert picked.tolist() == bits(7000)[[6999, 2], 2:3].tolist()


def test_a_fault_far_along_a_long_row_is_located(tmp_path):
    (path := tmp_path / "t.csv").write_text(users(7000)[:-1] + "x\n")
    with pytest.raises(InputError, match=r"row 4, column 7000: '\d+x'"):
        read_arrivals(path, row_per_user=True)

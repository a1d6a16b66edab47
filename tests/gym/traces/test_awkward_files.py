"""Each file in tests/data/files stands for a kind that people have. The cases written here are others of its kind."""

import numpy as np
import pandas as pd
import pytest

from support import ROOT, near
from wpmec_gym import InputError, WpmecEnv, load_instance, load_scenario, read_arrivals, read_channels
from wpmec_oracles import evaluate, solve

FILES = ROOT / "tests/data/files"
LOG = {"time": "time", "size": "size", "slot_duration": 1}
MINUTES = {"row_duration": 60, "slot_duration": 60}
SLOTS = [[500, 700], [600, 800], [300, 200]]
NUMBERED = [[500, 700, 900], [600, 800, 100], [300, 200, 400]]
BY_USER = [[5, 1], [0, 1], [7, 0], [2, 9]]
ROWS, ZERO = {"row_per_user": True}, {"missing": "zero"}


@pytest.mark.parametrize(
    ("source", "options", "expected"),
    [
        *(("01_numbered_header.csv", one, NUMBERED) for one in ({}, {"index_column": True}, {"columns": [1, 2, 3]})),
        ("time,101,205\n0,500,700\n1,600,800\n2,300,200\n", {}, SLOTS),
        ("Zeit,0,1\n0,500,700\n1,600,800\n2,300,200\n", {"index_column": True}, SLOTS),
        ("a,startTime,b\n500,0,700\n600,5,800\n300,10,200\n", {}, SLOTS),
        ("mon,100,200,300,400\ntue,5,6,1,2\n", {"index_column": True}, [[100, 200, 300, 400], [5, 6, 1, 2]]),
        ("real_time,best_effort\n500,700\n600,800\n300,200\n", {}, SLOTS),
        ("a,b,Remarks\n500,700,fine\n600,800,\n300,200,seen twice\n", {}, SLOTS),
        ("```csv\na,b\n５００．０,700\n600,800\n300,200\n```\n", {}, SLOTS),
        ("03_gap.csv", MINUTES | ZERO | {"num_users": 3}, [[20] * 3, [30] * 3, [0] * 3, [10] * 3, [40] * 3]),
        ("time,n\n0,5\n120,6\n300,7\n", MINUTES | ZERO, [[5], [0], [6], [0], [0], [7]]),
        ("date,time,n\n2024-01-01,23:59,5\n2024-01-02,00:00,6\n2024-01-02,00:02,7\n", ZERO, [[5], [6], [0], [7]]),
        ("time,n\n0,5\n1,6\n2,7\n", MINUTES, [[5], [6], [7]]),
        ("time,n\n0,5\n60000,6\n120000,7\n", MINUTES, [[5], [6], [7]]),
        ("A report,\n,\ntime,n\n0,5\n1,\n3,7\n", ZERO, [[5], [0], [0], [7]]),
        ("a,b\n5,\n,\n6,7\n", ZERO, [[5, 0], [0, 0], [6, 7]]),
        ("name,,2,3,4\nf1,5,0,7,2\nf2,1,1,0,9\n", ROWS, BY_USER),
        ("time,size\n0\u00a0sec,10\n1.5\u00a0sec,20\n", LOG, [[10], [20]]),
        ("04_int32.txt", {}, SLOTS),
        ("04_two_variables.txt", {"variable": "up"}, SLOTS),
        ("05_row_per_user.csv", ROWS, BY_USER),
        ("5,0,7,2\n1,1,0,9\n", ROWS, BY_USER),
        (pd.DataFrame(BY_USER).T.to_csv(), ROWS, BY_USER),
        (
            "device,2024-01-01,2024-01-02,2024-01-04\nf1,5,0,2\nf2,1,1,9\n",
            ROWS | ZERO,
            [[5, 1], [0, 1], [0, 0], [2, 9]],
        ),
        ("app,kind,1,2,3,4\na,web,5,0,7,2\nb,web,3,3,3,3\nc,job,1,1,0,9\n", ROWS | {"rows": ["a", 2]}, BY_USER),
        ("06_step_60s.csv", MINUTES, [[5, 6], [7, 8], [9, 1]]),
        ("07_arrivals.mat", {}, SLOTS),
        ("07_arrivals.npy", {}, SLOTS),
        *((f"08_log.{suffix}", LOG, [[10], [20], [30]]) for suffix in ("csv.gz", "xlsx", "parquet", "jsonl")),
        ("15_units.csv", {}, SLOTS[:2]),
        ("time,size\n,bit\n0,10\n1,20\n", LOG, [[10], [20]]),
        ("15_durations.csv", LOG, [[10], [20], [5]]),
        ("time,size\n1e-05 sec,10\n1500ms,20\n0.05 mins,5\n", LOG, [[10], [20], [5]]),
        ("time,size\n0 days 23:59:59,10\n1 days 00:00:00,20\nP1DT1.5S,5\n", LOG, [[10], [20], [5]]),
        ("time,size,user\n0,1,Jos\u00e9\n0,2,Jose\u0301\n", LOG | {"user": "user"}, [[3]]),
    ],
)
def test_arrivals_have_their_right_value(file, source, options, expected):
    assert read_arrivals(file(source), **options).tolist() == expected


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("x,5,6\n7,8,9\n4,4,4\n", {"index_column": True}, "set header"),
        ("02_time_as_user.csv", {}, "time column with time"),
        ("size,created_at\n5,9.1\n3,2.5\n7,4.0\n", {}, "'created_at'.*time column with time"),
        ("0.13,500\n0.92,700\n1.4,600\n", {}, "column 0.*time column with time"),
        ("site,60,120,180,240\nab,5,0,7,2\ncd,1,1,0,9\n", ROWS, "set header"),
        ("5,1700000400\n3,1700000100\n", {}, "epoch times"),
        ("timestamp\n3\n4\n9\n", {}, "time column with time"),
        ("a,b,Total\n1,2,3\n7,1,8\n", {}, "totals.*columns"),
        ("a,b\n1,#REF!\n7,#REF!\n", {}, "REF"),
        ("size,user\n1,al\n7,bo\n", {}, "'al'"),
        ("03_gap.csv", MINUTES, 'row 4.*missing="zero"'),
        ("03_gap.csv", MINUTES | {"missing": "skip"}, "move the later rows"),
        ("04_two_variables.txt", {}, "holds up, down: set variable"),
        ("05_row_per_user.csv", {}, "row_per_user=true"),
        ("user,1,2,3\n7,5,0,7\n4,1,1,0\n", {}, "row_per_user=true"),
        ("5,3," * 200 + "1\n" + "2,7," * 200 + "1\n", {}, "row_per_user=true"),
        ("0,5,0,7\n1,1,1,0\n", ROWS, "index_column"),
        ("05_row_per_user.csv", ROWS | {"rows": ["f3"]}, "'f3', which matches 0"),
        ("06_step_60s.csv", {"row_duration": 1, "slot_duration": 1}, "steps by 60 s"),
        ("06_step_60s.csv", {"row_duration": 1, "slot_duration": 1} | ZERO, "steps by 60 s"),
        ("14_blank_time.csv", LOG, 'row 2.*missing="skip"'),
        ("15_header_only.csv", {}, "no rows of data"),
        ("15_header_only.csv", LOG, "no rows of data"),
        ("time,size\n0 sec,10\n5,20\n9 sec,5\n", LOG, "row 3.*not a duration"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_doubtful_arrivals_name_the_cause(file, source, options, message):
    with pytest.raises(InputError, match=message):
        read_arrivals(file(source), **options)


def test_lost_events_and_slots_are_skipped_on_request_and_counted(file):
    with pytest.warns(UserWarning, match="skipped 1 event"):
        assert read_arrivals(FILES / "14_blank_time.csv", **LOG, missing="skip").tolist() == [[10], [20], [5]]
    with pytest.warns(UserWarning, match="skipped 2 slot"):
        assert read_arrivals(file("a,b\n1,2\nNaN,4\n,\n5,6\n"), missing="skip").tolist() == [[1, 2], [5, 6]]


def test_names_that_differ_only_in_case_are_two_users_with_a_warning(file):
    with pytest.warns(UserWarning, match="'Bob' and 'bob'"):
        assert read_arrivals(file("time,size,u\n0,1,Bob\n0,2,bob\n"), **LOG, user="u").tolist() == [[1, 2]]


def test_lost_channel_samples_are_skipped_on_request_and_counted(file):
    with pytest.raises(InputError, match='missing="skip"'):
        read_channels(FILES / "13_one_zero.npy")
    with pytest.warns(UserWarning, match="skipped 1 slot"):
        downlink = read_channels(FILES / "13_one_zero.npy", missing="skip")[0]
    assert np.array_equal(downlink, np.load(FILES / "13_one_zero.npy")[[0, 1, 3]])
    table = file("time,a,b\n0,-10,-20\n1,,-20\n2,-Inf,0\n4,0,-30\n")
    with pytest.raises(InputError, match='missing="skip"'):
        read_channels(table, values="power_db")
    with pytest.warns(UserWarning, match="skipped 3 slot"):
        gain = read_channels(table, values="power_db", missing="skip")[1]
    assert gain == near(np.array([[0.1, 0.01], [1, 0.001]]), 1e-12)


def test_channels_come_from_hdf5_cells_and_tables(file):
    assert (
        read_channels(FILES / "10_channels.h5")[0].shape == read_channels(FILES / "11_cell.mat")[0].shape == (4, 2, 3)
    )
    downlink, uplink = read_channels(FILES / "10_gains.csv", values="power_db")
    assert downlink.shape == (3, 2, 1)
    assert 10 * np.log10(uplink) == near(np.array([[-70.5, -66], [-71, -65.5], [-69, -67]]), 1e-12)
    assert read_channels(file("4,9\n"), values="power")[0].tolist() == [[[2], [3]]]


def test_a_matrix_of_gains_with_its_times_is_not_read_as_one_more_user(tmp_path):
    np.save(tmp_path / "g.npy", [[1, 4], [2, 9], [3, 1]])
    with pytest.raises(InputError, match="index_column"):
        read_channels(tmp_path / "g.npy", values="power")
    assert read_channels(tmp_path / "g.npy", values="power", index_column=True)[0].ravel().tolist() == [2, 3, 1]
    np.save(tmp_path / "g.npy", [[slot - 80, -70] for slot in range(20)])  # A user who comes nearer.
    assert read_channels(tmp_path / "g.npy", values="power_db")[0].shape == (20, 2, 1)


def test_instances_come_from_structs_sparse_arrays_and_octave():
    instance = load_instance(FILES / "09_instance_in_struct.mat")
    assert solve(instance).energy == near(80.897, 1e-5)
    assert load_instance(FILES / "12_sparse.mat") == load_instance(FILES / "10_octave_default.mat") == instance


def test_a_windows_path_in_double_quotes_is_explained(file):
    for source in ("16_backslash_t.toml", '[arrival_trace]\npath = "C:\\Users\\me\\a.csv"\n'):
        with pytest.raises(InputError, match="use / in the path, or single quotes"):
            load_scenario(file(source))


def test_a_range_with_no_tasks_is_never_scored(file):
    with pytest.raises(InputError, match=r"held-out range.*has no tasks"):
        evaluate(lambda observation: np.zeros(7), FILES / "17_idle_tail.toml", 2)
    WpmecEnv(FILES / "17_idle_tail.toml").reset(seed=0)
    late = load_scenario(num_users=1, num_slots=2, arrival_trace={"path": file("0\n" * 9 + "5\n")})
    WpmecEnv(late, split="test").reset(seed=0)
    with pytest.raises(InputError, match=r"training range.*has no tasks"):
        WpmecEnv(late).reset(seed=0)
    with pytest.raises(InputError, match=r"held-out range.*has no tasks"):  # Its one task is in a last slot.
        WpmecEnv(late, split="test", last_slot_arrivals=False)

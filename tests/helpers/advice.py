"""For each error of the readers that names options: a call that raises it, and where each of those options leads.

A case is a reader, a file, the call's options, and its ways out. A way is the options to change, where None leaves
one out, and its outcome: the right value, or a part of the next error. Gains are given in decibels.
"""

import numpy as np
import pandas as pd

from wpmec_gym import inspect_data, read_arrivals, read_channels
from writers import archive, cell, hdf5, matlab, netcdf, sheets

DB, ZERO, SKIP, HOLD = {"values": "power_db"}, {"missing": "zero"}, {"missing": "skip"}, {"missing": "hold"}
INDEXED, UNINDEXED, ROWS = {"index_column": True}, {"index_column": False}, {"row_per_user": True}
EVENTS, PACKETS = {"time": "t", "size": "n", "slot_duration": 1}, {"time": "t", "user": "node", "slot_duration": 1} | DB
DAILY, VECTORS = EVENTS | {"slot_duration": 86400}, {"axes": ["slot", "user", "antenna"]}
FIRST, SECOND = {"select": {"antenna": 0}}, {"select": {"user": 1}}
TABLE, LONG, TWO = [[5, 7], [6, 2]], [[-60, -90], [-61, -91], [-62, -92]], "a,b\n5,7\n6,2\n"
CSI = np.array([[[1, 3j]], [[10j, 0]]])  # Its gains are 10 and 20 dB.
LISTS = 't,node,csi\n0,a,"[1, 3j]"\n1,a,"[10j, 0]"\n'
TIMES = pd.to_datetime("2024-01-01") + pd.to_timedelta([0, 1, 3], "s")


def arrivals(source, options, *ways):
    return read_arrivals, source, options, ways


def channels(source, options, *ways):
    return read_channels, source, options, ways


CONTAINERS = [
    arrivals(archive(a="1\n2\n", b="3\n4\n"), {}, ({"member": "b"}, [[3], [4]])),
    arrivals(sheets(x=[[1], [2]], y=[[3], [4]]), {}, ({"sheet": "y"}, [[3], [4]])),
    arrivals(hdf5(x=TABLE, y=[1, 2]), {}, ({"variable": "x"}, TABLE)),
    arrivals(TWO, {"variable": "a"}, ({"variable": None}, TABLE)),
    arrivals("a:b\n5:7\n6:2\n", {}, ({"delimiter": ":"}, TABLE), ({"encoding": "latin1"}, "no rows of data")),
]
LAYOUTS = [
    arrivals("0,1\n5,7\n6,2\n", {}, ({"header": True}, TABLE), ({"header": False}, [[0, 1], *TABLE])),
    arrivals("a;b\n1,234;7\n", {}, ({"decimal": ","}, [[1.234, 7]]), ({"decimal": "."}, [[1234, 7]])),
    arrivals(
        "1,050\n2,500\n",
        {},
        ({"delimiter": ","}, [[1, 50], [2, 500]]),
        ({"delimiter": ";", "decimal": "."}, [[1050], [2500]]),
    ),
    arrivals(
        "1,2,3\n5,7\n6,2\n",
        {},
        ({"skip_rows": 1}, TABLE),
        ({"delimiter": ";"}, "not a finite number"),
        ({"decimal": ","}, "not a finite number"),
    ),
    arrivals(
        "8,x1\n5,7\n6,2\n",
        {},
        ({"header": True}, TABLE),
        ({"header": False}, "not a finite number"),
    ),
    arrivals('{"t": 0, "n": "5x", "m": 5}\n{"t": 1, "n": "2x", "m": 6}\n', EVENTS, ({"size": "m"}, [[5], [6]])),
    arrivals("x,v,w\na,5,6\nb,7,2\n", {}, (ROWS, TABLE), (INDEXED, [[5, 6], [7, 2]]), ({"columns": ["v"]}, [[5], [7]])),
    arrivals(
        "x,v\na,5\na,6\nb,7\nb,2\n",
        {},
        ({"user": "x"}, "user needs size"),
        ({"user": "x", "size": "v"}, TABLE),
        (INDEXED, [[5], [6], [7], [2]]),
        ({"columns": ["v"]}, [[5], [6], [7], [2]]),
    ),
    arrivals(hdf5(x=[[5, 2]]), {}, (ROWS, [[5], [2]]), ({"row_per_user": False}, [[5, 2]])),
    arrivals("1,5,6\n2,7,2\n", ROWS, (INDEXED, TABLE), (UNINDEXED, [[1, 2], *TABLE])),
    arrivals("a,5,6\nb,7,2\ntotal,12,8\n", ROWS, ({"rows": ["a", "b"]}, TABLE)),
    arrivals("slot,a\n0,5\n1,6\nlast,2\n", {}, (INDEXED, [[5], [6], [2]])),
    arrivals("t,slot\n0,1\n1,2\n", {}, ({"columns": ["slot"]}, [[1], [2]])),
    arrivals("5,6,9\n7,2,1\n", {"num_users": 2}, ({"columns": [0, 1]}, [[5, 6], [7, 2]]), (ROWS, [*TABLE, [9, 1]])),
    arrivals("5,6\n7,2\n9,1\n", ROWS | {"num_users": 2}, ({"rows": [0, 1]}, TABLE)),
    arrivals("a,b\n5,\n6,2\n", {}, (ZERO, [[5, 0], [6, 2]])),
    arrivals("a,b,total\n5,7,12\n6,2,8\n", {}, ({"columns": [*"ab"]}, TABLE), (UNINDEXED, [[5, 7, 12], [6, 2, 8]])),
    arrivals(
        "time_with_unit.csv",
        {},
        ({"time": 0, "size": 1}, "set slot_duration"),
        ({"time": 0, "size": 1, "slot_duration": 0.05}, [[1600], [200]]),
        ({"columns": ["size"]}, [[400], [300], [900], [200]]),
        (INDEXED, [[400], [300], [900], [200]]),
        (UNINDEXED, [[12.5, 400], [40.1, 300], [41, 900], [97.3, 200]]),
    ),
]
TIMES_AND_LOGS = [
    arrivals(
        "t,n\n0,5\n1,6\n3,2\n",
        {},
        (ZERO, [[5], [6], [0], [2]]),
        (EVENTS, [[5], [6], [0], [2]]),
        (INDEXED, [[5], [6], [2]]),
    ),
    arrivals("n,t\n5,0\n6,1\n2,1.7\n", {}, (EVENTS, [[5], [8]]), (UNINDEXED, [[5], [6], [2]])),
    arrivals("user,0,1,3\na,5,6,2\n", ROWS, (ZERO, [[5], [6], [0], [2]]), ({"columns": [1, 2, 3]}, [[5], [6], [2]])),
    arrivals(
        "t,n\n0,5\n2,6\n",
        {"row_duration": 120, "slot_duration": 120, "time_unit": "s"},
        ({"time_unit": "min"}, [[5], [6]]),
        ({"row_duration": 2}, [[11]]),
    ),
    arrivals("long_bits.csv", {}, ({"user": "device", "size": "bits"}, [[100, 900], [110, 910], [120, 920]])),
    arrivals(
        "t,node,n\n0,a,5\n0,b,7\n1,a,6\n1,b,2\n",
        {"columns": ["n"]},
        ({"columns": None, "user": "node"} | EVENTS, TABLE),
    ),
    arrivals(
        "n,x\n5,a\n7,b\n6,a\n2,b\n",
        {},
        ({"user": "x", "size": "n"}, TABLE),
        ({"columns": ["n"]}, [[5], [7], [6], [2]]),
    ),
    arrivals("t,n\n0,5\n", {"time": "t"}, ({"slot_duration": 1}, [[1]])),
    arrivals("t,n\n0,5\n1,6\n", {"slot_duration": 2}, ({"row_duration": 1}, [[11]]), (EVENTS, [[5], [6]])),
    arrivals("t,n\n0,5\n,9\n1,6\n", EVENTS, (SKIP, [[5], [6]])),
    arrivals("t,n\n0,5\n2e8,6\n", EVENTS, ({"slot_duration": 2e8}, [[5], [6]])),
    arrivals(
        "t,n,u\n" + "".join(f"0,1,{user}\n" for user in range(300)),
        EVENTS | {"user": "u"},
        ({"user": None, "num_users": 2}, [[150, 150]]),
    ),
    arrivals(
        "durations.xlsx",
        {"time": "time", "size": "size", "slot_duration": 10},
        ({"time_unit": "days"}, [[10], [20], [30]]),
        ({"time_unit": "s"}, [[60]]),
    ),
    arrivals(
        pd.DataFrame({"n": [5, 6, 2]}, TIMES).to_parquet,
        EVENTS | {"time": 0},
        ({"time": "__index_level_0__"}, [[5], [6], [0], [2]]),
    ),
    arrivals(
        "t,n\n20240131,5\n20240201,6\n",
        DAILY,
        ({"time_format": "%Y%m%d"}, [[5], [6]]),
        ({"time_unit": "s"}, [[11]]),
    ),
    arrivals("t,n\n0,5\n1e9,6\n", EVENTS | {"time_unit": "days"}, ({"time_unit": "ns"}, [[5], [6]])),
    arrivals("t,n\n24/01/01,5\n24/01/02,6\n", DAILY, ({"time_format": "%y/%m/%d"}, [[5], [6]])),
    arrivals("t,n\n1/2/2024,5\n2/2/2024,6\n", DAILY, ({"day_first": True}, [[5], [6]])),
    arrivals("t,n\n1/13/2024,5\n", DAILY | {"day_first": True}, ({"time_format": "%m/%d/%Y"}, [[5]])),
    arrivals("t,n\nd001x24,5\nd002x24,6\n", DAILY, ({"time_format": "d%jx%y"}, [[5], [6]])),
    arrivals("t,a\n10.00.00_x,5\n10.00.01_x,6\n", {}, ({"time_format": "%H.%M.%S_x"}, [[5], [6]])),
]
OPTIONS = [
    arrivals("5,6\n7,2\n", {"rows": [1]}, (ROWS, [[7], [2]])),
    arrivals("t,n\n0,5\n", EVENTS | ROWS, ({"row_per_user": None}, [[5]])),
    arrivals("t,n\n0,5\n", EVENTS | {"columns": ["n"]}, ({"columns": None}, [[5]])),
    arrivals("t,n,u\n0,5,a\n", {"user": "u"}, ({"size": "n"}, [[5]]), ({"time": "t", "slot_duration": 1}, [[1]])),
    arrivals("t,n,u\n0,5,a\n", {"size": "n"}, ({"user": "u"}, [[5]]), (EVENTS, [[5]])),
    arrivals("a,b\n5,\n", SKIP | {"row_duration": 1, "slot_duration": 1}, (ZERO, [[5, 0]])),
    channels("t,g\n0,-1\n", DB | {"slot_duration": 1}, ({"time": "t"}, [[-1]])),
    channels("g\n-1\n", DB | {"rescale": True}, ({"rescale": None, "mean_gain": 10}, [[10]])),
    channels("a,b\n-1,-2\n", DB | {"uplink_variable": "b"}, ({"uplink_variable": None, "uplink_columns": [1]}, [[-2]])),
    channels(
        "a,b\n6,8\n",
        {"imaginary_variable": "b"},
        ({"imaginary_variable": None, "columns": [*"ab"], "values": "iq"}, [[20]]),
    ),
]
SIGNALS = [
    channels("two_way_rssi.csv", {"columns": ["up"]}, (DB, [[-70], [-71], [-99]])),
    channels("g\n10\n", {}, (DB, [[10]]), ({"values": "power"}, [[10]]), ({"values": "amplitude"}, [[20]])),
    channels("a,b\n6,-8\n", {}, (DB, [[6, -8]]), ({"values": "iq"}, [[20]])),
    channels("a,b,c\n6,8,1\n", {"values": "iq"}, ({"columns": [*"ab"]}, [[20]]), ({"values": "iq"}, "needs pairs")),
    channels("g\n-60\n", {"values": "amplitude"}, (DB, [[-60]])),
    channels(
        hdf5(h=CSI, g=[[-3], [-4]]),
        {"variable": "h", "uplink_variable": "g"},
        ({"uplink_values": "power_db"}, [[-3], [-4]]),
    ),
    channels(hdf5(h=CSI), {"values": "power"}, ({"values": None}, [[10], [20]])),
    channels(hdf5(g=[[[-1, -2]]]), DB, (FIRST, [[-1]])),
    channels(hdf5(h=CSI[..., None]), {}, ({"axes": ["slot", "user", "antenna", "band"]}, [[10], [20]])),
    channels(
        hdf5(h=CSI),
        {"axes": ["slot", "user", "band"]},
        ({"select": {"band": 0}}, [[0], [20]]),
        (VECTORS, [[10], [20]]),
    ),
    channels(
        "split_complex.h5",
        {},
        ({"variable": "coeff_re", "imaginary_variable": "coeff_im"}, np.full((4, 2), 10 * np.log10(50))),
    ),
    channels(matlab(h=cell(CSI[0], CSI[0, :, :1], CSI[1])), {}, (SKIP, [[10], [20]]), (HOLD, [[10], [10], [20]])),
    channels(hdf5(h=[10j, 0, 1]), {}, (SKIP, [[20], [0]]), (HOLD, [[20], [20], [0]])),
    channels("a,b\n-1,-2\n,-4\n", DB, (SKIP, [[-1, -2]]), (HOLD, [[-1, -2], [-1, -4]])),
    channels("a,b\n-1,\n,-4\n", DB | SKIP, (HOLD, [[-1, -4]])),
    channels("t,node,g\n0,a,\n0,b,-2\n", PACKETS | HOLD, (SECOND, [[-2]])),
    channels("a,b,c\n-1,-2,-3\n", DB | {"uplink_columns": ["c"]}, ({"columns": ["a"]}, [[-3]])),
    channels(
        'csi\n"[1, 3j]"\n"[10j, 0]"\n',
        {},
        (VECTORS, [[10], [20]]),
        ({"axes": ["slot", "user", "band"], "select": {"band": 0}}, [[0], [20]]),
    ),
    channels('csi\n"[1, 3j]"\n"[10j]"\n', VECTORS, (SKIP, [[10]]), (HOLD, [[10], [10]])),
]
RADIO_LOGS = [
    channels("long_rssi.csv", DB, ({"user": "device_id", "time": "timestamp"}, LONG)),
    channels(
        "t,g\n0,-1\n1,-2\n3,-3\n",
        DB,
        (HOLD, [[-1], [-2], [-2], [-3]]),
        (SKIP, [[-1], [-2], [-3]]),
        ({"time": "t", "slot_duration": 1}, "no sample in slot 2"),
        (INDEXED, [[-1], [-2], [-3]]),
    ),
    channels(
        netcdf(coords={"time": [0, 0.3, 1]}, g=(("time", "user"), [[-1, -2], [-1, -2], [-3, -4]])),
        DB,
        ({"time": "time", "slot_duration": 1}, [[-1, -2], [-3, -4]]),
        (UNINDEXED, [[-1, -2], [-1, -2], [-3, -4]]),
    ),
    channels(
        "sent (ms),g\n0,-1\n300,-1\n1000,-3\n",
        DB,
        ({"time": 0, "slot_duration": 1}, [[-1], [-3]]),
        ({"columns": ["g"]}, [[-1], [-1], [-3]]),
        (INDEXED, [[-1], [-1], [-3]]),
        (UNINDEXED, "decibels must be between"),
    ),
    channels("t,g\n0,-1\n0.3,-1\n1,-3\n", DB | {"time": "t"}, ({"slot_duration": 1}, [[-1], [-3]])),
    channels(
        "t,node,g\n0,a,-1\n0,b,-2\n1,a,-1\n",
        PACKETS,
        (HOLD, [[-1, -2], [-1, -2]]),
        (SKIP, [[-1, -2]]),
        ({"slot_duration": 2}, [[-1, -2]]),
    ),
    channels("t,node,g,h\n0,a,-1,-2\n", PACKETS, ({"columns": ["g"]}, [[-1]]), ({"uplink_columns": ["h"]}, [[-2]])),
    channels("t,node,id\n0,a,-1\n", PACKETS, ({"columns": ["id"]}, [[-1]])),
    channels(LISTS, {"time": "t", "user": "node"} | VECTORS, ({"time": None}, [[10], [20]]), (FIRST, [[0], [20]])),
    channels(
        LISTS.replace("0]", "1]"),
        {"time": "t", "user": "node", "axes": ["slot", "user", "user_band"]},
        ({"time": None, "columns": ["csi"]}, [[0, 10 * np.log10(9)], [20, 0]]),
        ({"select": {"user_band": 0}}, [[0], [20]]),
    ),
    (inspect_data, "a\n-1\n-3\n", {}, [(DB, [[-1], [-3]])]),
]
CASES = [*CONTAINERS, *LAYOUTS, *TIMES_AND_LOGS, *OPTIONS, *SIGNALS, *RADIO_LOGS]

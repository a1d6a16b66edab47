"""Channels with a row for each packet, and the other forms in which radios record them."""

import h5py
import numpy as np
import pandas as pd
import pytest

from support import near, reference
from wpmec_gym import InputError, WpmecEnv, load_scenario, read_arrivals, read_channels, save_instance
from writers import cell, hdf5, matlab, netcdf, sheets

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DB, HOLD = {"values": "power_db"}, {"missing": "hold"}
LONG, BY_DEVICE = [[-60, -90], [-61, -91], [-62, -92]], {"user": "device_id", "time": "timestamp"}
LOG = {"time": "t", "user": "node", "slot_duration": 1} | DB
PACKETS = "t,node,rssi\n0.1,n10,-30\n0.2,n2,-10\n0.9,n2,-20\n1.5,n2,-40\n2.2,n10,-50\n2.3,n2,\n3.2,n2,-60\n"
MEAN = 10 * np.log10((0.1 + 0.01) / 2)
CSI = np.arange(1, 25).reshape(4, 2, 3) * (1 + 1j)
AXES = {"axes": ["slot", "user", "antenna"]}


def decibels(gain):
    return pytest.approx(10 * np.log10(gain), abs=1e-9)


@pytest.mark.parametrize(
    ("source", "options", "expected"),
    [
        ("long_rssi.csv", BY_DEVICE, LONG),
        ("long_rssi.csv", {"user": "device_id"}, LONG),
        ("long_rssi.csv", BY_DEVICE | {"slot_duration": 1, "columns": ["rssi"]}, LONG),
        ("long_rssi.csv", BY_DEVICE | {"select": {"user": 1}}, [[-90], [-91], [-92]]),
        ("node,g\na,-1\nb,-2\nc,-3\na,-4\nc,-5\n", {"user": "node", "select": {"user": [2, 0]}}, [[-3, -1], [-5, -4]]),
        (sheets(s=[["t", "node", "g"], [0, "a", -1], [None, "", None], [1, "a", -2]]), LOG, [[-1], [-2]]),
        ("dotted_time.csv", {}, [[-80], [-82], [-85]]),
        ("dotted_time.csv", {"time_format": "%Y.%m.%d_%H.%M.%S"}, [[-80], [-82], [-85]]),
        (PACKETS, LOG | HOLD, [[MEAN, -30], [-40, -30], [-40, -50], [-60, -50]]),
        ("t,node,rssi\n0,1,-10\n900,1,-20\n1000,1,-5\n", LOG | {"time_unit": "ms"}, [[MEAN], [-5]]),
        (
            "t,node,g\n01/02/2024,1,-3\n02/02/2024,1,-4\n",
            LOG | {"slot_duration": 86400, "day_first": True},
            [[-3], [-4]],
        ),
        (
            "t,a,b,note\n0,-10,,\n0.5,-20,-3,odd\n1.2,-4,-5,\n",
            {"time": "t", "slot_duration": 1},
            [[MEAN, -3], [-4, -5]],
        ),
        ("t,a,b\n0,-1,-2\n1,,-4\n3,-5,-inf\n", HOLD, [[-1, -2], [-1, -4], [-1, -4], [-5, -4]]),
        ("t,mac,rssi\n0,00:1a:2b:00:00:02,-9\n0,00:1a:2b:00:00:01,-8\n", LOG | {"user": "mac"}, [[-8, -9]]),
        ("t,a,Remarks\n0,-1,ok\n1,-2,odd\n2,-3,ok\n3,-4,odd\n", {}, [[-1], [-2], [-3], [-4]]),
        ("t,a,sky\n0,-1,sun\n1,-2,sun\n2,-3,rain\n3,-4,sun\n", {}, [[-1], [-2], [-3], [-4]]),
        (
            matlab(t=[0, 0, 1, 1], node=[2, 1, 2, 1], rssi=[-1, -2, -3, -4]),
            LOG | {"columns": ["rssi"]},
            [[-2, -1], [-4, -3]],
        ),
        (netcdf(coords={"time": [0, 1, 3]}, g=("time", [-1, -2, -3])), HOLD, [[-1], [-2], [-2], [-3]]),
    ],
)
def test_a_log_gives_each_users_mean_power_in_each_slot(file, source, options, expected):
    downlink, uplink = read_channels(file(source), **DB | options)
    assert downlink.shape == (*np.shape(expected), 1)
    assert np.array(expected) == decibels(abs(downlink[..., 0]) ** 2)
    assert np.array(expected) == decibels(uplink)


@pytest.mark.parametrize("values", ["power", "power_db", "amplitude"])
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_shuffled_log_agrees_with_pandas(tmp_path, values, form):
    rng, start = np.random.default_rng(0), pd.Timestamp("2024-01-01")
    seconds = np.append(rng.uniform(0, 60, 200), [0, 0.1, 0.2])
    log = pd.DataFrame({"t": start + pd.to_timedelta(seconds, "s"), "node": np.resize([*"cab"], 203)})
    power = pd.DataFrame(rng.exponential(1e-6, (203, 2)), columns=["down", "up"])
    stored = {"power": power, "power_db": 10 * np.log10(power), "amplitude": np.sqrt(power)}[values]
    getattr(log.join(stored), f"to_{form}")(tmp_path / "log")
    expected = (
        log.join(power).groupby([seconds // 2, "node"])[["down", "up"]].mean().unstack().reindex(range(30)).ffill()
    )
    options = LOG | HOLD | {"slot_duration": 2, "values": values, "uplink_columns": ["up"]}
    downlink, uplink = read_channels(tmp_path / "log", **options)
    assert abs(downlink[..., 0]) ** 2 == near(expected["down"].to_numpy(), 1e-12)
    assert uplink == near(expected["up"].to_numpy(), 1e-12)


def test_a_slot_without_a_sample_is_missing_and_the_future_is_never_held(file):
    with pytest.raises(InputError, match=r"user 'n10' has no sample in slot 1.*37\.5%.*\"hold\""):
        read_channels(file(PACKETS), **LOG)
    with pytest.warns(UserWarning, match="skipped 3 slot"):
        assert np.array([[MEAN, -30]]) == decibels(read_channels(file(PACKETS), **LOG, missing="skip")[1])
    with pytest.warns(UserWarning, match="skipped 1 slot"):
        late = read_channels(file("t,node,g\n0,a,-1\n1,b,-2\n2,a,-3\n"), **LOG | HOLD)[1]
    assert np.array([[-1, -2], [-3, -2]]) == decibels(late)


def test_without_times_each_users_rows_are_its_slots(file):
    by_device = {"user": "device", "size": "bits"}
    assert read_arrivals(file("long_bits.csv"), **by_device).tolist() == [[100, 900], [110, 910], [120, 920]]
    series = read_arrivals(file("long_bits.csv"), **by_device, row_duration=1, slot_duration=3)
    assert series.tolist() == [[330, 2730]]
    with pytest.warns(UserWarning, match="skipped 1 slot"):
        lost = read_arrivals(file("device,bits\na,\nb,2\na,3\nb,4\n"), **by_device, missing="skip")
    assert lost.tolist() == [[3, 4]]
    with pytest.raises(InputError, match="'Total' may be a row of totals"):
        read_arrivals(file("device,bits\na,1\na,2\nTotal,3\n"), **by_device)
    short = file("device,bits\nb,1\nb,2\nb,3\na,4\na,5\n")
    with pytest.warns(UserWarning, match="user 'a' has only 2 row.* 1 of the other"):
        assert read_arrivals(short, **by_device).tolist() == [[4, 1], [5, 2]]
    with pytest.warns(UserWarning, match="user 'a' has only 2 row"):
        assert read_channels(short, user="device", values="power")[1] == near(np.array([[4, 1], [5, 2]]), 1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "x,v\na,1\nb,9\na,2\nb,8\n",
        "w,v,x\n3,1,a\n7,9,b\n2,5,c\n6,2,a\n1,8,b\n9,4,c\n",
        "t,x,v\n0,a,1\n1,a,2\n0,b,9\n1,b,8\n",
        "t,x,v\n0,7,1\n1,7,2\n0,3,9\n1,3,8\n",
        "t,x,v\n0,a,1\n1,b,9\n2,a,2\n3,b,8\n",
        "node,v\n1,1\n2,9\n1,2\n2,8\n",
        "id,v\n1,1\n2,9\n1,2\n2,8\n",
        "device_id,v\n4,1\n4,9\n7,2\n4,8\n",
        "t,src,v\n0,10.0.0.1,1\n1,10.0.0.2,9\n2,10.0.0.2,2\n",
    ],
)
@pytest.mark.parametrize("options", [{}, {"index_column": True}])
def test_a_column_of_labels_asks_for_user(file, text, options):
    for read, kind in ((read_arrivals, {}), (read_channels, DB)):
        with pytest.raises(InputError, match=r"set user='(x|node|id|device_id|src)'"):
            read(file(text), **options, **kind)


def test_devices_are_never_merged_without_a_word(file):
    with pytest.raises(InputError, match="set user='device_id'"):
        read_channels(file("long_rssi.csv"), columns=["rssi"], **DB)
    with pytest.raises(InputError, match="set user='x'"):
        read_channels(file("t,x,v\n0.1,p,-1\n0.3,p,-2\n0.4,q,-3\n"), time="t", slot_duration=1, **DB)
    with pytest.warns(UserWarning, match="set user='device_id'. They are read as one"):
        read_channels(file("long_rssi.csv"), columns=["rssi"], time="timestamp", **DB)


def test_a_table_may_hold_both_directions(file):
    for columns in ({"columns": ["down"]}, {}):
        downlink, uplink = read_channels(file("two_way_rssi.csv"), **columns, uplink_columns=["up"], **DB)
        assert np.array([[[-60]], [[-62]], [[-90]]]) == decibels(abs(downlink) ** 2)
        assert np.array([[-70], [-71], [-99]]) == decibels(uplink)
    with pytest.warns(UserWarning, match="up is read as a user's downlink"):
        read_channels(file("two_way_rssi.csv"), **DB)


def test_negative_values_are_no_amplitudes_without_a_word(file):
    with pytest.raises(InputError, match=r'is real: set values="power_db"$'):
        read_channels(file("two_way_rssi.csv"), columns=["down"])
    with pytest.raises(InputError, match="holds -90, which is no amplitude"):
        read_channels(file("two_way_rssi.csv"), columns=["down"], values="amplitude")
    with pytest.warns(UserWarning, match="holds -2: if it is in decibels"):
        assert read_channels(file("a\n3\n-2\n"), values="amplitude")[1].tolist() == [[9], [4]]


def test_real_and_imaginary_parts_are_joined(file):
    path = file("split_complex.h5")
    for options in ({}, {"variable": "coeff_re", "values": "amplitude"}):
        with pytest.raises(InputError, match="set variable='coeff_re' and imaginary_variable='coeff_im'"):
            read_channels(path, **options)
    for options in ({}, {"variable": "coeff_re"}):
        assert read_channels(path, **options, imaginary_variable="coeff_im")[1] == near(np.full((4, 2), 50), 1e-12)
    path = file(hdf5(x=CSI.real, y=CSI.imag, upReal=CSI.real, upImag=2 * CSI.imag))
    downlink, uplink = read_channels(path, variable="x", imaginary_variable="y", uplink_variable="upReal")
    assert np.array_equal(downlink, CSI)
    assert uplink == near(5 * (CSI.real**2).sum(axis=2), 1e-12)
    assert np.array_equal(read_channels(file(hdf5(h=np.stack([CSI.real, CSI.imag], -1))), values="iq")[0], CSI)


def v73_cell_of_structs(path):
    save_instance(reference("one_slot"), path.with_suffix(".mat"), "7.3")
    with h5py.File(path.with_suffix(".mat").rename(path), "a") as file:
        groups = [file.create_group(f"#refs#/{slot}") for slot in range(4)]
        for group, csi in zip(groups, CSI, strict=True):
            group.attrs["MATLAB_class"], group["csi"] = np.bytes_("struct"), csi.T
        references = [[group.ref for group in groups]]
        file.create_dataset("trace", data=references, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_("cell")


def test_a_field_of_a_cell_or_array_of_structs_is_an_array(file):
    assert read_channels(file("cell_of_structs.mat"), variable="trace.csi")[0].shape == (3, 2, 3)
    structs = np.array([(csi, 30) for csi in CSI], [("csi", object), ("rssi", object)])
    for source in (
        matlab(trace=cell(*({"csi": csi, "note": "x"} for csi in CSI))),
        matlab(trace=structs),
        v73_cell_of_structs,
    ):
        assert np.array_equal(read_channels(file(source), variable="trace.csi")[0], CSI)


def test_what_smaller_cells_lack_is_lost(file):
    path = file(matlab(trace=cell(np.empty((0, 0)), {"csi": CSI[1]}, {"csi": CSI[2, :1]}, {"csi": CSI[3]})))
    with pytest.warns(UserWarning, match="skipped 2 slot"):
        assert np.array_equal(read_channels(path, missing="skip")[0], CSI[[1, 3]])
    with pytest.warns(UserWarning, match="skipped 1 slot"):
        assert np.array_equal(read_channels(path, **HOLD)[0], [CSI[1], [CSI[2, 0], CSI[1, 1]], CSI[3]])


@pytest.mark.parametrize(
    ("spell", "options"),
    [
        (lambda csi: str(csi.tolist()), {}),
        (str, {}),
        (lambda csi: "[" + "; ".join(f"{one.real:g} + {one.imag:g}i" for one in csi) + "]", {}),
        (lambda csi: str(csi.view(float).astype(int).tolist()), {"values": "iq"}),
        (lambda csi: csi.view(float), {"values": "iq"}),
    ],
)
def test_a_cell_may_hold_a_list(tmp_path, spell, options):
    log = pd.DataFrame({"mac": [*"ab"] * 4, "csi": [*map(spell, CSI.reshape(8, 3))], "rssi": -50})
    (log.to_csv if isinstance(log.csi[0], str) else log.to_parquet)(tmp_path / "log")
    assert np.array_equal(read_channels(tmp_path / "log", user="mac", columns=["csi"], **AXES, **options)[0], CSI)


def test_a_scenario_bins_a_log_into_its_own_slots(file):
    rows = "".join(f"{packet / 20},{packet % 2},{-60 - packet // 4}\n" for packet in range(80))
    trace = {"path": file("t,node,rssi\n" + rows), "time": "t", "user": "node", "rescale": False, **DB}
    scenario = load_scenario(num_users=2, num_antennas=1, num_slots=3, slot_duration=0.2, channel_trace=trace)
    assert WpmecEnv(scenario).statistics.uplink_gain == near(np.mean(10 ** (-6 - np.arange(14) / 10)), 1e-12)

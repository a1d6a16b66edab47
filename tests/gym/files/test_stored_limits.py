"""An instance's file keeps its hardware limits, and none is ever passed over in silence."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from support import REFERENCE, ROOT
from wpmec_gym import InputError, load_instance, load_schedule, save_instance, save_schedule
from wpmec_gym.files.array_files import ArrayFile
from wpmec_gym.model.limits import LIMITS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA = ROOT / "tests/data"
FREE = load_instance(DATA / "format-1/instance.npz")
STORED = {
    "max_beam_power": 1.5,
    "battery_capacity": [0, 1e-5],
    "max_cpu_frequency": [1.2e7, np.inf],
    "max_transmit_power": 8e-5,
    "server_max_frequency": 3e8,
    "harvest_saturation": 5e-4,
    "task_deadline": 2,
    "drop_cost": 2e-5,
}
LIMITED = replace(FREE, **STORED)
SHARING = {"tdma": True, "half_duplex": True, "circuit_power": [0, 2e-5], "drop_cost": [2e-5, 3e-5]}
UNTIMED = load_schedule(DATA / "format-1/schedule.npz")
TIMED = replace(UNTIMED, offload_time=np.arange(UNTIMED.local_bits.size).reshape(-1, 2) / 256)


@pytest.fixture
def workspace(tmp_path):
    def saved(variables, **options):
        savemat(tmp_path / "w.mat", variables, **options)
        return tmp_path / "w.mat"

    return saved


@pytest.mark.parametrize("name", ["instance.npz", "instance.mat", "instance-v73.mat"])
def test_files_of_format_version_2_still_open(name):
    assert load_instance(DATA / "format-2" / name) == LIMITED != FREE


@pytest.mark.parametrize(("suffix", "mat_version"), [("npz", "5"), ("mat", "5"), ("mat", "7.3")])
def test_only_an_instance_with_limits_is_written_as_version_2(tmp_path, suffix, mat_version):
    cases = [(LIMITED, 2), (replace(FREE, battery_capacity=0), 2), (FREE, 1), (replace(FREE, drop_cost=np.inf), 1)]
    for instance, version in cases:
        save_instance(instance, path := tmp_path / f"a.{suffix}", mat_version)
        assert load_instance(path) == instance
        assert ArrayFile(path).load("format_version")["format_version"] == version


@pytest.mark.parametrize(("suffix", "mat_version"), [("npz", "5"), ("mat", "5"), ("mat", "7.3")])
@pytest.mark.parametrize("field", SHARING)
def test_time_sharing_and_priorities_are_written_as_version_3(tmp_path, suffix, mat_version, field):
    save_instance(
        instance := replace(LIMITED, **{field: SHARING[field]}), path := tmp_path / f"a.{suffix}", mat_version
    )
    assert load_instance(path) == instance != LIMITED
    assert ArrayFile(path).load("format_version")["format_version"] == 3


@pytest.mark.parametrize(("suffix", "mat_version"), [("npz", "5"), ("mat", "5"), ("mat", "7.3"), ("csv", "5")])
def test_only_a_schedule_with_sending_times_is_written_as_version_3(tmp_path, suffix, mat_version):
    for schedule, version in ((TIMED, 3), (UNTIMED, 1)):
        save_schedule(schedule, path := tmp_path / f"a.{suffix}", mat_version)
        assert load_schedule(path) == schedule
        if suffix == "csv":
            assert f"format_version,,,,,{version}" in path.read_text()
        else:
            assert ArrayFile(path).load("format_version")["format_version"] == version


def test_files_of_format_version_3_still_open():
    for name in ("instance.npz", "instance.mat", "instance-v73.mat"):
        assert load_instance(DATA / "format-3" / name) == replace(LIMITED, **SHARING)
    for name in ("schedule.npz", "schedule.mat", "schedule.csv"):
        assert load_schedule(DATA / "format-3" / name) == TIMED != UNTIMED


def test_time_sharing_is_never_passed_over_in_a_workspace(workspace):
    assert load_instance(workspace(LIMITED.fields() | {"limits": {"tdma": 1.0}, "fdma": 0.3})).tdma is True
    assert load_schedule(workspace(UNTIMED.fields() | {"offload_time": np.empty((0, 0))})) == UNTIMED
    for name, meant in (("TDMA", "tdma"), ("halfDuplex", "half_duplex"), ("circuit_pow", "circuit_power")):
        with pytest.raises(InputError, match=f"did you mean '{meant}'"):
            load_instance(workspace(LIMITED.fields() | {name: 1}))
    with pytest.raises(InputError, match="did you mean 'offload_time'"):
        load_schedule(workspace(UNTIMED.fields() | {"offloadTime": TIMED.offload_time}))


@pytest.mark.parametrize("path", sorted((REFERENCE / "limits").glob("*.npz")), ids=lambda path: path.stem)
def test_a_file_with_no_version_loads_with_its_limits(path):
    stored, limits = np.load(path), load_instance(path).system.limits()
    assert limits.keys() == {*LIMITS} & {*stored} != set()
    assert all(np.all(value == stored[name]) for name, value in limits.items())


@pytest.mark.parametrize("vectors", ["row", "column"])
def test_limits_come_in_matlabs_shapes_and_structs(workspace, vectors):
    fields = FREE.fields()
    layouts = [fields | STORED, {"run": fields | STORED}, fields | {"limits": STORED}]
    layouts += [{"run": fields | {"limits": STORED}}, {"arrivals": fields.pop("arrivals"), "a": fields, "b": STORED}]
    for variables in layouts:
        assert load_instance(workspace(variables, oned_as=vectors)) == LIMITED
    assert load_instance(workspace(FREE.fields() | {"max_beam_power": np.empty((0, 0)), "drop_cost": np.inf})) == FREE


def test_limits_come_from_an_hdf5_group(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_group("run").update(FREE.fields() | STORED)
    assert load_instance(tmp_path / "a.h5") == LIMITED


def test_one_instance_never_takes_anothers_limits(workspace):
    assert load_instance(workspace(LIMITED.fields() | {"free": FREE.fields()}), variable="free") == FREE
    assert load_instance(workspace(FREE.fields() | {"capped": LIMITED.fields()})) == FREE


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("max_beam_powr", "max_beam_power"),
        ("maxCPUFrequency", "max_cpu_frequency"),
        ("max_cpu_freq", "max_cpu_frequency"),
        ("max_server_frequency", "server_max_frequency"),
        ("max_tx_power", "max_transmit_power"),
        ("baterycapacity", "battery_capacity"),
        ("task_dead_line", "task_deadline"),
        ("drop_cots", "drop_cost"),
    ],
)
def test_a_misspelt_limit_is_named(workspace, name, limit):
    fields = LIMITED.fields()
    fields[name] = fields.pop(limit)
    for variables in (fields, {"run": fields}):
        with pytest.raises(InputError, match=f"{name}': did you mean '{limit}'"):
            load_instance(workspace(variables))


def test_other_variables_are_harmless(workspace):
    names = "beam_power mean_beam_power cpu_frequency min_cpu_frequency transmit_power battery capacity cost max_iter"
    others = dict.fromkeys([*names.split(), "dropped_cost", "server_frequency"], 1.0) | {"drop_costs": np.arange(9)}
    assert load_instance(workspace(FREE.fields() | others)) == FREE
    assert load_instance(workspace(LIMITED.fields() | {"battery_capacity2": 1, "deadline": 2})) == LIMITED


@pytest.mark.parametrize(
    ("extra", "message"),
    [({"deadline": 3}, "name it task_deadline"), ({"old": {"task_deadline": 3}}, "old.task_deadline is ignored")],
)
def test_what_may_be_a_limit_is_ignored_with_a_warning(workspace, extra, message):
    with pytest.warns(UserWarning, match=message):
        assert load_instance(workspace(FREE.fields() | extra)) == FREE


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"battery_capacity": -1}, "battery_capacity.*zero or positive"),
        ({"battery_capacity": [1, 2, 3]}, "battery_capacity.*2 users"),
        ({"task_deadline": "3"}, "task_deadline is a MATLAB char array"),
        ({"max_beam_power": 1}, "max_beam_power.*drop_cost must be set"),
    ],
)
def test_a_bad_limit_is_named_with_its_file(workspace, limits, message):
    for variables in (FREE.fields() | limits, {"run": FREE.fields() | limits}):
        with pytest.raises(InputError, match=rf"w\.mat: .*{message}"):
            load_instance(workspace(variables))

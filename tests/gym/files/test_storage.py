import io
import zipfile

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from support import REFERENCE, ROOT, reference
from wpmec_gym import InputError, draw_instance, load_instance, load_schedule, save_instance, save_schedule
from wpmec_gym.files.atomic import atomic_path
from wpmec_oracles import solve

FORMATS = [("npz", "5"), ("mat", "5"), ("mat", "7.3")]


@pytest.mark.parametrize("name", ["paper-0", "one_user", "one_antenna", "one_slot"])
@pytest.mark.parametrize(("suffix", "version"), FORMATS)
def test_instances_and_schedules_come_back_whole(tmp_path, name, suffix, version):
    instance, path = reference(name), tmp_path / f"file.{suffix}"
    save_instance(instance, path, version)
    assert load_instance(path) == instance
    schedule = solve(instance).schedule
    for target in (path, tmp_path / "file.csv"):
        save_schedule(schedule, target, version)
        assert load_schedule(target) == schedule


@pytest.mark.parametrize(
    ("sizes", "vectors"),
    [
        ((5, 3, 1), "row"),
        ((5, 3, 1), "column"),
        ((5, 1, 1), "column"),
        ((1, 3, 1), "row"),
        ((1, 1, 1), "row"),
        ((4, 1, 2), "row"),
    ],
)
def test_matlabs_shapes_are_understood(tmp_path, sizes, vectors):
    instance = draw_instance(seed=0, num_slots=sizes[0], num_users=sizes[1], num_antennas=sizes[2])
    for record, load in ((instance, load_instance), (solve(instance).schedule, load_schedule)):
        fields = {}
        for name, value in record.fields().items():
            value = np.asarray(value)
            while value.ndim and value.shape[-1] == 1:
                value = value[..., 0]
            fields[name] = value
        savemat(tmp_path / "a.mat", fields | {"note": "text", "extra": {"a": 1}}, oned_as=vectors)
        assert load(tmp_path / "a.mat") == record


def test_what_we_write_carries_a_version_and_a_newer_one_is_refused(tmp_path):
    save_instance(reference("one_slot"), tmp_path / "a.npz")
    save_instance(reference("one_slot"), tmp_path / "a.mat")
    assert np.load(tmp_path / "a.npz")["format_version"] == loadmat(tmp_path / "a.mat")["format_version"] == 1
    np.savez(tmp_path / "b.npz", format_version=4)
    with pytest.raises(InputError, match=r"format_version is 4.*upgrade"):
        load_instance(tmp_path / "b.npz")


@pytest.mark.parametrize("suffix", ["npz", "mat", "csv"])
def test_files_of_format_version_1_still_open(suffix):
    stored = ROOT / "tests/data/format-1"
    assert load_schedule(stored / f"schedule.{suffix}").local_bits.shape == (2, 2)
    assert load_schedule(stored / f"schedule.{suffix}") == load_schedule(stored / "schedule.npz")
    assert load_instance(stored / "instance.mat") == load_instance(stored / "instance.npz")


@pytest.mark.parametrize(("suffix", "version"), FORMATS)
@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.97])
def test_a_truncated_file_is_named(tmp_path, suffix, version, kept):
    save_instance(reference("paper-0"), path := tmp_path / f"cut.{suffix}", version)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match=r"cut\..*(truncated|empty|not a whole)"):
        load_instance(path)


def test_missing_keys_and_pickles_are_refused(tmp_path):
    fields = dict(np.load(REFERENCE / "paper-0.npz"))
    np.savez(tmp_path / "a.npz", **fields | {"arrivals": np.array([{}], object)})
    with pytest.raises(InputError, match="arrivals holds pickled"):
        load_instance(tmp_path / "a.npz")
    fields["arrival"] = fields.pop("arrivals")
    np.savez(tmp_path / "a.npz", **fields)
    with pytest.raises(InputError, match=r"lacks arrivals \(it has 'arrival'\)"):
        load_instance(tmp_path / "a.npz")


def test_a_small_file_that_unpacks_to_a_huge_array_is_refused_unloaded(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": (10**5,) * 3})
    fields = dict(np.load(REFERENCE / "paper-0.npz"))
    np.savez(tmp_path / "a.npz", **{key: value for key, value in fields.items() if key != "downlink"})
    with zipfile.ZipFile(tmp_path / "a.npz", "a") as archive:
        archive.writestr("downlink.npy", header.getvalue())
    save_instance(reference("paper-0"), tmp_path / "a.mat", "7.3")
    with h5py.File(tmp_path / "a.mat", "a") as file:
        del file["downlink"]
        file.create_dataset("downlink", (10**4,) * 3, float, compression="gzip")
    for name in ("a.npz", "a.mat"):
        with pytest.raises(InputError, match=r"downlink.*above the limit"):
            load_instance(tmp_path / name)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.txt", "old")]

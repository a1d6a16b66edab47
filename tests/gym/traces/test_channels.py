import numpy as np
import pytest
from scipy.io import savemat

from support import OUTSIDE, near, needs_outside_data
from wpmec_gym import InputError, load_instance, read_arrivals, read_channels

CHANNELS = np.random.default_rng(0).normal(size=(7, 3, 2, 2)).view(complex)[..., 0]


def test_axes_are_named_selected_and_merged(tmp_path):
    np.savez(tmp_path / "a.npz", h=np.stack([CHANNELS, 2 * CHANNELS]).transpose(3, 0, 2, 1), other=[1])
    axes = ["antenna", "band", "user", "slot"]
    downlink, uplink = read_channels(tmp_path / "a.npz", variable="h", axes=axes, select={"band": 0, "user": [0, 2]})
    assert np.array_equal(downlink, CHANNELS[:, [0, 2]])
    assert uplink == near((np.abs(downlink) ** 2).sum(axis=-1), 1e-12)
    merged = read_channels(tmp_path / "a.npz", variable="h", axes=["antenna", "user_band", "user", "slot"])[0]
    assert np.array_equal(merged, np.concatenate([CHANNELS, 2 * CHANNELS], axis=1))


def test_power_gains_serve_one_antenna_and_are_rescaled(tmp_path):
    power = np.abs(CHANNELS[..., 0]) ** 2
    savemat(tmp_path / "a.mat", {"g": 10 * np.log10(power), "up": np.zeros((7, 3))})
    options = {"variable": "g", "values": "power_db", "uplink_variable": "up"}
    assert np.abs(read_channels(tmp_path / "a.mat", **options)[0][..., 0]) ** 2 == near(power, 1e-12)
    downlink, uplink = read_channels(tmp_path / "a.mat", mean_gain=[1e-5, 2e-5, 3e-5], **options)
    assert np.mean(np.abs(downlink) ** 2, axis=(0, 2)) == near([1e-5, 2e-5, 3e-5], 1e-12)
    assert uplink == near(np.tile([1e-5, 2e-5, 3e-5], (7, 1)), 1e-12)


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (CHANNELS.real, {}, "is real: set values"),
        (CHANNELS.real**2, {"values": "power"}, "power gains serve for one"),
        (-np.ones((4, 2)), {"values": "power"}, "power_db"),
        (CHANNELS[None], {}, "set axes to 4"),
        (CHANNELS, {"axes": ["slot", "tone", "user"]}, "'tone' has 3 entries"),
        (CHANNELS, {"select": {"user": 3}}, "entries 0 to 2"),
        (CHANNELS, {"variable": "csi"}, "unknown variable"),
        (0 * CHANNELS, {}, "zero channel"),
    ],
)
def test_a_bad_trace_names_its_cause(tmp_path, array, options, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        read_channels(tmp_path / "a.npy", **options)


@needs_outside_data
def test_the_outside_files_are_read():
    axes = ["slot", "subcarrier", "antenna", "user"]
    intel = read_channels(OUTSIDE / "intel5300_csi.npz", variable="csi", axes=axes, select={"subcarrier": 5})[0]
    assert np.array_equal(intel, np.load(OUTSIDE / "intel5300_csi.npz")["csi"][:, 5].swapaxes(1, 2))
    assert read_channels(OUTSIDE / "droo_data_5.mat", variable="input_h", values="power")[0].shape == (10_000, 5, 1)
    complex_row = read_channels(OUTSIDE / "matjl_v73_complex.mat")[0]
    assert complex_row.shape == (7, 1, 1)
    assert complex_row.imag.any()
    log = {"time": "timestamp", "size": "context tokens", "slot_duration": 2, "num_users": 4, "bits_per_unit": 200}
    arrivals = read_arrivals(OUTSIDE / "AzureLLMInferenceTrace_conv.csv", **log)
    assert np.array_equal(arrivals[:49], load_instance(OUTSIDE / "measured.npz").arrivals[:49])


def test_an_uplink_of_power_gains_goes_with_a_complex_downlink(tmp_path):
    np.savez(tmp_path / "a.npz", h=CHANNELS, g=np.full((7, 3), 2e-6))
    with pytest.raises(InputError, match="set uplink_values"):
        read_channels(tmp_path / "a.npz", variable="h", uplink_variable="g")
    uplink = read_channels(tmp_path / "a.npz", variable="h", uplink_variable="g", uplink_values="power")[1]
    assert uplink == near(np.full((7, 3), 2e-6), 1e-12)

import gymnasium as gym
import numpy as np
import pytest

from support import ROOT, near
from wpmec_gym import InputError, WpmecEnv, WpmecVectorEnv, draw_instance, load_scenario


def sample(scenario, count=600):
    env = WpmecVectorEnv(count, scenario)
    env.reset(seed=0)
    instances = env.instances
    return [np.array([getattr(one, name) for one in instances]) for name in ("downlink", "uplink_gain", "arrivals")]


def test_the_papers_setting_has_the_papers_statistics():
    downlink, uplink, arrivals = sample("paper")
    gain = 10**-3.2 / 4**3
    assert np.mean(np.abs(downlink) ** 2) == near(gain, 0.01)
    assert (uplink.mean(), uplink.std()) == (near(4 * gain, 0.01), near(2 * gain, 0.02))
    assert abs(np.corrcoef(uplink.ravel(), (np.abs(downlink) ** 2).sum(axis=-1).ravel())[0, 1]) < 0.02
    assert (arrivals.min(), arrivals.mean(), arrivals.max()) == near((1e5, 5.5e5, 1e6), 0.01)


def test_near_far_spreads_users_and_has_a_line_of_sight():
    downlink, _, arrivals = sample("near-far")
    power = np.mean(np.abs(downlink) ** 2, axis=(0, 1, 3))
    assert power == near(10**-3.2 / np.linspace(2, 8, 6) ** 3, 0.02)
    assert np.mean(np.abs(downlink.mean(axis=(0, 1))) ** 2, axis=1) / power == near(np.full(6, 0.75), 0.02)
    assert not arrivals[:, -1].any()


def test_bursty_has_memory_in_fading_and_arrivals():
    downlink, _, arrivals = sample("bursty", 200)
    assert np.mean(downlink[:, 1:] * downlink[:, :-1].conj()).real / np.mean(np.abs(downlink) ** 2) == near(0.9, 0.01)
    on = arrivals > 0
    assert (on.mean(), on[:, 0].mean(), on[:, 1:][on[:, :-1]].mean()) == near((0.5, 0.5, 0.8), 0.06)


def test_a_file_starts_from_a_base_and_overrides_it(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('base = "near-far"\nnum_users = 2\ndistance = [3, 5]  # é\nnoise_power_dbm = -70\n', "utf-16")
    assert load_scenario(path) == load_scenario("near-far", num_users=2, distance=[3, 5], noise_power=1e-10)
    assert gym.make("wpmec/Paper-v0", scenario=str(path), num_slots=4).unwrapped.statistics.system.bandwidth == 1e6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("num_antenas = 2", "did you mean 'num_antennas'"),
        ('bse = "drain"', "did you mean 'base'"),
        ('base = "drian"', "did you mean 'drain'"),
        ("num_users = ", "line 1"),
        ("format_version = 2", "upgrade"),
        ("noise_power = 1e-9\nnoise_power_dbm = -60", "not both"),
        ('[arrival_trace]\npath = "a.csv"\ntme = "t"', "arrival_trace: unknown field 'tme': did you mean 'time'"),
        ('channel_model = "os:system"', "channel_model"),
    ],
)
def test_a_bad_file_names_its_cause(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text + "\n")
    with pytest.raises(InputError, match=f"bad.toml.*{message}"):
        load_scenario(tmp_path / "bad.toml")


@pytest.mark.parametrize("name", ["factory", "unequal-users"])
def test_the_example_files_draw_episodes(name):
    scenario = load_scenario(ROOT / f"examples/{name}.toml")
    assert draw_instance(scenario, 0).arrivals.shape == (scenario.num_slots, scenario.num_users)


def test_users_own_models_are_drawn_from_and_checked():
    def channels(rng, slots, users, antennas):
        return np.full((slots, users, antennas), 1e-2), np.full((slots, users), 3e-4)

    env = WpmecEnv("drain", channel_model=channels, arrival_model=lambda rng, *shape: 1e3 * rng.poisson(7, shape))
    env.reset(seed=0)
    assert env.statistics.arrivals == near(np.full(6, 7e3), 0.05)
    assert env.statistics.downlink_gain == near(np.full(6, 4e-4), 1e-9)
    assert (env.instance.uplink_gain == 3e-4).all()
    assert not env.instance.arrivals[-1].any()
    with pytest.raises(InputError, match="arrivals has shape"):
        WpmecEnv("paper", arrival_model=lambda rng, slots, users: np.ones(users))


def test_training_and_test_windows_never_overlap_and_scales_ignore_the_test_range(tmp_path):
    np.savetxt(tmp_path / "tasks.txt", np.repeat(np.arange(1000.0, 1100)[:, None], 2, axis=1), header="u0 u1")
    np.save(tmp_path / "gains.npy", np.repeat(np.arange(1.0, 101)[:, None], 2, axis=1))
    (tmp_path / "s.toml").write_text(
        'num_users = 2\nnum_antennas = 1\n[arrival_trace]\npath = "tasks.txt"\n'
        '[channel_trace]\npath = "gains.npy"\nvalues = "power"\n'
    )
    unit = 10**-3.2 / 64 / np.arange(1, 71).mean()
    for split, slots in (("train", range(70)), ("test", range(70, 100))):
        _, uplink, arrivals = sample(load_scenario(tmp_path / "s.toml", split=split))
        assert set(arrivals.ravel() - 1000) == set(np.round(uplink.ravel() / unit, 6) - 1) == set(slots)
        assert WpmecEnv(tmp_path / "s.toml", split=split).statistics.arrivals == near([1034.5] * 2, 1e-12)
    with pytest.raises(InputError, match="30 for testing, but an episode needs 40"):
        WpmecEnv(tmp_path / "s.toml", num_slots=40)

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot

from support import ROOT, changed, near, reference, rollout
from wpmec_gym import WpmecEnv, check_schedule, load_instance, load_schedule
from wpmec_gym.rendering import figure
from wpmec_gym.rendering.histories import history
from wpmec_gym.rendering.viewer import Viewer


def test_record_video_writes_a_film(tmp_path):
    env = gym.wrappers.RecordVideo(
        gym.make("wpmec/Drain-v0", num_slots=3, render_mode="rgb_array"), str(tmp_path / "v")
    )
    rollout(env, lambda _: np.zeros(19, np.float32), seed=0)
    env.close()
    assert next((tmp_path / "v").glob("*.mp4")).stat().st_size > 5000


def test_frames_change_with_the_slots_and_never_show_the_future():
    instance = reference("drain-0")
    other = changed(instance, arrivals=instance.arrivals * np.where(np.arange(10) > 1, 9, 1)[:, None])
    frames = []
    for one in (instance, other):
        env = WpmecEnv(instance=one, render_mode="rgb_array")
        env.reset()
        frames.append(env.render())
        env.step(np.zeros(19))
        frames.append(env.render())
    assert np.array_equal(frames[1], frames[3])
    assert not np.array_equal(frames[0], frames[1])


def test_the_history_agrees_with_the_environments_state():
    env = WpmecEnv("shared-band", observation_mode="physical")
    observations, _, infos = rollout(env, lambda _: np.full(19, 0.4), seed=0)
    episode = history(env.instance, infos[-1]["schedule"], 10)
    assert episode.queue[5] == near(observations[5]["queue"], 1e-9)
    assert episode.battery[4] == near(observations[5]["battery"], 1e-9)
    assert episode.cost[-1] == near(observations[-1]["energy_spent"][0], 1e-12)


def test_the_history_shows_caps_and_drops():
    env = WpmecEnv("overload", version=1, num_slots=8, max_beam_power=0.2, render_mode="rgb_array")
    infos = rollout(env, lambda _: np.full(19, 0.4), seed=0)[2]
    episode = history(env.instance, env.schedule, 8)
    assert episode.dropped.sum(axis=1) == near([info["dropped_bits"] for info in infos], 1e-6)
    assert episode.cost[-1] == near(sum(info["cost"] for info in infos), 1e-9)
    assert (episode.local_bits <= episode.caps["local_bits"]).all()
    assert env.render().shape[0] == 7 * 120  # A seventh row, for the drops.


def test_ansi_is_a_table_and_human_is_a_window():
    env = WpmecEnv("paper", render_mode="ansi")
    env.reset(seed=0)
    env.step(np.zeros(19))
    assert env.render().startswith("1 of 10 slots played")
    assert f"{env.state.queue[5]:.4g}" in env.render().splitlines()[7]
    env = WpmecEnv("paper", num_slots=1, render_mode="human")
    rollout(env, lambda _: np.zeros(19), seed=0)
    assert pyplot.get_figlabels() == ["wpmec"]
    env.close()
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("tdma", [True, False])
def test_a_picture_shows_who_has_the_slot_when(tdma):
    free = load_instance(ROOT / "tests/data/format-1/instance.npz")
    instance = changed(free, tdma=tdma, half_duplex=True, max_beam_power=1e3, drop_cost=[1e-5, 2e-5])
    schedule = load_schedule(ROOT / "tests/data/format-1/schedule.npz")
    schedule = replace(schedule, offload_time=np.ones_like(free.arrivals) * [0.02, 0.03])
    assert history(instance, schedule, 99).cost[-1] == near(check_schedule(instance, schedule).cost, 1e-9)
    figure.draw(frame := figure.Figure(), {"": history(instance, schedule, 1)}, "")
    (panel,) = [axes for axes in frame.axes if axes.get_title("left") == "Who has the slot when"]
    spans = [path.get_extents().intervalx + 0.5 for bars in panel.collections[:3] for path in bars.get_paths()]
    assert np.allclose(spans, [[0.5, 0.7], [0.7, 1], [0, 0.5]] if tdma else [[0.7, 0.9], [0.7, 1], [0, 0.7]])
    assert Viewer("ansi", 1).show(instance, schedule, 1).splitlines()[3].endswith(" 0.03")

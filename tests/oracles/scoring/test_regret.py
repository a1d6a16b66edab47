import gymnasium as gym
import numpy as np
import pytest

from support import reference, rollout
from wpmec_gym import InputError, WpmecEnv, check_schedule, draw_instance
from wpmec_oracles import RegretReward, schedule_actions, solve


@pytest.mark.parametrize("scale", [1, 10.0])
@pytest.mark.parametrize("name", ["wpmec/SharedBand-v1", "wpmec/Paper-v0"])
def test_the_return_is_minus_the_log_of_cost_over_the_optimum_and_no_step_gains(name, scale):
    env, actions = RegretReward(gym.make(name), scale), np.random.default_rng(0).uniform(-0.9, 0.9, (10, 19))
    rewards, base = np.array(rollout(env, actions.__getitem__, seed=1)[1]) / scale, env.unwrapped
    ratio = check_schedule(base.instance, base.schedule).energy / solve(base.instance).energy
    assert rewards.sum() == pytest.approx(-np.log(ratio), abs=2e-3)
    assert rewards.max() < 2e-3


def test_a_wasteful_action_is_charged_at_once_and_the_oracles_are_free():
    instance = draw_instance("shared-band", 0)
    actions = schedule_actions(instance, solve(instance).schedule)
    env = RegretReward(WpmecEnv(instance=instance, action_mode="physical"))
    assert np.abs(rollout(env, actions.__getitem__)[1]).max() < 2e-3
    env.reset()
    idle = {key: 0 * value for key, value in actions[0].items()}
    _, reward, *_, info = env.step(idle)
    assert info["energy"] == 0
    assert reward < -0.1


def test_an_episode_without_tasks_has_no_regret():
    assert rollout(RegretReward(WpmecEnv(instance=reference("no_tasks"))), lambda _: np.zeros(19))[1] == [0] * 10


def test_misuse_is_named():
    with pytest.raises(InputError, match="single"):
        RegretReward(gym.make_vec("wpmec/Paper-v1", 2))
    with pytest.raises(InputError, match="scale"):
        RegretReward(gym.make("wpmec/Paper-v1"), 0)

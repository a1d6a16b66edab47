import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from support import near
from wpmec_agents.sb3 import RelativeReward, RepeatedVecEnv, SB3VecEnv
from wpmec_gym import InputError, draw_instance
from wpmec_oracles import solve


@pytest.mark.parametrize("keywords", [{}, {"max_episode_steps": 4}, {"observation_mode": "physical"}])
@pytest.mark.parametrize("name", ["wpmec/Drain-v0", "wpmec/Drain-v1"])
def test_the_adapter_behaves_as_sb3s_own_vector_environment(name, keywords):
    both = SB3VecEnv(name, 3, **keywords), make_vec_env(lambda: gym.make(name, **keywords), 3)
    for envs in both:
        envs.seed(4)
        envs.set_options([{}, {"instance": draw_instance("drain", 9)}, {}])
    np.testing.assert_equal(*(dict(x) if isinstance(x := envs.reset(), dict) else x for envs in both))
    np.testing.assert_equal(*(envs.reset_infos for envs in both))
    for attribute in ("observation_space", "action_space", "reward_scale", "version", "instance"):
        assert both[0].get_attr(attribute, [1, 2]) == both[1].get_attr(attribute, [1, 2])
    assert both[0].reward_scale == both[1].get_attr("reward_scale")[0]
    for actions in np.random.default_rng(0).uniform(-1, 1, (21, 3, 19)):
        ours, theirs = (envs.step(actions) for envs in both)
        for mine, other in zip(ours[3], theirs[3], strict=True):
            assert set(mine) == set(other)
            if "episode" in mine:
                episode, expected = mine.pop("episode"), other.pop("episode")
                assert (episode["r"], episode["l"], episode["t"] >= 0) == (
                    near(expected["r"], 1e-5),
                    expected["l"],
                    True,
                )
        np.testing.assert_equal(ours, theirs)


def test_a_name_stays_on_version_0_and_options_are_checked():
    assert [SB3VecEnv("drain", 1, **keywords).get_attr("version") for keywords in ({}, {"version": 1})] == [[0], [1]]
    envs = SB3VecEnv("drain", 1)
    envs.set_options({"instanse": None})
    with pytest.raises(InputError, match="did you mean 'instance'"):
        envs.reset()


def test_a_subclass_plays_each_episode_twice_by_choosing_the_seeds():
    class Twice(SB3VecEnv):
        def reset_seeds(self):
            return [0, 0, 1, 1]

    envs = Twice("wpmec/Drain-v1", 4)
    envs.reset()
    for _ in range(12):
        observations = envs.step(np.zeros((4, 19)))[0]
    assert np.array_equal(observations[0], observations[1])
    assert not np.array_equal(observations[1], observations[2])


def test_set_fields_changes_the_next_episodes_and_assigning_a_field_is_refused():
    envs = VecNormalize(SB3VecEnv("wpmec/Drain-v1", 2, num_slots=2))
    envs.reset()
    envs.set_fields(min_arrival_bits=7.0, max_arrival_bits=7.0)
    assert envs.get_attr("instance")[0].arrivals[0, 0] > 7
    for _ in range(2):
        envs.step(np.zeros((2, 19)))
    assert [instance.arrivals[0, 0] for instance in envs.get_attr("instance")] == [7, 7]
    for assign in (envs.set_attr, envs.venv.__setattr__):
        with pytest.raises(InputError, match=r"set_fields\(distance="):
            assign("distance", 8)
    with pytest.raises(InputError, match="leave out indices"):
        envs.env_method("set_fields", distance=8, indices=0)


def test_the_regret_is_a_reward_and_sums_to_minus_the_log_of_cost_over_the_optimum():
    envs = SB3VecEnv("wpmec/Drain-v1", 2, reward="regret", num_threads=2)
    envs.seed(0)
    envs.reset()
    optima = np.array([solve(instance).cost for instance in envs.get_attr("instance")])
    steps = [envs.step(np.zeros((2, 19))) for _ in range(10)]
    costs = np.sum([[info["cost"] for info in step[3]] for step in steps], axis=0)
    assert sum(step[1] for step in steps) == pytest.approx(-np.log(costs / optima), abs=2e-3)


def test_a_relative_reward_is_what_a_play_earned_above_the_others_of_its_episode():
    plain, relative = (RepeatedVecEnv("wpmec/Drain-v1", 4, plays=2, reward="energy") for _ in range(2))
    actions, rewards = np.linspace(-1, 1, 4)[:, None] * np.ones(19), []
    for envs in (plain, RelativeReward(relative)):
        envs.seed(0)
        envs.reset()
        rewards.append(envs.step(actions)[1])
    assert rewards[1] == pytest.approx(rewards[0] - rewards[0][[1, 0, 3, 2]], abs=1e-6)
    assert np.abs(rewards[1]).min() > 1e-3
    with pytest.raises(InputError, match="at least two plays"):
        RelativeReward(SB3VecEnv("drain", 2))

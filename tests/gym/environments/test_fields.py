"""Changing a scenario between episodes, and keeping an agent's scales apart from the episodes."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from support import near, rollout
from wpmec_gym import InputError, WpmecEnv, WpmecVectorEnv, check_schedule, draw_instance, load_scenario, parallel_env


def test_set_fields_changes_the_next_episode_and_keeps_the_scales():
    env = WpmecEnv("drain", version=1)
    before, statistics = env.reset(seed=0)[0], env.statistics
    env.set_fields(distance=8)
    env.step(np.zeros(19))
    assert env.instance == draw_instance("drain", 0)
    after = env.reset(seed=0)[0]
    assert env.instance == draw_instance("drain", 0, distance=8)
    assert after[:12] - before[:12] == near(np.full(12, -3 * np.log(2)), 1e-5)
    assert env.statistics is statistics
    assert pickle.loads(pickle.dumps(env)).current_scenario == load_scenario("drain", distance=8)


def test_the_vector_and_the_team_change_as_the_single_environment_does():
    envs, team = WpmecVectorEnv(2, "drain", num_slots=2, autoreset_mode="SameStep"), parallel_env("drain", num_slots=2)
    envs.reset(seed=0)
    for env in (envs, team):
        env.set_fields(min_arrival_bits=7, max_arrival_bits=7, num_users=6)
    assert envs.instances[1].arrivals.max() > 7
    for _ in range(2):
        envs.step(np.zeros((2, 19)))
    team.reset()
    assert envs.instances[1].arrivals.max() == team.single.instance.arrivals.max() == 7


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"num_users": 3}, "cannot change num_users"),
        ({"noise_power_dbm": -70}, "cannot change noise_power"),
        ({"distance": 8, "task_deadline": 2}, "cannot change task_deadline"),
        ({"reward": "log"}, "cannot change reward"),
        ({"distanse": 8}, "did you mean 'distance'"),
        ({"distance": -1}, "distance"),
    ],
)
def test_set_fields_refuses_by_name_and_changes_nothing(fields, message):
    env = WpmecEnv("drain")
    with pytest.raises(InputError, match=message):
        env.set_fields(**fields)
    assert env.current_scenario == load_scenario("drain")


def test_a_replay_has_no_fields_to_set():
    with pytest.raises(InputError, match="distance cannot be set when an instance is replayed"):
        WpmecEnv(instance=draw_instance("drain", 0)).set_fields(distance=8)


@pytest.mark.parametrize(
    "assign",
    [
        lambda *pair: setattr(gym.make("wpmec/Drain-v1").unwrapped, *pair),
        lambda *pair: gym.make("wpmec/Drain-v1").set_wrapper_attr(*pair),
        lambda *pair: gym.make_vec("wpmec/Drain-v1", 2).set_attr(*pair),
        lambda *pair: gym.make_vec("wpmec/Drain-v1", 2, "sync").set_attr(*pair),
        lambda *pair: setattr(parallel_env("drain"), *pair),
    ],
)
def test_assigning_a_field_is_an_error_with_a_remedy(assign):
    with pytest.raises(InputError, match=r"assigning distance.*set_fields\(distance="):
        assign("distance", 8)
    with pytest.raises(AttributeError, match="new environment with reward="):
        assign("reward", "log")
    assign("note", 8)


def test_a_field_that_was_left_on_a_wrapper_is_refused_at_the_next_reset():
    env = gym.wrappers.RecordEpisodeStatistics(gym.make("wpmec/Drain-v1"))
    env.distance = 8
    with pytest.raises(InputError, match=r"assigning distance to the wrapper RecordEpisodeStatistics.*env_method"):
        env.reset()
    own = type("Mine", (gym.Wrapper,), {})(env)
    own.distance = 8
    assert own.reset()[0] in own.observation_space


def test_a_subclass_keeps_the_attributes_that_it_gives_itself():
    class Mine(WpmecEnv):
        def __init__(self):
            super().__init__("drain")
            self.distance = 2

    env = Mine()
    env.distance = 3
    assert env.distance == 3
    with pytest.raises(InputError, match="bandwidth"):
        env.bandwidth = 1e6


@pytest.mark.parametrize("assumed", ["sensor", "wpmec/Sensor-v1"])
def test_an_assumed_scenario_gives_the_scales_and_the_real_one_the_episodes(assumed):
    fields = {"reference_gain_db": -35, "noise_power": 3e-10, "max_beam_power": 0.5, "num_slots": 5}
    env, home = WpmecEnv("sensor", version=1, assumed_scenario=assumed, **fields), WpmecEnv("sensor", version=1)
    observations, _, infos = rollout(env, lambda _: np.full(19, 0.3), seed=0)
    assert env.instance == draw_instance("sensor", 0, **fields)
    assert env.statistics.system == env.instance.system
    assert env.statistics.process.mean_gain == near(home.statistics.downlink_gain, 1e-12)
    assert observations[0][:12] - home.reset(seed=0)[0][:12] == near(np.full(12, -0.3 * np.log(10)), 1e-5)
    assert 5 * env.reward_scale == near(20 * home.reward_scale, 1e-12)
    check = check_schedule(env.instance, env.schedule, 1e-9)
    assert check.feasible
    assert check.cost == near(sum(info["cost"] for info in infos), 1e-9)


def test_assuming_the_first_scenario_is_the_same_as_setting_fields():
    changed, assuming = WpmecVectorEnv(2, "drain"), WpmecVectorEnv(2, "drain", distance=8, assumed_scenario="drain")
    changed.set_fields(distance=8)
    assert np.array_equal(changed.reset(seed=0)[0], assuming.reset(seed=0)[0])
    assert np.array_equal(*(env.step(np.ones((2, 19)))[1] for env in (changed, assuming)))


@pytest.mark.parametrize(("assumed", "message"), [("large", "num_users = 20"), ("drian", "did you mean 'drain'")])
def test_an_assumed_scenario_that_cannot_fit_is_named(assumed, message):
    with pytest.raises(InputError, match=f"assumed_scenario.*{message}"):
        WpmecEnv("drain", assumed_scenario=assumed)

"""Shared weights and repeated plays, from a user's own Stable-Baselines3 code."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize

from support import near
from wpmec_agents import load_agent, load_policy, sb3, train
from wpmec_agents.actor_critic.user_features import user_features
from wpmec_gym import InputError, WpmecEnv, draw_instance, load_scenario
from wpmec_oracles import evaluate

MODELS = {
    "ppo": lambda env: PPO(sb3.SharedPpoPolicy, env, n_steps=10, batch_size=40, learning_rate=1e-2, seed=0),
    "sac": lambda env: SAC(sb3.SharedSacPolicy, env, batch_size=16, buffer_size=1000, learning_rate=1e-2, seed=0),
    "td3": lambda env: TD3(sb3.SharedTd3Policy, env, batch_size=16, buffer_size=1000, learning_rate=1e-2, seed=0),
}


@pytest.mark.parametrize("name", MODELS)
def test_an_exported_policy_plays_as_its_model_and_any_number_of_users(name, tmp_path):
    model = MODELS[name](sb3.SB3VecEnv("wpmec/Drain-v1", 4)).learn(140)
    observations = np.random.default_rng(0).normal(0, 1, (50, *model.observation_space.shape)).astype(np.float32)
    policy, theirs = sb3.export_policy(model), model.predict(observations, deterministic=True)[0]
    assert theirs.std() > 1e-3
    assert policy.predict(observations)[0] == pytest.approx(theirs, abs=1e-5)
    model.save(tmp_path / "model")
    assert evaluate(type(model).load(tmp_path / "model"), "drain", 4).gap == near(
        evaluate(policy, "drain", 4).gap, 1e-4
    )
    assert all(0 < evaluate(policy, "drain", 2, num_users=users).gap < 10 for users in (1, 9))


def test_the_features_weigh_users_by_the_overlap_of_their_channels():
    instance = draw_instance("paper", 0)
    observation = WpmecEnv(instance=instance, version=1).reset()[0][None]
    unit = instance.downlink[0] / np.linalg.norm(instance.downlink[0], axis=1, keepdims=True)
    overlap, own = np.abs(unit @ unit.conj().T) ** 2 - np.eye(6), observation[0, :42].reshape(7, 6).T
    features = user_features(np, observation, 6)[0]
    assert features[:, :7] == pytest.approx(own)
    assert features[:, 7:14] == pytest.approx(overlap @ own / overlap.sum(axis=1, keepdims=True), abs=1e-5)
    assert user_features(torch, torch.tensor(observation), 6)[0].numpy() == pytest.approx(features, abs=1e-6)


@pytest.mark.parametrize("seed", [None, 3])
def test_repeated_plays_share_their_episodes_and_lose_their_mean_advantage(seed):
    envs = sb3.RepeatedVecEnv("wpmec/Drain-v1", 8, plays=4)
    model = PPO(sb3.SharedPpoPolicy, envs, n_steps=10, batch_size=80, seed=seed).learn(160, sb3.SubtractLuck())
    instances, advantages = envs.get_attr("instance"), model.rollout_buffer.advantages.reshape(2, 4, 10)
    assert [one == instances[0] for one in instances] == [True] * 4 + [False] * 4
    assert np.abs(advantages.mean(axis=1)).max() < 1e-5 < advantages.std()


def test_misuse_is_named():
    with pytest.raises(InputError, match="-v1 id"):
        MODELS["ppo"](gym.make("wpmec/Drain-v0"))
    with pytest.raises(InputError, match="multiple of plays"):
        sb3.RepeatedVecEnv("drain", 10, plays=4)
    with pytest.raises(InputError, match="RepeatedVecEnv"):
        MODELS["ppo"](sb3.SB3VecEnv("wpmec/Drain-v1", 4)).learn(40, sb3.SubtractLuck())
    with pytest.raises(InputError, match="left behind"):
        sb3.export_policy(MODELS["ppo"](VecNormalize(sb3.SB3VecEnv("wpmec/Drain-v1", 4))))


def test_a_shipped_policy_plays_under_other_limits_and_ignores_those_out_of_reach():
    drain, sensor = load_agent("ppo-v1", "drain"), load_agent("ppo-v1", "sensor")
    assert evaluate(drain, "drain", 3, battery_capacity=1e9).costs == near(evaluate(drain, "drain", 3).costs, 1e-4)
    assert 0 < evaluate(sensor, "sensor", 2, task_deadline=5, battery_capacity=None, num_users=4).gap < 3


@pytest.mark.parametrize("algorithm", ["ppo-v1", "sac-v1", "td3-v1"])
def test_training_can_start_from_a_shared_policy_of_another_size(algorithm, tmp_path):
    small = {"rollout_steps": 80} if algorithm == "ppo-v1" else {"num_envs": 8}
    scenario = load_scenario("shared-band", num_users=3, num_slots=100)
    train(algorithm, scenario, tmp_path / "a", 8, start=algorithm, learning_rate=1e-12, **small)
    before, after = load_agent(algorithm, scenario).weights, load_policy(tmp_path / "a").weights
    assert all(after[name] == pytest.approx(before[name], abs=1e-6) for name in before)
    with pytest.raises(InputError, match="task_deadline"):
        train(algorithm, "sensor", tmp_path / "b", 8, start=tmp_path / "a")

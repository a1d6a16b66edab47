"""Version 1's defaults."""

import itertools
from numbers import Number

import gymnasium as gym
import numpy as np
import pytest

from support import near, rollout
from wpmec_agents import load_agent
from wpmec_gym import SCENARIOS, InputError, WpmecEnv, WpmecError, WpmecVectorEnv, check_schedule, draw_instance
from wpmec_oracles import evaluate


def total(envs, policy):
    envs.reset(seed=0)
    slots = envs.statistics.system.num_slots
    return sum(envs.step(np.broadcast_to(policy(), envs.action_space.shape))[4]["cost"].sum() for _ in range(slots))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_no_corner_and_no_random_play_spends_ten_times_the_zero_action(scenario):
    envs, rng = WpmecVectorEnv(8 if scenario == "large" else 64, scenario, version=1), np.random.default_rng(0)
    users, size = envs.statistics.system.num_users, envs.single_action_space.shape
    corners = [np.repeat(ends, [users, users, users, 1]) for ends in itertools.product([-1, 1], repeat=4)]
    corners += [rng.choice([-1, 1], size) for _ in range(4)]
    policies = [*(corner.copy for corner in corners), lambda: rng.uniform(-1, 1, size)]
    assert max(total(envs, policy) for policy in policies) < 10 * total(envs, lambda: 0.0)


class Projected:
    """A controller that must act through the box."""

    def __init__(self, controller, scenario):
        self.controller, self.env = controller, WpmecEnv(scenario, version=1)

    def energy(self, seed):
        self.controller.begin(self.env.statistics, None)
        infos = rollout(self.env, lambda _: self.env.encode_action(self.controller.act(self.env.state)), seed=seed)[2]
        return sum(info["energy"] for info in infos)


@pytest.mark.parametrize("scenario", ["paper", "shared-band"])
def test_neural_still_beats_mpc_through_the_box(scenario):
    projected, mpc = Projected(load_agent("neural", scenario), scenario), load_agent("mpc", scenario)
    planned = sum(evaluate(mpc, instance=draw_instance(scenario, seed), seed=seed).energy for seed in range(40))
    assert sum(map(projected.energy, range(40))) < planned


def test_encoding_recovers_an_action_of_the_box():
    played, copied = WpmecEnv("shared-band", version=1), WpmecEnv("shared-band", version=1)
    actions = np.random.default_rng(0).uniform(-0.9, 0.9, (10, 19))
    energy = sum(info["energy"] for info in rollout(played, actions.__getitem__, seed=0)[2])
    schedule, instance = played.schedule, played.instance
    power = instance.system.harvested_energy(instance.downlink, schedule.covariance) / instance.slot_duration
    parts = {"local_bits": schedule.local_bits, "offload_bits": schedule.offload_bits, "beam_power": power}
    parts["server_bits"] = schedule.server_bits
    infos = rollout(copied, lambda slot: copied.encode_action({k: v[slot] for k, v in parts.items()}), seed=0)[2]
    assert sum(info["energy"] for info in infos) == near(energy, 2e-3)


@pytest.mark.parametrize("scenario", ["paper", "near-far"])
def test_both_versions_play_the_same_episodes_and_the_same_zero(scenario):
    envs = [WpmecEnv(scenario, version=version) for version in (0, 1)]
    for env in envs:
        rollout(env, lambda _: np.zeros(19), seed=4)
    assert envs[0].instance == envs[1].instance
    assert envs[0].schedule == envs[1].schedule
    assert envs[0].observation_space.shape != envs[1].observation_space.shape


def test_infos_are_plain_and_have_the_same_keys_throughout():
    env = gym.make("wpmec/Drain-v1")
    first = env.reset(seed=0)[1]
    with pytest.raises(WpmecError, match="no finished schedule"):
        _ = env.unwrapped.schedule
    _, rewards, infos = rollout(env, lambda _: np.full(19, 2.0), seed=0)
    for info in infos:
        assert {key: np.shape(value) for key, value in info.items()} == {k: np.shape(v) for k, v in first.items()}
        assert all(isinstance(value, Number) or value.dtype == bool for value in info.values())
    assert infos[0]["corrected"][env.unwrapped.corrections.index("out_of_range")]
    energy = check_schedule(env.unwrapped.instance, env.unwrapped.schedule).energy
    assert sum(rewards) == near(-np.log(energy / (0.1 * env.unwrapped.reward_scale)), 1e-9)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_a_type_error_in_pythons_words(make):
    with pytest.raises(TypeError, match="got an unexpected keyword argument 'from_pixels'") as caught:
        make("wpmec/Paper-v1", from_pixels=False)
    assert isinstance(caught.value, InputError)


def test_the_vector_environment_plays_given_episodes_and_keeps_their_schedules():
    envs, instances = WpmecVectorEnv(2, "drain", version=1, num_slots=2, autoreset_mode="SameStep"), []
    instances += [draw_instance("drain", seed, num_slots=2) for seed in (5, 6)]
    envs.reset(options={"instances": instances})
    first = envs.step(np.full((2, 19), 0.5))[4]["energy"]
    assert envs.schedules == [None, None]
    energy = first + envs.step(np.zeros((2, 19)))[4]["final_info"]["energy"]
    checks = [check_schedule(*pair) for pair in zip(instances, envs.schedules, strict=True)]
    assert [check.energy for check in checks if check.feasible] == near(energy.tolist(), 1e-12)

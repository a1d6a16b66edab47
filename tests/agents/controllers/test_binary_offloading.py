import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

from support import ROOT, changed
from wpmec_agents import BinaryOffloading
from wpmec_gym import InputError, WpmecEnv, WpmecVectorEnv, check_schedule, draw_instance, load_scenario
from wpmec_oracles import evaluate

EXAMPLE = load_scenario(ROOT / "examples/binary.toml")


def play(scenario, instance, actions, **keywords):
    env = BinaryOffloading(WpmecEnv(scenario, version=1), **keywords)
    env.reset(options={"instance": instance})
    for action in actions:
        env.step(action)
    return env.unwrapped.schedule


@pytest.mark.parametrize("scenario", [EXAMPLE, load_scenario("sensor", num_slots=6), load_scenario("paper")])
def test_each_user_only_offloads_or_only_computes(scenario):
    instance = draw_instance(scenario, 0)
    modes = np.random.default_rng(0).integers(2, size=instance.arrivals.shape).astype(bool)
    schedule = play(scenario, instance, modes)
    modes[-1] = False
    assert check_schedule(instance, schedule).feasible
    assert max(schedule.local_bits[modes].max(), schedule.offload_bits[~modes].max()) < 1e-6 * instance.arrivals.max()
    assert min(schedule.local_bits.sum(), schedule.offload_bits.sum()) > 0.1 * instance.arrivals.sum()


def test_a_discrete_action_has_a_bit_for_each_user():
    instance = draw_instance(EXAMPLE, 0)
    one, other = play(EXAMPLE, instance, [[0, 1, 1, 0]] * 10), play(EXAMPLE, instance, [6] * 10, discrete=True)
    assert np.array_equal(one.offload_bits, other.offload_bits)


def test_it_sees_no_future():
    instance = draw_instance(EXAMPLE, 0)
    later = changed(instance, arrivals=instance.arrivals * np.where(np.arange(10) < 5, 1, 0.5)[:, None])
    one, other = (play(EXAMPLE, given, [[0, 1, 1, 0]] * 10).covariance for given in (instance, later))
    assert np.array_equal(one[:5], other[:5])
    assert not np.array_equal(one[5:], other[5:])


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_model_is_scored_through_it_against_the_same_optimum(algorithm):
    model = algorithm("MlpPolicy", BinaryOffloading(WpmecEnv(EXAMPLE, version=1), discrete=algorithm is DQN), seed=0)
    report, plain = evaluate(model, EXAMPLE, 2), evaluate(lambda _: np.zeros(13), EXAMPLE, 2)
    assert (report.played["wrappers"], report.optimal_cost) == (["BinaryOffloading"], plain.optimal_cost)
    assert report.gap > 0


def test_misuse_is_named():
    for env, keywords, message in (
        (WpmecVectorEnv(2, "paper"), {}, "wraps a single"),
        (WpmecEnv("large"), {"discrete": True}, "at most 12 users, not 20"),
        (WpmecEnv("paper", max_transmit_power=1), {}, "set drop_cost"),
        (gym.wrappers.RescaleAction(WpmecEnv("paper"), 0, 1), {}, "put it on top"),
        (WpmecEnv("paper"), {"windw": 2}, "did you mean 'window'"),
    ):
        with pytest.raises(InputError, match=message):
            BinaryOffloading(env, **keywords)
    for action, discrete in (([0, 1], False), ([0.5] * 4, False), (16, True), (1.5, True)):
        with pytest.raises(InputError, match="the action must be in"):
            play(EXAMPLE, draw_instance(EXAMPLE, 0), [action], discrete=discrete)

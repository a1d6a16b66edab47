import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from support import near, reference, rollout
from wpmec_gym import InputError, WpmecEnv, WpmecVectorEnv, check_schedule, draw_instance
from wpmec_oracles import RegretReward, VectorRegretReward, schedule_actions, solve
from wpmec_oracles.solvers.cost_to_go import CostToGo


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


@pytest.mark.parametrize("scenario", ["drain", "sensor", "tdma"])
def test_a_slice_of_the_posed_episode_is_the_rest_posed_anew(scenario):
    env = WpmecEnv(scenario, num_slots=6, version=1)
    env.reset(seed=0)
    rest = CostToGo(env.instance)
    for _ in range(5):
        env.step(np.full(19, -0.3))
        assert rest(env.state) == near(solve(rest.tree(env.state)).cost, 1.1e-3)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(("scenario", "threads"), [("paper", 1), ("tdma", 2)])
def test_the_batch_pays_what_the_wrapper_pays_on_any_threads(scenario, threads, mode):
    fields, rng = {"num_slots": 4, "version": 1}, np.random.default_rng(0)
    native = VectorRegretReward(WpmecVectorEnv(4, scenario, num_threads=threads, autoreset_mode=mode, **fields), 3.0)
    single = SyncVectorEnv([lambda: RegretReward(WpmecEnv(scenario, **fields), 3.0)] * 4, autoreset_mode=mode)
    native.reset(seed=1), single.reset(seed=1)
    for actions in rng.uniform(-1, 1, (10, 4, 19)):
        assert native.step(actions)[1] == pytest.approx(single.step(actions)[1], rel=1e-6, abs=1e-9)

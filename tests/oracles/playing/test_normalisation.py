"""A loaded Stable-Baselines3 model scores as it was trained, or is refused."""

import io
from copy import copy
from functools import cache

import gymnasium as gym
import pytest
from gymnasium.wrappers import FlattenObservation
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from wpmec_gym import InputError
from wpmec_oracles import evaluate

ID = "wpmec/Drain-v1"
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
both = pytest.mark.parametrize("algorithm", [PPO, SAC])
WRAP = {
    "plain": lambda envs: envs,
    "normalised": VecNormalize,
    "clipped": lambda envs: VecNormalize(envs, clip_obs=1),
    "rewards": lambda envs: VecNormalize(envs, norm_obs=False),
    "stacked": lambda envs: VecFrameStack(envs, 2),
    "downlink": lambda envs: VecNormalize(envs, norm_obs_keys=["downlink"]),
}


def plain(mode="default", count=2):
    return DummyVecEnv([lambda: gym.make(ID, observation_mode=mode)] * count)


def saved(model):
    model.save(file := io.BytesIO())
    return lambda **keywords: type(model).load(io.BytesIO(file.getvalue()), **keywords)


def new(algorithm, envs, mode="default"):
    options = {"n_steps": 13, "batch_size": 26, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 100}
    policy = "MlpPolicy" if mode == "default" else "MultiInputPolicy"
    return algorithm(policy, envs, policy_kwargs={"net_arch": [8]}, seed=0, **options)


@cache
def trained(algorithm, kind, mode="default"):
    """The live model, and a function that loads it."""
    model = new(algorithm, WRAP[kind](plain(mode)), mode).learn(26)
    return model, saved(model)


def energies(agent, **keywords):
    return evaluate(agent, ID, 1, **keywords).energies.tolist()


@both
@pytest.mark.parametrize("kind", ["normalised", "clipped"])
def test_a_model_is_refused_however_its_statistics_went_missing(algorithm, kind):
    model, load = trained(algorithm, kind)
    warmed = VecNormalize(plain())
    warmed.reset()
    for envs in (plain(count=1), VecNormalize(plain()), VecNormalize(plain(), training=False), warmed):
        with pytest.raises(InputError, match=r"VecNormalize\.load"):
            energies(load(env=envs))
    loaded = load()
    for wrappers in (None, [], [Monitor], [FlattenObservation], VecNormalize(plain()), WRAP["rewards"](plain())):
        with pytest.raises(InputError, match=r"trained on normalised observations.*VecNormalize\.load"):
            energies(loaded, wrappers=wrappers)
    statistics = copy(model.get_env())  # As VecNormalize.load makes it.
    statistics.set_venv(plain())
    assert energies(loaded, wrappers=statistics) == energies(load(env=statistics)) == energies(model)
    assert evaluate(loaded, ID, 1, wrappers=statistics).played["normalized"] is True


@both
@pytest.mark.parametrize("kind", ["normalised", "clipped", "downlink"])
def test_normalised_dict_observations_are_refused_too(algorithm, kind):
    load = trained(algorithm, kind, "physical")[1]
    for loaded in (load(), load(env=plain("physical"))):
        with pytest.raises(InputError, match=r"VecNormalize\.load"):
            energies(loaded)


@both
@pytest.mark.parametrize(("kind", "mode"), [("plain", "default"), ("plain", "physical"), ("stacked", "default")])
def test_a_model_that_was_never_normalised_scores_however_it_is_loaded(algorithm, kind, mode):
    model, load = trained(algorithm, kind, mode)
    envs = WRAP[kind](plain(mode, 1))
    assert energies(load(env=envs)) == energies(load(), wrappers=envs) == energies(model)


@both
def test_normalised_rewards_need_no_statistics_but_must_be_known_of(algorithm):
    model, load = trained(algorithm, "rewards")
    for loaded, wrappers in ((load(), None), (load(), [Monitor]), (load(env=WRAP["rewards"](plain())), None)):
        assert energies(loaded, wrappers=wrappers) == energies(model)
    with pytest.raises(InputError, match="only rewards, load the model without env="):
        energies(load(env=plain()))
    with pytest.raises(InputError, match="trained on raw observations"):
        energies(load(), wrappers=trained(algorithm, "normalised")[0].get_env())


@pytest.mark.parametrize("kind", ["plain", "normalised"])
def test_an_off_policy_checkpoint_and_resumed_training_are_read_right(kind):
    class Checkpoint(BaseCallback):
        def _on_step(self):
            if self.num_timesteps == 14:
                loads.append(saved(self.model))
            return True

    loads = []
    model = new(SAC, WRAP[kind](plain())).learn(14, Checkpoint())
    resumed = saved(model)(env=WRAP[kind](plain())).learn(8, reset_num_timesteps=False)
    for load in (*loads, saved(resumed), saved(model.learn(6, reset_num_timesteps=False))):
        if kind == "plain":
            assert energies(load(env=plain())) == energies(load())
        else:
            with pytest.raises(InputError, match="under VecNormalize"):
                energies(load(env=plain()))

"""An agent is played through what it was trained with. The expected energies come from its own environment."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers as w
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

from support import near, reference
from wpmec_agents.sb3 import GapCallback, SB3VecEnv
from wpmec_gym import InputError, WpmecEnv, draw_instance
from wpmec_oracles import OptimalityGap, evaluate
from wpmec_oracles.sampling.streams import stream
from wpmec_oracles.scoring import optima

ID, EPISODES = "wpmec/Drain-v1", 6
INSTANCES = [draw_instance("drain", stream("evaluation", 0, index)) for index in range(EPISODES)]


def rescale(env):
    return w.RescaleAction(env, np.float32(-2), np.float32(3))


class Halved(gym.Wrapper):
    """A user's wrapper that keeps the spaces, drops reset's options, and falsifies the info."""

    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed)

    def step(self, action):
        *result, info = self.env.step(action / 2)
        return *result, info | {"beam_energy": 0.0}


def model_on(env, policy="MlpPolicy", steps=0):
    """A model whose actions depend strongly on what it sees."""
    model = PPO(policy, env, n_steps=10, batch_size=10, n_epochs=1, seed=0, policy_kwargs={"net_arch": [8]})
    model.learn(steps)
    with torch.no_grad():
        model.policy.action_net.weight.mul_(60)
    return model


def own_energies(model):
    envs, totals = model.get_env(), []
    envs.training = False
    for instance in INSTANCES:
        envs.set_options({"instance": instance})
        observations, total = envs.reset(), 0.0
        for _ in range(10):
            observations, _, _, infos = envs.step(model.predict(observations, deterministic=True)[0])
            total += infos[0]["energy"]
        totals.append(total)
    return totals


def energies(agent, scenario="drain", **keywords):
    return evaluate(agent, scenario, EPISODES, **keywords).energies.tolist()


LIVE = {
    "version 0": lambda: gym.make("wpmec/Drain-v0"),
    "version 1": lambda: gym.make(ID),
    "rewards only": lambda: Monitor(OptimalityGap(w.ClipReward(w.NormalizeReward(gym.make(ID)), -1, 1))),
    "VecNormalize": lambda: VecNormalize(SB3VecEnv(ID, 2)),
    "stacked and normalised": lambda: VecNormalize(VecFrameStack(SB3VecEnv(ID, 2), 3), clip_obs=1.0),
    "rescaled actions": lambda: VecNormalize(DummyVecEnv([lambda: rescale(gym.make(ID))])),
    "flattened": lambda: w.FlattenObservation(gym.make(ID, observation_mode="physical")),
    "frames": lambda: w.FlattenObservation(w.FrameStackObservation(gym.make(ID), 2)),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", LIVE)
def test_a_live_model_is_scored_as_its_own_environment_plays_it(kind):
    model = model_on(LIVE[kind](), steps=20)
    assert energies(model) == near(own_energies(model), 1e-4)


def test_scoring_freezes_the_statistics_and_leaves_training_alone():
    env = w.NormalizeObservation(gym.make(ID))
    model = model_on(VecNormalize(DummyVecEnv([lambda: env])), steps=20)
    counts = env.obs_rms.count, model.get_env().obs_rms.count
    scored = energies(model)
    assert (env.obs_rms.count, model.get_env().obs_rms.count, env.update_running_mean) == (*counts, True)
    env.update_running_mean = False
    assert scored == near(own_energies(model), 1e-4)


def test_a_wrapper_can_change_neither_the_episode_nor_the_count():
    model = model_on(gym.make(ID))
    halved = energies(lambda observation: model.predict(observation, deterministic=True)[0] / 2, ID)
    assert energies(model_on(Halved(gym.make(ID)))) == energies(model, wrappers=[Halved]) == near(halved, 1e-9)


@pytest.mark.parametrize(
    ("wrapper", "keywords", "cause"),
    [
        (rescale, {}, r"actions are of shape \(19,\) in \[-2, 3\].*rescaled"),
        (lambda env: w.FrameStackObservation(env, 4), {}, "4 of version 1's, stacked"),
        (lambda env: w.FlattenObservation(w.FrameStackObservation(env, 2)), {}, "2 of version 1's, stacked"),
        (w.FlattenObservation, {"observation_mode": "physical"}, "physical ones, flattened"),
        (lambda env: w.RescaleObservation(env, np.float32(0), np.float32(1)), {}, "normalised or rescaled"),
    ],
)
def test_a_model_without_its_environment_is_told_the_cause_and_then_scored(wrapper, keywords, cause):
    model = model_on(wrapper(gym.make(ID, **keywords)))
    expected, model.env = own_energies(model), None
    with pytest.raises(InputError, match=cause):
        energies(model)
    assert energies(model, ID, wrappers=[wrapper], **keywords) == near(expected, 1e-4)


class Subclass(WpmecEnv):
    def step(self, action):
        return super().step(action)


def test_a_subclass_with_a_step_of_its_own_is_said_to_be_left_out():
    with pytest.warns(RuntimeWarning, match="trained in Subclass"):
        energies(model_on(Subclass("drain", version=1)))


@pytest.mark.parametrize("make", [lambda: gym.make(ID), lambda: Subclass("drain", version=1)])
def test_wrappers_in_another_process_are_refused_until_they_are_passed(make):
    envs = VecNormalize(SubprocVecEnv([lambda: Monitor(rescale(make()))], start_method="fork"))
    model = model_on(envs, steps=20)
    with pytest.raises(InputError, match="RescaleAction, which is in another process"):
        energies(model)
    with pytest.raises(InputError, match="rescaled"):
        energies(model, wrappers=[])
    assert energies(model, wrappers=[rescale]) == near(own_energies(model), 1e-4)
    envs.close()


def test_closed_processes_leave_the_spaces_to_go_by_and_a_warning():
    envs = SubprocVecEnv([lambda: Monitor(gym.make(ID))], start_method="fork")
    model = model_on(envs)
    expected = energies(model)
    envs.close()
    with pytest.warns(RuntimeWarning, match="closed"):
        assert energies(model) == expected


def test_what_cannot_be_copied_is_refused_before_training():
    class Doubled(VecEnvWrapper):
        def reset(self):
            return 2 * self.venv.reset()

        def step_wait(self):
            raise AssertionError("training began")

    with pytest.raises(InputError, match=r"through Doubled.*wrappers="):
        model_on(Doubled(SB3VecEnv(ID, 1))).learn(10, GapCallback("drain"))
    env = gym.make(ID)
    peeking = w.TransformObservation(env, lambda seen: seen * env.unwrapped.reward_scale, None)
    with pytest.raises(InputError, match="an environment of its own"):
        energies(model_on(peeking))


def test_the_callback_scores_through_the_models_wrappers():
    model, callback = model_on(VecNormalize(SB3VecEnv(ID, 1))), GapCallback(ID, 10, 4, distance=3.0)
    model.learning_rate, model.lr_schedule = 0.0, lambda _: 0.0
    model.learn(10, callback)
    normalise = model.get_env().normalize_obs
    act = lambda observation: model.predict(normalise(observation), deterministic=True)[0]  # noqa: E731
    assert callback.history == [(10, near(evaluate(act, ID, 4, split="validation", distance=3.0).gap, 1e-4))]


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_a_function_plays_through_the_wrappers_of_a_vector_environment(mode):
    envs = normalised = w.vector.NormalizeObservation(w.vector.ClipAction(gym.make_vec(ID, 2, vectorization_mode=mode)))
    envs = w.vector.NormalizeReward(w.vector.TransformObservation(envs, lambda seen: seen.clip(-1, 0.5)))
    envs.reset(seed=0)
    mean, deviation = normalised.obs_rms.mean, np.sqrt(normalised.obs_rms.var + 1e-8)
    expected = energies(lambda seen: ((seen - mean) / deviation).clip(-1, 0.5)[:19], ID)
    assert energies(lambda seen: seen[:19], wrappers=envs) == near(expected, 1e-5)


def test_the_version_comes_from_the_agent_the_id_or_the_keyword_and_is_else_zero():
    def act(observation):
        sizes.append(len(observation))
        return np.zeros(19)

    sizes, old, new = [], *(gym.make(f"wpmec/Drain-v{version}").observation_space.shape[0] for version in (0, 1))
    gaps = {evaluate(act, scenario, 1).gap for scenario in ("drain", "wpmec/Drain-v0", ID, f"wpmec_gym:{ID}")}
    evaluate(act, "drain", 1, version=1)
    evaluate(act, "wpmec/Replay-v1", instance=reference("drain-0"))
    act.env_version = 1
    evaluate(act, "drain", 1)
    assert sizes[::10] == [old, old, new, new, new, new, new]
    assert max(gaps) == near(min(gaps), 1e-9)


def test_a_model_is_never_scored_in_the_other_version_unnoticed():
    model = model_on(gym.make("wpmec/Drain-v0"))
    with pytest.raises(InputError, match="for version 0"):
        energies(model, ID)
    model.env = None
    with pytest.raises(InputError, match="version 0's, so pass a -v0 id"):
        energies(model, ID)
    physical = model_on(gym.make(ID, observation_mode="physical"), "MultiInputPolicy")
    expected, physical.env = energies(physical), None
    with pytest.warns(RuntimeWarning, match="both versions"):
        assert energies(physical) != expected
    assert energies(physical, version=1) == expected


def test_batches_give_the_results_of_single_episodes_with_few_calls():
    def act(observation):
        shapes.append(observation.shape[:-1])
        return np.tanh(observation[..., :19])

    shapes = []
    alone = evaluate(act, ID, 40)
    act.batched, shapes = True, []
    together = evaluate(act, ID, 40)
    assert np.array_equal(together.energies, alone.energies)
    assert shapes == [()] * 30 + [(37,)] * 10
    assert together.decision_time > alone.decision_time / 5


def test_a_predict_that_overrides_sb3s_gets_single_observations():
    model, shapes = model_on(gym.make(ID)), set()
    model.predict = lambda observation, deterministic: shapes.add(observation.ndim) or np.zeros(19)
    energies(model)
    assert shapes == {1}


def test_repeated_validation_solves_only_episodes_that_are_new_or_changed(monkeypatch):
    solved, solve, scale = [], optima.solve, [1e5]
    monkeypatch.setattr(optima, "solve", lambda instance: solved.append(instance) or solve(instance))
    fields = {"split": "validation", "arrival_model": lambda rng, *shape: scale[0] * rng.uniform(1, 2, shape)}
    first, again = (evaluate(lambda _, a=a: np.full(19, a), ID, count, **fields) for a, count in ((0, 4), (0.1, 6)))
    assert (len(solved), again.optimal_energies[:4].tolist()) == (6, first.optimal_energies.tolist())
    scale[0] = 2e5
    assert evaluate(lambda _: np.zeros(19), ID, 4, **fields).optimal_energy > first.optimal_energy
    assert len(solved) == 10


@pytest.mark.parametrize(
    ("scenario", "keywords", "message"),
    [
        ("wpmec/Drain-v7", {}, "unknown id"),
        ("CartPole-v1", {}, "not the id of"),
        (ID, {"version": 0}, "is version 1"),
        (ID, {"wrapper": []}, "did you mean 'wrappers'"),
        (ID, {"wrappers": [3]}, "got int"),
        (ID, {"wrappers": "nowhere:wrap"}, "cannot import"),
        (ID, {"wrappers": [lambda env: gym.make(ID)]}, "return that one"),
        (ID, {"wrappers": [w.NormalizeObservation]}, "lacks the statistics"),
        (ID, {"wrappers": [lambda env: w.TimeLimit(env, 4)]}, "after 4 slots"),
        (ID, {"num_slots": 400_000}, "fast solver's limit"),
    ],
)
def test_misuse_is_named(scenario, keywords, message):
    with pytest.raises(InputError, match=message):
        evaluate(lambda _: np.zeros(19), scenario, 1, **keywords)

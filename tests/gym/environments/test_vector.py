import pickle
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from hypothesis import given, strategies as st

from wpmec_gym import SCENARIOS, InputError, WpmecVectorEnv
from wpmec_gym.scenarios.catalog import env_id


def assert_same(ours, theirs):
    """Gymnasium leaves None where a row has no value, and we may leave an empty one."""
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key, value in theirs.items():
            mask = theirs.get(f"_{key}", slice(None))
            assert_same(*((ours[key], value) if isinstance(value, dict) else (ours[key][mask], value[mask])))
    elif theirs.dtype == object:
        assert all(data_equivalence(a, b, exact=True) for a, b in zip(ours, theirs, strict=True))
    else:
        assert np.array_equal(ours, theirs)


@given(
    st.sampled_from(SCENARIOS),
    st.sampled_from(list(AutoresetMode)),
    st.sampled_from(["default", "physical"]),
    st.sampled_from(["default", "physical"]),
    st.integers(1, 11),
    st.integers(0, 10**6),
    st.sampled_from([0, 1]),
    st.sampled_from([None, None, 2, 3]),
)
def test_vector_and_single_episodes_are_equal_to_the_bit(
    scenario, mode, actions, observations, count, seed, version, most_steps
):
    keywords = {"num_slots": 3, "num_users": 3, "action_mode": actions, "observation_mode": observations}
    keywords["max_episode_steps"] = most_steps
    ours = gym.make_vec(env_id(scenario, version), count, autoreset_mode=mode, **keywords)
    theirs = gym.make_vec(env_id(scenario, version), count, "sync", {"autoreset_mode": mode}, **keywords)
    assert isinstance(ours, WpmecVectorEnv)
    assert ours.metadata["autoreset_mode"] is mode
    for pair in zip(ours.reset(seed=seed), theirs.reset(seed=seed), strict=True):
        assert_same(*pair)
    ours.action_space.seed(seed)
    for step in range(9):
        action = ours.action_space.sample()
        results = ours.step(action)
        for pair in zip(results, theirs.step(action), strict=True):
            assert_same(*pair)
        assert results[0] in ours.observation_space
        mask = results[2] | results[3] | ((np.arange(count) == 0) & (step == 0))  # The first one falls out of step.
        if mode is AutoresetMode.DISABLED and mask.any():
            assert_same(*(env.reset(options={"reset_mask": mask.copy()})[0] for env in (ours, theirs)))


@pytest.mark.parametrize("fields", [{"randomize": {"rician_factor": (0, 3)}}, {"autoreset_mode": "SameStep"}])
def test_threads_change_no_result_and_none_is_left_for_a_fork_or_a_pickle(fields):
    one, three = (WpmecVectorEnv(101, "sensor", version=1, num_slots=3, num_threads=n, **fields) for n in (1, 3))
    running = threading.active_count()
    assert np.array_equal(one.reset(seed=0)[0], three.reset(seed=0)[0])
    with pytest.raises(InputError, match="of environment 100 is NaN"):
        three.step(np.vstack([np.zeros((100, 19)), np.full(19, np.nan)]))
    for action in np.random.default_rng(0).uniform(-1, 1, (5, 101, 19)):
        three = pickle.loads(pickle.dumps(three))
        for pair in zip(one.step(action), three.step(action), strict=True):
            assert_same(*pair)
    assert (three.num_threads, threading.active_count()) == (3, running)


def test_a_users_model_is_called_on_one_thread():
    callers = set()

    def arrivals(rng, slots, users):
        callers.add(threading.get_ident())
        return np.ones((slots, users))

    WpmecVectorEnv(64, "paper", num_slots=50, arrival_model=arrivals, num_threads=2).reset()
    assert callers == {threading.get_ident()}


def test_results_are_fresh_arrays():
    env = WpmecVectorEnv(3, "paper", num_slots=2)
    first = env.reset(seed=0)[0]
    results = [env.step(np.zeros((3, 19))) for _ in range(2)]
    kept = [first, *(result[1] for result in results), results[1][4]["schedule"][0].covariance]
    copies = [array.copy() for array in kept]
    for _ in range(4):
        env.step(np.ones((3, 19)))
    assert all(np.array_equal(*pair) for pair in zip(kept, copies, strict=True))


def test_misuse_is_named():
    env = WpmecVectorEnv(2, "paper", num_slots=1, autoreset_mode="Disabled")
    env.reset(seed=0)
    with pytest.raises(InputError, match="of environment 1 is NaN"):
        env.step(np.array([np.zeros(19), np.full(19, np.nan)]))
    env.step(np.zeros((2, 19)))
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        env.step(np.zeros((2, 19)))
    with pytest.raises(InputError, match="above the limit"):
        WpmecVectorEnv(10**8, "paper")

import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.test.state_test import test_parallel_env as check_state
from pettingzoo.utils import parallel_to_aec

from support import changed, rollout
from wpmec_gym import SCENARIOS, InputError, WpmecError, draw_instance, parallel_env


def zeros(env):
    return {name: np.zeros(env.action_space(name).shape) for name in env.agents}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("scenario", "keywords"),
    [
        (SCENARIOS[0], {}),
        (SCENARIOS[-1], {}),
        ("drain", {"server": False}),
        ("drain", {"num_users": 1, "num_slots": 1}),
    ],
)
def test_it_passes_pettingzoos_own_tests(scenario, keywords):
    parallel_api_test(parallel_env(scenario, **keywords))
    parallel_seed_test(lambda: parallel_env(scenario, **keywords))
    check_state(parallel_env(scenario, **keywords))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_same_decisions_cost_exactly_what_they_cost_in_the_single_environment(scenario):
    team = parallel_env(scenario)
    single, users = gym.make("wpmec/Paper-v1", scenario=scenario), len(team.possible_agents) - 1
    actions = np.random.default_rng(0).uniform(-1, 1, (50, 3 * users + 1))
    observations, rewards, infos = rollout(single, actions.__getitem__, seed=3)
    team.reset(seed=3)
    for slot, (reward, info) in enumerate(zip(rewards, infos, strict=True)):
        pace, split, bid = actions[slot, :-1].reshape(3, users)
        parts = {f"user_{k}": [pace[k], split[k], bid[k]] for k in range(users)} | {"server": actions[slot, -1:]}
        seen, paid, ended, _, told = team.step(parts)
        assert paid == dict.fromkeys(parts, reward)
        assert ended == dict.fromkeys(parts, slot == len(rewards) - 1)
        assert all(team.observation_space(name).contains(seen[name]) for name in parts)
        np.testing.assert_equal(told, dict.fromkeys(parts, info))
        np.testing.assert_array_equal(team.state(), observations[slot + 1])
    assert team.agents == []
    np.testing.assert_array_equal(team.single.schedule.covariance, single.unwrapped.schedule.covariance)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_user_sees_nothing_of_the_others(scenario):
    ours, theirs = draw_instance(scenario, 0), draw_instance(scenario, 1)
    mixed = {key: getattr(theirs, key).copy() for key in ("downlink", "uplink_gain", "arrivals")}
    for key, values in mixed.items():
        values[:, 2] = getattr(ours, key)[:, 2]
    first, second = parallel_env(scenario), parallel_env(scenario)
    seen = [first.reset(options={"instance": ours})[0], second.reset(options={"instance": changed(ours, **mixed)})[0]]
    np.testing.assert_array_equal(seen[0]["user_2"], seen[1]["user_2"])
    assert (seen[0]["user_1"] != seen[1]["user_1"]).any()
    assert seen[0]["user_2"].base is None
    # Later, only its battery tells of them, through the one beam. That is entries 3 and 6, and 7 if it can fill up.
    # Users that take turns also feel the others in their queues.
    if ours.tdma:
        return
    seen = [env.step(zeros(env))[0] for env in (first, second)]
    battery = [3, 6] if ours.battery_capacity is None else [3, 6, 7]
    np.testing.assert_array_equal(*(np.delete(one["user_2"], battery) for one in seen))
    assert (seen[0]["server"] != seen[1]["server"]).any()


def test_the_spaces_do_not_depend_on_the_number_of_users():
    few, many = parallel_env("drain", num_users=1), parallel_env("wpmec/Large-v1")
    assert many.possible_agents == [*(f"user_{k}" for k in range(20)), "server"]
    for name, other, shapes in (("user_0", "user_19", [(9,), (3,)]), ("server", "server", [(4,), (1,)])):
        assert few.observation_space(name) == many.observation_space(other)
        assert few.action_space(name) == many.action_space(other)
        assert [few.observation_space(name).shape, few.action_space(name).shape] == shapes


def test_a_server_that_is_no_agent_keeps_its_even_pace():
    full, users = parallel_env("drain"), pickle.loads(pickle.dumps(parallel_env("drain", server=False)))
    full.reset(seed=0), users.reset(seed=0)
    while full.agents:
        assert "server" not in users.agents
        assert full.step(zeros(full))[1]["user_0"] == users.step(zeros(users))[1]["user_0"]


def test_it_plays_turn_by_turn_and_renders():
    env = parallel_to_aec(parallel_env("drain", render_mode="ansi"))
    env.reset(seed=0)
    turns = 0
    for name in env.agent_iter():
        env.step(None if env.last()[2] else env.action_space(name).sample())
        turns += 1
    assert turns == 7 * 11
    assert env.render() == env.unwrapped.single.render()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"user_1": [0, 0]}, r"user_1: the action has shape \(2,\)"),
        ({"user_4": [0, np.nan, 0]}, "user_4: the action holds a NaN"),
        ({"server": None}, "server: the action must hold real numbers"),
        ({"user0": [0, 0, 0]}, "unknown agent 'user0': did you mean 'user_0'"),
    ],
)
def test_a_bad_action_is_refused_by_its_agents_name_and_plays_nothing(change, message):
    env = parallel_env("drain")
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(zeros(env) | change)
    assert env.single.state.slots_left == 10


def test_misuse_is_refused():
    env = parallel_env("drain")
    for early in (env.state, lambda: env.step({})):
        with pytest.raises(WpmecError, match="call reset"):
            early()
    with pytest.raises(InputError, match="did you mean 'instance'"):
        env.reset(options={"instanse": draw_instance("drain", 0)})
    env.reset()
    with pytest.raises(InputError, match=r"the actions lack server$"):
        env.step({name: [0, 0, 0] for name in env.agents[:-1]})
    with pytest.raises(InputError, match="version is 0"):
        parallel_env("wpmec/Drain-v0")
    with pytest.raises(InputError, match="action_mode is 'physical'"):
        parallel_env("drain", action_mode="physical")


def test_without_pettingzoo_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    monkeypatch.delitem(sys.modules, "wpmec_gym.environments.pettingzoo_env", raising=False)
    with pytest.raises(WpmecError, match=r'pip install "\.\[multi-agent\]"'):
        parallel_env("drain")

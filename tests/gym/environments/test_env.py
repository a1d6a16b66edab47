import json
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, strategies as st
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from support import REFERENCE, changed, near, python, reference, rollout
from wpmec_gym import SCENARIOS, InputError, Scenario, WpmecEnv, check_schedule, draw_instance, load_scenario
from wpmec_gym.scenarios.catalog import env_id
from wpmec_oracles import schedule_actions, solve

NAMES = ("Paper", "Drain", "SharedBand", "NearFar", "Bursty", "Large", "Sensor", "Overload", "Replay")
IDS = [f"wpmec/{name}-v{version}" for name in NAMES for version in (0, 1)]
small_settings = st.fixed_dictionaries(
    {
        "scenario": st.sampled_from(SCENARIOS),
        "num_users": st.integers(1, 7),
        "num_antennas": st.integers(1, 5),
        "num_slots": st.integers(1, 8),
        "bandwidth": st.sampled_from([2e4, 2e6]),
        "reward": st.sampled_from(["energy", "log"]),
        "version": st.sampled_from([0, 1]),
    }
)


def physical(users=6, **parts):
    nothing = np.zeros(users)
    return {"local_bits": nothing, "offload_bits": nothing, "beam_power": nothing, "server_bits": 0.0} | parts


@pytest.mark.parametrize("name", IDS)
def test_both_checkers_pass_without_warnings(name):
    keywords = {"instance": str(REFERENCE / "paper-0.npz")} if "Replay" in name else {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*-v0 is out of date")  # Gymnasium says so of any id that has a successor.
        check_env(gym.make(name, **keywords).unwrapped)
        sb3_check_env(gym.make(name, **keywords))
    assert json.loads(gym.make(name, **keywords).spec.to_json())["id"] == name


def assert_sound(env, observations, rewards, infos):
    check = check_schedule(env.instance, env.schedule, tolerance=1e-9)
    assert check.violations == ()
    assert np.isfinite(np.array(rewards, env.action_space.dtype or float)).all()
    assert all(observation in env.observation_space for observation in observations)
    assert sum(info["energy"] for info in infos) == near(check.energy, 1e-12)
    assert check.cost >= solve(env.instance).lower_bound


@given(small_settings, st.integers(0, 10**6), st.sampled_from(["uniform", "corners", "beyond"]))
def test_any_default_actions_give_a_feasible_schedule_above_the_bound(settings, seed, kind):
    env, rng = WpmecEnv(**settings), np.random.default_rng(seed)
    size = env.action_space.shape
    draw = {
        "uniform": lambda _: rng.uniform(-1, 1, size),
        "corners": lambda _: rng.choice([-1.0, 1.0], size),
        "beyond": lambda _: rng.choice([-1e30, 0, 7], size),
    }
    assert_sound(env, *rollout(env, draw[kind], seed=seed))


@given(small_settings, st.integers(0, 10**6))
def test_any_physical_actions_give_a_feasible_schedule_above_the_bound(settings, seed):
    env, rng = WpmecEnv(**settings, action_mode="physical", observation_mode="physical"), np.random.default_rng(seed)
    values = [-5.0, 0.0, 1e-300, 1e-9, 1.0, 3e5, 1e12, 1e300]
    draw = lambda _: {key: rng.choice(values, space.shape) for key, space in env.action_space.items()}  # noqa: E731
    assert_sound(env, *rollout(env, draw, seed=seed))


@given(small_settings, st.integers(0, 10**6), st.integers(0, 8))
def test_a_reset_environment_equals_a_fresh_one(settings, seed, steps):
    used, fresh = WpmecEnv(**settings), WpmecEnv(**settings)
    actions = np.random.default_rng(seed).uniform(-1, 1, (8, *used.action_space.shape))
    used.reset(seed=seed + 1)
    for action in actions[: min(steps, settings["num_slots"])]:
        used.step(-action)
    first, second = (rollout(env, actions.__getitem__, seed=seed) for env in (used, fresh))
    assert np.array_equal(first[0], second[0])
    assert data_equivalence(first[1:], second[1:], exact=True)


@pytest.mark.parametrize("scenario", [name for name in SCENARIOS if load_scenario(name).drop_cost is None])
@pytest.mark.parametrize(("mode", "limit"), [("physical", 1e-4), ("default", 1e-3)])
def test_the_oracles_schedule_can_be_played(scenario, mode, limit):
    env = WpmecEnv(scenario, action_mode=mode)
    for seed in range(10):
        instance = draw_instance(scenario, seed)
        solution = solve(instance)
        actions = schedule_actions(instance, solution.schedule)
        encode = env.encode_action if mode == "default" else dict
        infos = rollout(env, lambda slot: encode(actions[slot]), seed=seed)[2]  # noqa: B023
        assert -1e-6 < sum(info["energy"] for info in infos) / solution.energy - 1 < limit


def test_one_user_pays_the_papers_equations():
    env = WpmecEnv("drain", num_users=1, num_slots=3, action_mode="physical")
    env.reset(seed=0)
    gain, uplink = (np.abs(env.instance.downlink[:, 0]) ** 2).sum(axis=1), env.instance.uplink_gain[:, 0]
    info = env.step(physical(1, local_bits=[2e4], offload_bits=[6e4], server_bits=1e9))[4]
    spent = 1e-28 * 1e9 * 2e4**3 / 0.01 + 0.1 * 1e-9 / uplink[0] * (2 ** (6e4 / 2e5) - 1)
    assert (info["beam_energy"], info["server_energy"]) == (near(spent / (0.3 * gain[0]), 1e-6), 0)
    assert set(info["corrected"]) == {"beam_raised", "backlog_exceeded"}
    info = env.step(physical(1, beam_power=[2e-3], server_bits=5e4))[4]
    assert info["server_energy"] == near(1e-29 * 1e9 * 5e4**3 / 0.01, 1e-12)
    assert (env.state.battery[0], env.state.backlog, info["corrected"]) == (near(2e-4, 1e-9), near(1e4, 1e-12), ())


def test_bits_beyond_the_queue_are_scaled_down_together_and_the_rate_is_capped():
    env = WpmecEnv("paper", bandwidth=1e3, action_mode="physical")
    action = physical(local_bits=np.full(6, 3e9), offload_bits=np.full(6, 1e9))
    infos = rollout(env, lambda _: action, seed=0)[2]
    schedule = infos[-1]["schedule"]
    assert schedule.local_bits[0] == near(0.75 * env.instance.arrivals[0], 1e-12)
    assert schedule.offload_bits[0] == near(np.full(6, 80 * 100), 1e-12)
    assert {"queue_exceeded", "rate_capped"} <= set(infos[0]["corrected"])
    assert "deadline" in infos[-1]["corrected"]


def test_the_returns_are_the_energy_and_its_logarithm():
    returns = {}
    for reward in ("energy", "log"):
        env = WpmecEnv("shared-band", reward=reward)
        _, rewards, infos = rollout(env, lambda _: np.zeros(19), seed=3)
        returns[reward], energy = sum(rewards), sum(info["energy"] for info in infos)
    assert returns["energy"] == near(-energy / env.reward_scale, 1e-12)
    assert returns["log"] == near(-np.log(energy / (0.01 * 10 * env.reward_scale)), 1e-12)


def test_the_ends_of_the_action_box_reach_the_extremes():
    env = WpmecEnv("shared-band")
    for ends, local, offload in (((1, 1), 1, 0), ((1, -1), 0, 1), ((-1, 0), 0, 0)):
        action = np.concatenate([np.repeat(ends, 6), np.zeros(7)])
        schedule = rollout(env, lambda _: action, seed=0)[2][-1]["schedule"]  # noqa: B023
        assert schedule.local_bits[0] == pytest.approx(local * env.instance.arrivals[0], abs=1e-6)
        assert schedule.offload_bits[0] == pytest.approx(offload * env.instance.arrivals[0], abs=1e-6)


def test_the_observation_ignores_phases_and_antenna_rotations_but_keeps_the_gram_matrix():
    instance, rng = reference("paper-0"), np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)))[0]
    turned = changed(instance, downlink=instance.downlink @ rotation * np.exp(6j * rng.random((10, 6, 1))))
    first, second = (WpmecEnv(instance=one).reset()[0] for one in (instance, turned))
    assert first == pytest.approx(second, abs=1e-6)
    gram, values = np.eye(6, dtype=complex), iter(first[34:])
    for row, column in zip(*np.triu_indices(6, 1), strict=True):
        gram[row, column] = next(values) + (1j * next(values) if row else 0)
    unit = instance.downlink[0] / np.linalg.norm(instance.downlink[0], axis=1, keepdims=True)
    assert np.linalg.eigvalsh(gram, "U") == pytest.approx(np.linalg.eigvalsh(unit @ unit.conj().T), abs=1e-6)


def test_a_replay_takes_no_scale_from_the_future():
    instance = reference("paper-0")
    later = np.where(np.arange(10) > 0, 1e3, 1.0)[:, None]
    other = changed(instance, arrivals=instance.arrivals * later, uplink_gain=instance.uplink_gain * later)
    first, second = (rollout(WpmecEnv(instance=one), lambda _: np.full(19, 0.3)) for one in (instance, other))
    assert np.array_equal(first[0][0], second[0][0])
    assert first[1][0] == second[1][0]


@pytest.mark.parametrize("name", ["no_tasks", "one_user", "one_antenna", "one_slot", "idle_users", "tiny_tasks"])
def test_edge_instances_are_valid(name):
    env = WpmecEnv(instance=reference(name))
    assert_sound(env, *rollout(env, lambda _: np.zeros(env.action_space.shape)))


def test_every_scenario_field_is_a_keyword():
    for name, value in Scenario():
        assert gym.make(env_id("paper"), **{name: value}).spec.kwargs[name] == value
    system = gym.make("wpmec/SharedBand-v0", num_users=8, noise_power_dbm=-70).unwrapped.statistics.system
    assert (system.bandwidth, system.noise_power) == (2.5e5, near(1e-10, 1e-12))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"num_user": 3}, "did you mean 'num_users'"),
        ({"num_users": 0}, "num_users"),
        ({"num_users": True}, "num_users"),
        ({"num_slots": 10**9}, "slots"),
        ({"bandwidth": float("nan")}, "bandwidth"),
        ({"distance": [1, 2]}, "distance has shape"),
        ({"harvest_efficiency": 1.5}, "harvest_efficiency"),
        ({"min_arrival_bits": -1}, "min_arrival_bits"),
        ({"min_arrival_bits": 2e6}, "max_arrival_bits"),
        ({"action_mode": "phisical"}, "did you mean 'physical'"),
        ({"scenario": "shared_band"}, "did you mean 'shared-band'"),
    ],
)
def test_bad_keywords_name_their_cause(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make("wpmec/Paper-v0", **keywords)


@pytest.mark.parametrize(
    ("mode", "action", "message"),
    [
        ("default", np.full(19, np.nan), r"action\[0\] is NaN"),
        ("default", np.zeros(5), "shape"),
        ("default", 0.0, "shape"),
        ("default", physical(), "physical"),
        ("physical", physical(beam_power=np.full(6, np.inf)), r"beam_power\[0\] is infinite"),
        ("physical", physical(local_bit=0), "did you mean 'local_bits'"),
        ("physical", {"local_bits": np.zeros(6)}, "lacks 'offload_bits'"),
    ],
)
def test_a_bad_action_is_an_error_that_changes_nothing(mode, action, message):
    env = WpmecEnv("paper", action_mode=mode)
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert env.state.slots_left == 10
    assert np.array_equal(env.state.queue, env.instance.arrivals[0])


def test_a_step_outside_an_episode_is_an_error():
    env = WpmecEnv("paper", num_slots=1)
    with pytest.raises(gym.error.ResetNeeded, match="no episode"):
        env.step(np.zeros(19))
    rollout(env, lambda _: np.zeros(19), seed=0)
    with pytest.raises(gym.error.ResetNeeded, match="has ended"):
        env.step(np.zeros(19))


def test_a_copy_of_an_environment_continues_as_the_original():
    env = WpmecEnv("bursty")
    env.reset(seed=0)
    env.step(np.zeros(19))
    copy = pickle.loads(pickle.dumps(env))
    assert np.array_equal(copy.step(np.ones(19))[0], env.step(np.ones(19))[0])


def test_importing_loads_no_heavy_library():
    code = "import sys, gymnasium; gymnasium.make('wpmec_gym:wpmec/Paper-v0').reset(); print(*sys.modules)"
    assert not {"cvxpy", "torch", "matplotlib", "pandas"} & set(python(code).stdout.split())

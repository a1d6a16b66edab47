"""The environment under hardware limits."""

import json

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, strategies as st

from support import REFERENCE, near, rollout
from wpmec_agents import load_agent
from wpmec_gym import (
    InputError,
    Scenario,
    WpmecEnv,
    WpmecVectorEnv,
    check_schedule,
    draw_instance,
    load_instance,
    load_scenario,
)
from wpmec_gym.model.limits import FORCING_DROPS, LIMITS
from wpmec_oracles import OptimalityGap, RegretReward, evaluate, schedule_actions, solve

CASES = [*json.loads((REFERENCE / "limits/expected.json").read_text())]
CHOICES = {
    "max_beam_power": [0.01, 1.5],
    "battery_capacity": [0.0, 1e-5],
    "max_cpu_frequency": [1e5, 12e6],
    "max_transmit_power": [1e-7, 8e-5],
    "server_max_frequency": [1e6, 3e8],
    "harvest_saturation": [1e-6, 5e-4],
    "task_deadline": [1, 2, 3, 40],
    "drop_cost": [1e-8, 2e-5, 1e-2],
}


@st.composite
def limited_settings(draw):
    limits = {name: draw(st.sampled_from([None, *values])) for name, values in CHOICES.items()}
    if limits["drop_cost"] is None and any(limits[name] for name in FORCING_DROPS):
        limits["drop_cost"] = 2e-5
    sizes = {name: draw(st.integers(1, 6)) for name in ("num_users", "num_antennas", "num_slots")}
    return limits | sizes | {"scenario": "overload", "last_slot_arrivals": draw(st.booleans())}


@given(limited_settings(), st.integers(0, 10**6), st.sampled_from([0, 1, "physical"]))
def test_any_actions_give_a_feasible_schedule_that_costs_at_least_the_bound(settings, seed, kind):
    rng, values = np.random.default_rng(seed), [-5.0, 0.0, 1e-300, 1e-5, 1.0, 3e4, 1e12, 1e300]
    if kind == "physical":
        env = WpmecEnv(**settings, action_mode="physical", observation_mode="physical", version=1)
        draw = lambda _: {key: rng.choice(values, space.shape) for key, space in env.action_space.items()}  # noqa: E731
    else:
        env = WpmecEnv(**settings, version=kind)
        draw = lambda _: rng.uniform(-1.5, 1.5, env.action_space.shape)  # noqa: E731
    observations, rewards, infos = rollout(env, draw, seed=seed)
    check = check_schedule(env.instance, env.schedule, tolerance=1e-9)
    assert check.violations == ()
    assert np.isfinite(rewards).all()
    assert all(observation in env.observation_space for observation in observations)
    assert sum(info.get("cost", info["energy"]) for info in infos) == near(check.cost, 1e-9)
    assert check.cost >= solve(env.instance).lower_bound


@given(limited_settings(), st.integers(0, 10**6), st.sampled_from([0, 1]))
def test_vector_and_single_episodes_are_equal_to_the_bit(settings, seed, version):
    envs, env = WpmecVectorEnv(10, **settings, version=version), WpmecEnv(**settings, version=version)
    actions = np.random.default_rng(seed).uniform(-1, 1, (settings["num_slots"], *envs.action_space.shape))
    envs.reset(seed=seed)
    steps = [envs.step(action) for action in actions]
    for row in (0, 9):
        observations, rewards, _ = rollout(env, actions[:, row].__getitem__, seed=seed + row)
        assert np.array_equal(observations[1:], [step[0][row] for step in steps])
        assert rewards == [step[1][row] for step in steps]


@pytest.mark.parametrize("name", [*CASES, "sensor-1", "sensor-2", "overload-1"])
def test_the_oracles_schedule_replays(name):
    drawn = name not in CASES
    instance = draw_instance(name[:-2], int(name[-1])) if drawn else load_instance(REFERENCE / f"limits/{name}.npz")
    solution = solve(instance)
    env = OptimalityGap(WpmecEnv(instance=instance, action_mode="physical"))
    infos = rollout(env, schedule_actions(instance, solution.schedule).__getitem__)[2]
    assert -1e-6 < infos[-1]["gap"] < 1e-4
    assert infos[-1]["optimal_cost"] == solution.cost


def idle(users=6):
    return dict.fromkeys(["local_bits", "offload_bits", "beam_power"], np.zeros(users)) | {"server_bits": 0.0}


def test_bits_age_in_the_observation_and_are_dropped_at_their_deadline():
    env = gym.make("wpmec/Sensor-v1", action_mode="physical", observation_mode="physical")
    observations, _, infos = rollout(env, lambda _: idle(), seed=0)
    arrivals = env.unwrapped.instance.arrivals
    assert observations[1]["due"] == pytest.approx(np.array([0 * arrivals[0], *arrivals[:2]]))
    assert observations[5]["due"] == pytest.approx(arrivals[3:6])
    assert [info["dropped_bits"] for info in infos[:4]] == near([0, 0, *arrivals[:2].sum(axis=1)], 1e-12)
    assert sum(info["cost"] for info in infos) == near(2e-5 * arrivals.sum(), 1e-12)


def test_the_default_observation_shows_the_charge_and_the_bits_due():
    env = WpmecEnv("sensor", version=1)
    env.reset(seed=0)
    blocks = [env.step(np.full(19, 0.9))[0] for _ in range(2)][-1][:66].reshape(11, 6)
    assert env.state.battery.any()
    assert blocks[7] == pytest.approx(env.state.battery / 10e-6)
    assert blocks[8:] == pytest.approx(np.log1p(env.state.due / 5e4))


def test_info_names_what_was_cut():
    env = WpmecEnv("sensor", action_mode="physical", max_beam_power=0.05, max_transmit_power=1e-6)
    env.reset(seed=0)
    info = env.step(idle() | {"local_bits": env.state.queue / 2, "offload_bits": env.state.queue / 2})[4]
    assert {"cpu_capped", "radio_capped", "beam_capped", "work_cut"} <= set(info["corrected"])
    assert info["beam_energy"] == near(0.005, 1e-12)
    env = WpmecEnv("sensor", action_mode="physical", max_beam_power=None)
    env.reset(seed=0)
    assert "battery_full" in env.step(idle() | {"beam_power": np.full(6, 2e-4)})[4]["corrected"]
    assert env.state.battery.max() == 10e-6


@pytest.mark.parametrize("scenario", ["sensor", "overload"])
def test_default_actions_respect_the_caps(scenario):
    env, rng = WpmecEnv(scenario, version=1), np.random.default_rng(0)
    corrected = np.any([info["corrected"] for info in rollout(env, lambda _: rng.uniform(-1, 1, 19), seed=0)[2]], 0)
    assert set(np.array(env.corrections)[corrected]) <= {"beam_raised", "beam_capped", "work_cut", "battery_full"}


@pytest.mark.parametrize("agent", ["zero", "myopic"])
def test_limits_that_never_bind_change_no_score(agent):
    slack = dict.fromkeys(LIMITS, 1e18) | {"drop_cost": 1e3, "task_deadline": None}
    free, limited = (evaluate(load_agent(agent), "drain", 3, **limits) for limits in ({}, slack))
    assert limited.costs == near(free.costs, 1e-5)
    assert limited.optimal_costs == near(free.optimal_costs, 2e-6)


def test_a_report_and_the_regret_count_the_drops():
    report = evaluate(load_agent("zero"), "overload", 5)
    assert report.cost == near(report.energy + 2e-5 * report.dropped_bits, 1e-12)
    assert report.gap == near(report.cost / report.optimal_cost - 1, 1e-12)
    assert 0 < report.optimal_dropped_share < report.dropped_share < 1
    env = RegretReward(gym.make("wpmec/Sensor-v1"))
    _, rewards, infos = rollout(env, lambda _: np.zeros(19), seed=0)
    ratio = sum(info["cost"] for info in infos) / solve(env.unwrapped.instance).cost
    assert sum(rewards) == pytest.approx(-np.log(ratio), abs=2e-3)
    assert max(rewards) < 2e-3


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"battery_capacity": -1}, "battery_capacity"),
        ({"battery_capacity": [1, 2]}, "battery_capacity has shape"),
        ({"max_beam_powr": 1}, "did you mean 'max_beam_power'"),
        ({"max_beam_power": 1}, "max_beam_power can force.*drop_cost"),
        ({"max_beam_power": [1] * 6, "drop_cost": 1}, "max_beam_power"),
        ({"task_deadline": 1.5}, "task_deadline"),
        ({"task_deadline": True}, "task_deadline"),
        ({"drop_cost": "much"}, "drop_cost"),
    ],
)
def test_a_bad_limit_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        gym.make("wpmec/Paper-v1", **fields)


def test_a_scenario_file_sets_and_lifts_limits(tmp_path):
    (path := tmp_path / "a.toml").write_text(
        'base = "sensor"\nnum_users = 2\nbattery_capacity = inf\nmax_cpu_frequency = [1e6, inf]'
    )
    scenario = load_scenario(path)
    assert (scenario.battery_capacity, scenario.max_cpu_frequency) == (None, (1e6, np.inf))
    assert Scenario(**json.loads(json.dumps(scenario.model_dump(mode="json")))) == scenario
    assert scenario.system().max_local_bits.tolist() == [1e3, np.inf]

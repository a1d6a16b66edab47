"""The environment under time sharing, circuit power and users' own drop costs."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from support import near, rollout
from wpmec_gym import InputError, Scenario, WpmecEnv, WpmecVectorEnv, check_schedule, load_scenario
from wpmec_gym.environments import PhysicalAction
from wpmec_gym.environments.kernels.box_v1 import efficient_snr
from wpmec_gym.model import FORCING_DROPS, follow_schedule

CHOICES = {
    "max_beam_power": [0.01, 3.0],
    "battery_capacity": [0.0, 1e-5],
    "max_cpu_frequency": [1e5, 12e6],
    "max_transmit_power": [1e-7, 5e-4],
    "harvest_saturation": [1e-6, 1e-3],
    "task_deadline": [1, 3],
    "circuit_power": [2e-5, 1e-2],
    "drop_cost": [1e-8, 2e-5],
}
NO_LIMITS = dict.fromkeys([*CHOICES, "server_max_frequency"]) | {"half_duplex": False}


@st.composite
def shared_settings(draw):
    fields = {name: draw(st.sampled_from([None, *values])) for name, values in CHOICES.items()}
    fields |= {name: draw(st.integers(1, 5)) for name in ("num_users", "num_antennas", "num_slots")}
    fields["half_duplex"] = bool(fields["max_beam_power"]) and draw(st.booleans())
    if fields["drop_cost"] is None and any(fields.get(name) for name in FORCING_DROPS):
        fields["drop_cost"] = 2e-5 * np.arange(1, fields["num_users"] + 1)
    switches = {name: draw(st.booleans()) for name in ("tdma", "last_slot_arrivals")}
    return NO_LIMITS | fields | switches | {"scenario": "tdma", "burst_stop_probability": 0.2}


def any_action(env, rng, kind):
    if kind in (0, 1):
        return rng.uniform(-1.5, 1.5, env.action_space.shape) * (rng.random() < 0.8)
    values = [-5.0, 0.0, 1e-300, 1e-12, 1e-5, 0.02, 1.0, 1e3, 3e4, 1e12, 1e300]
    keys = [key for key in env.action_space if kind == "timed" or key != "offload_time"]
    return {key: rng.choice(values, env.action_space[key].shape) for key in keys}


def make(make_env, fields, kind):
    return make_env(**fields, version=int(kind != 0), action_mode="default" if kind in (0, 1) else "physical")


@settings(max_examples=200)
@given(shared_settings(), st.integers(0, 10**6), st.sampled_from([0, 1, "physical", "timed"]))
def test_any_actions_give_a_feasible_schedule_whose_cost_the_infos_add_up_to(fields, seed, kind):
    env, rng, batteries = make(WpmecEnv, fields, kind), np.random.default_rng(seed), []

    def policy(_):
        batteries.append(env.state.battery)
        return any_action(env, rng, kind)

    observations, rewards, infos = rollout(env, policy, seed=seed)
    check, path = check_schedule(env.instance, env.schedule, 1e-9), follow_schedule(env.instance, env.schedule)
    assert check.violations == ()
    assert np.isfinite(rewards).all()
    assert all(observation in env.observation_space for observation in observations)
    assert sum(info.get("cost", info["energy"]) for info in infos) == near(check.cost, 1e-9)
    assert np.allclose(np.array(batteries)[1:], path.battery[:-1], 1e-9, 1e-9 * path.harvested.max())


@pytest.mark.parametrize("kind", [0, 1, "physical", "timed"])
def test_vector_and_single_episodes_are_equal_to_the_bit(kind):
    fields, rng = {"scenario": "tdma", "num_slots": 4, "drop_cost": np.arange(1, 7) * 1e-5}, np.random.default_rng(0)
    envs, env = make(WpmecVectorEnv, fields | {"num_envs": 10}, kind), make(WpmecEnv, fields, kind)
    envs.reset(seed=0), env.reset(seed=9)
    for _ in range(4):
        action = any_action(envs, rng, kind)
        observations, rewards, *_, infos = envs.step(action)
        observation, reward, *_, info = env.step(action[9] if kind in (0, 1) else {k: action[k][9] for k in action})
        assert np.array_equal(observation, observations[9])
        assert (reward, info["cost"]) == (rewards[9], infos["cost"][9])
    assert env.schedule == envs.schedules[9]


def first_slot(action, **fields):
    """The instance, the first slot's info, and its row of each of the schedule's arrays."""
    env = WpmecEnv("tdma", version=1, action_mode="physical", num_slots=2, min_arrival_bits=8e4, **fields)
    idle = dict.fromkeys(["local_bits", "offload_bits", "beam_power"], np.zeros(6)) | {"server_bits": 0.0}
    info = rollout(env, lambda slot: idle if slot else idle | action, seed=0)[2][0]
    info["corrected"] = set(np.array(env.corrections)[info["corrected"]])
    return env.instance, info, {name: array[0] for name, array in env.schedule.fields().items()}


def test_given_times_are_kept_or_scaled_into_the_slot():
    bits, times = np.array([0, 1, 1, 1, 1, 1]) * 1e4, np.arange(1, 7) * 3e-3
    _, info, slot = first_slot({"offload_bits": bits, "offload_time": times})
    assert slot["offload_time"] == near([0, *times[1:]], 1e-12)
    assert info["corrected"] == {"beam_raised"}
    _, info, slot = first_slot({"offload_bits": bits, "offload_time": 4 * times}, half_duplex=False)
    assert slot["offload_time"][1:] == near(0.1 * times[1:] / times.sum(), 1e-12)
    assert "time_exceeded" in info["corrected"]


def test_the_rule_fills_the_slot_with_time_of_equal_worth():
    bits = np.arange(1, 7) * 1e4
    instance, _, slot = first_slot({"offload_bits": bits}, **NO_LIMITS | {"circuit_power": 2e-5})
    energy = [
        instance.system.user_energy(0, bits, instance.uplink_gain[0], slot["offload_time"] + s) for s in (0, 1e-7)
    ]
    worth = (energy[0] - energy[1]) / (np.abs(instance.downlink[0]) ** 2).sum(axis=1)
    assert slot["offload_time"].sum() == near(0.1, 1e-12)
    assert worth == near(np.full(6, worth.mean()), 0.04)


def test_with_circuits_alone_each_user_sends_for_the_time_that_costs_it_least():
    bits = np.arange(1, 7) * 1e4
    instance, _, slot = first_slot({"offload_bits": bits}, **NO_LIMITS | {"circuit_power": 2e-5, "tdma": False})
    times = np.array([slot["offload_time"], *np.geomspace(1e-3, 0.1, 2000)[:, None] * np.ones(6)])
    energy = instance.system.user_energy(0, bits, instance.uplink_gain[0], times)
    assert energy[0] == near(energy.min(axis=0), 1e-3)


@pytest.mark.parametrize("tdma", [True, False])
def test_under_half_duplex_the_rule_leaves_the_beam_the_time_that_it_needs(tdma):
    action = {"offload_bits": np.full(6, 2.5e4), "beam_power": np.full(6, 2e-5)}
    _, info, slot = first_slot(action, tdma=tdma, harvest_saturation=None, circuit_power=None)
    sending = slot["offload_time"].sum() if tdma else slot["offload_time"].max()
    assert slot["offload_bits"] == near(action["offload_bits"], 1e-12)
    assert 0.85 < info["beam_energy"] / 3.0 / (0.1 - sending) < 1


def test_a_slot_that_is_too_short_puts_off_bits_and_says_so():
    _, info, slot = first_slot({"offload_bits": np.full(6, 8e4)})
    assert "time_exceeded" in info["corrected"]
    assert 1.5e5 < slot["offload_bits"].sum() < 4e5


def test_the_efficient_snr_solves_its_equation():
    exponent = np.geomspace(1e-3, 55, 200)
    worth = exponent * np.exp(exponent) - np.expm1(exponent)
    assert [efficient_snr.py_func(one) for one in worth] == near(np.expm1(exponent), 0.05)


def test_only_time_sharing_has_an_offload_time():
    plain, shared = (gym.make(f"wpmec/{name}-v1", action_mode="physical").unwrapped for name in ("Sensor", "Tdma"))
    assert set(shared.action_space) - set(plain.action_space) == {"offload_time"}
    assert shared.corrections == (*plain.corrections, "time_exceeded")
    plain.reset(), shared.reset()
    with pytest.raises(InputError, match="offload_time needs time sharing"):
        plain.step(shared.action_space.sample())
    with pytest.raises(InputError, match=r"offload_time\[0\] is nan"):
        shared.step(shared.action_space.sample() | {"offload_time": np.full(6, np.nan)})


@pytest.mark.parametrize("scenario", ["sensor", "tdma"])
def test_a_wrapper_can_play_a_physical_action_on_the_box(scenario):
    boxed, physical, plain = (WpmecEnv(scenario, action_mode=mode) for mode in ("default", "physical", "default"))
    action = {key: 1e4 * value for key, value in physical.action_space.sample().items()}
    for env in (boxed, physical, plain):
        env.reset(seed=0)
    assert boxed.step(PhysicalAction(action))[1] == physical.step(action)[1]
    boxed.reset(seed=0)
    assert boxed.step(np.zeros(19))[1] == plain.step(np.zeros(19))[1]


def test_a_scenario_file_has_the_fields_and_stores_only_those_that_are_set(tmp_path):
    (path := tmp_path / "a.toml").write_text('base = "tdma"\nnum_users = 2\ntdma = false\ndrop_cost = [1e-5, 2e-5]')
    scenario = load_scenario(path)
    assert (scenario.tdma, scenario.half_duplex, scenario.drop_cost) == (False, True, (1e-5, 2e-5))
    assert Scenario(**scenario.model_dump(mode="json")) == scenario
    assert "tdma" not in scenario.model_dump()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"tdma": True, "shared_bandwidth": True}, "tdma.*shared_bandwidth"),
        ({"half_duplex": True}, "half_duplex needs max_beam_power"),
        ({"tdma": "yes"}, "tdma must be true or false"),
        ({"circuit_power": True}, "circuit_power must be a number"),
    ],
)
def test_what_cannot_be_posed_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        WpmecEnv("paper", **fields)

import numpy as np
import pytest

from support import EXPECTED, near, reference
from wpmec_agents import Mpc, Myopic, load_agent
from wpmec_agents.controllers.forecasts import fit_process
from wpmec_gym import WpmecEnv, check_schedule, draw_instance, load_scenario
from wpmec_oracles import evaluate, solve
from wpmec_oracles.playing.episodes import make_env, play


@pytest.mark.parametrize("name", ["paper-1", "drain-0", "shared_band-2"])
def test_the_myopic_agent_is_the_papers_scheme(name):
    assert evaluate(Myopic(), reference(name)).energy == near(EXPECTED[name]["schemes"]["myopic"], 1e-5)


@pytest.mark.parametrize("name", ["myopic", "lyapunov", "mpc", "tree-mpc", "neural"])
@pytest.mark.parametrize(
    "case",
    ["no_tasks", "one_user", "one_antenna", "one_slot", "two_slots", "idle_users", "tiny_tasks", "hard-4", "wide"],
)
def test_controllers_play_any_instance(name, case):
    instance = reference(case)
    agent = load_agent(name, instance)
    episode = play(agent, make_env(agent, instance=instance), instance, np.random.default_rng(0))
    assert check_schedule(instance, episode.schedule).feasible
    assert EXPECTED[case]["lower"] <= episode.energy < np.inf


@pytest.mark.parametrize("name", ["myopic", "lyapunov", "mpc", "tree-mpc", "ppo-v1", "sac-v1", "td3-v1"])
@pytest.mark.parametrize("case", ["sensor", "no_battery", "one_slot_deadline", "only_task_deadline", "cheap_drops"])
def test_agents_play_under_any_limits(name, case):
    instance = reference(f"limits/{case}")
    assert 0 <= evaluate(load_agent(name, instance), instance).gap < np.inf


def test_mpc_is_optimal_when_nothing_is_random():
    scenario = load_scenario("shared-band", min_arrival_bits=5e5, max_arrival_bits=5e5, rician_factor=1e24)
    assert evaluate(Mpc(), scenario, 1).gap < 1e-3
    assert evaluate(Mpc(window=2), scenario, 1).gap > 0.01


def test_the_stronger_controllers_beat_the_weaker_ones():
    names = ("myopic", "lyapunov", "mpc", "tree-mpc", "neural")
    report = {name: evaluate(load_agent(name, "shared-band"), "shared-band", 60, split="validation") for name in names}
    for better, worse in (("lyapunov", "myopic"), ("mpc", "myopic"), ("tree-mpc", "mpc"), ("neural", "mpc")):
        assert report[better].difference(report[worse])[1][1] < 0


def test_a_forecast_from_history_finds_the_process():
    env, history = WpmecEnv("bursty", num_slots=1500, num_users=24), []
    env.reset(seed=0)
    for _ in range(1500):
        history.append(env.state)
        env.step(np.zeros(env.action_space.shape))
    fitted, true = fit_process(history), env.statistics.process
    for name in ("correlation", "start_probability", "stop_probability", "mean_gain", "mean_arrivals", "max_bits"):
        assert np.mean(getattr(fitted, name)) == near(np.mean(getattr(true, name)), 0.08)


def test_lyapunov_offloads_no_more_than_has_a_finite_energy():
    instance = draw_instance(seed=0, num_slots=4, bandwidth=2e3, max_cpu_frequency=1e6, task_deadline=1, drop_cost=1.0)
    assert 0 <= evaluate(load_agent("lyapunov", instance), instance=instance).gap < np.inf


_SHARING = {
    "tdma": {"tdma": True},
    "half duplex": {"half_duplex": True, "max_beam_power": 3.0, "drop_cost": 2e-5},
    "circuits": {"circuit_power": [0.0, 2e-5, 1e-4]},
    "priorities": {"drop_cost": [1e-7, 2e-5, 1e-3], "task_deadline": 2, "max_beam_power": 0.3},
}


@pytest.mark.parametrize("name", ["zero", "myopic", "lyapunov", "mpc", "tree-mpc"])
@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize("case", _SHARING)
def test_controllers_play_each_field_of_time_sharing(name, limits, case):
    without = {} if limits else dict.fromkeys(load_scenario("sensor").system().limits())
    scenario = load_scenario("sensor", num_users=3, num_slots=5, **without | _SHARING[case])
    agent, instance = load_agent(name, scenario), draw_instance(scenario, seed=1)
    episode = play(agent, make_env(agent, scenario), instance, np.random.default_rng(0))
    assert check_schedule(instance, episode.schedule).feasible
    optimum = solve(instance)
    assert optimum.lower_bound <= episode.cost < 4 * optimum.cost


def test_mpc_is_optimal_under_time_sharing_when_nothing_is_random():
    steady = {"min_arrival_bits": 5e4, "max_arrival_bits": 5e4, "rician_factor": 1e24, "num_slots": 6}
    assert evaluate(Mpc(), load_scenario("tdma", **steady), 1).gap < 1e-3


def test_controllers_beat_zero_under_time_sharing():
    def score(name):
        return evaluate(load_agent(name), "tdma", 8, split="validation")

    zero = score("zero")
    for name in ("myopic", "lyapunov", "mpc"):
        assert score(name).difference(zero)[1][1] < 0

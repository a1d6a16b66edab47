import numpy as np
import pytest

from support import EXPECTED, changed, near, python, reference
from wpmec_agents import AGENTS, Mpc, Myopic, load_agent
from wpmec_agents.common.pretrained import LEARNED
from wpmec_agents.controllers.forecasts import fit_process
from wpmec_agents.registry import supported_scenarios
from wpmec_gym import InputError, WpmecEnv, check_schedule, draw_instance, load_scenario
from wpmec_oracles import evaluate
from wpmec_oracles.playing.episodes import make_env, play


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("replayed", [False, True])
@pytest.mark.parametrize("cut", [1, 6, 9])
def test_changing_the_future_leaves_earlier_decisions_alone(name, replayed, cut):
    instance, other = draw_instance("paper", 0), draw_instance("paper", 1, max_arrival_bits=1e7, distance=1)
    arrays = ("downlink", "uplink_gain", "arrivals")
    spliced = changed(
        instance, **{key: np.concatenate([getattr(instance, key)[:cut], getattr(other, key)[cut:]]) for key in arrays}
    )
    schedules = []
    for one in (instance, spliced):
        agent = load_agent(name, one if replayed else "paper")
        env = make_env(agent, instance=one) if replayed else make_env(agent, "paper")
        schedules.append(play(agent, env, one, np.random.default_rng(0)).schedule.fields())
    assert all(np.array_equal(schedules[0][key][:cut], schedules[1][key][:cut]) for key in schedules[0])
    assert not np.array_equal(schedules[0]["local_bits"][cut:], schedules[1]["local_bits"][cut:])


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


def test_ppo_has_learned_beside_the_untrained_network():
    for scenario, episodes in (("paper", 300), ("drain", 50), ("shared-band", 50), ("near-far", 100), ("sensor", 20)):
        trained, untrained = (
            evaluate(load_agent(name, scenario), scenario, episodes, split="validation") for name in ("ppo-v1", "zero")
        )
        assert trained.difference(untrained)[1][1] < 0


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


@pytest.mark.parametrize(("name", "scenario"), [(n, s) for n in LEARNED for s in supported_scenarios(n)])
def test_shipped_policies_were_trained_for_their_scenario(name, scenario):
    agent = load_agent(name, scenario)
    assert agent.scenario == load_scenario(scenario)
    assert (
        evaluate(agent, scenario, 4, split="validation").gap
        < evaluate(load_agent("random"), scenario, 4, split="validation").gap
    )


def test_shipped_policies_run_without_torch():
    code = (
        "import sys; sys.modules['torch'] = sys.modules['stable_baselines3'] = None;"
        "import wpmec_agents as a, wpmec_oracles as o;"
        "print(max(o.evaluate(a.load_agent(name), 'paper', 20).gap for name in ('ppo', 'sac', 'neural', 'ppo-v1')))"
    )
    assert 0 < float(python(code).stdout) < 3


def test_neural_serves_other_numbers_of_users_and_treats_them_alike():
    scenario = load_scenario("drain", num_users=9)
    agent = load_agent("neural", scenario)
    assert evaluate(agent, scenario, 20).gap < evaluate(Myopic(), scenario, 20).gap
    instance, order = draw_instance(scenario, 0), np.random.default_rng(0).permutation(9)
    shuffled = changed(
        instance, **{key: getattr(instance, key)[:, order] for key in ("downlink", "uplink_gain", "arrivals")}
    )
    first, second = (play(agent, make_env(agent, scenario), one, None).schedule for one in (instance, shuffled))
    assert first.offload_bits[:, order] == near(second.offload_bits, 1e-3)


def test_a_policy_says_why_it_does_not_fit():
    with pytest.raises(InputError, match="trained for 6 users, but the environment has 4"):
        evaluate(load_agent("ppo"), load_scenario("paper", num_users=4), 1)
    with pytest.raises(InputError, match="no sac policy ships for large"):
        load_agent("sac", "large")


@pytest.mark.parametrize(
    ("spec", "settings", "message"),
    [
        ("myopik", {}, "did you mean 'myopic'"),
        ("runs/nothing", {}, "does not exist"),
        ("no_such_module:agent", {}, "cannot import"),
        ("support:zero_agnet", {}, "did you mean 'zero_agent'"),
        ("mpc", {"windw": 3}, "did you mean 'window'"),
        ("myopic", {"window": 3}, "takes no settings"),
        ("wpmec_agents:Myopic", {"window": 3}, "do not fit"),
    ],
)
def test_a_bad_agent_is_named(spec, settings, message):
    with pytest.raises(InputError, match=message):
        load_agent(spec, **settings)


def test_lyapunov_offloads_no_more_than_has_a_finite_energy():
    instance = draw_instance(seed=0, num_slots=4, bandwidth=2e3, max_cpu_frequency=1e6, task_deadline=1, drop_cost=1.0)
    assert 0 <= evaluate(load_agent("lyapunov", instance), instance=instance).gap < np.inf

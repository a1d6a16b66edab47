"""The built-in agents, as ``load_agent`` gives them."""

import pickle

import numpy as np
import pytest

from support import changed, python, reference
from wpmec_agents import AGENTS, Mpc, borrowed_from, load_agent
from wpmec_agents.common.pretrained import LEARNED, SEEDS, SHARED_ALGORITHMS
from wpmec_gym import InputError, WpmecEnv, draw_instance, load_scenario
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


@pytest.mark.parametrize("method", SHARED_ALGORITHMS)
def test_shipped_methods_have_learned_beside_the_untrained_network(method):
    for scenario, episodes in (("paper", 300), ("drain", 50), ("shared-band", 50), ("near-far", 100), ("sensor", 20)):
        trained, untrained = (
            evaluate(load_agent(name, scenario), scenario, episodes, split="validation") for name in (method, "zero")
        )
        assert trained.difference(untrained)[1][1] < 0


@pytest.mark.parametrize(("name", "scenario"), [(n, s) for n in LEARNED for s in LEARNED[n]])
def test_shipped_policies_were_trained_for_their_scenario(name, scenario):
    agent = load_agent(name, scenario)
    assert agent.scenario == load_scenario(scenario)
    assert (
        evaluate(agent, scenario, 4, split="validation").gap
        < evaluate(load_agent("random"), scenario, 4, split="validation").gap
    )


@pytest.mark.parametrize("name", SHARED_ALGORITHMS)
def test_three_seeds_ship_and_the_name_alone_is_the_first(name):
    for scenario in LEARNED[name]:
        specs = (name, *(f"{name}@{seed}" for seed in SEEDS))
        observation, _ = WpmecEnv(scenario, version=1).reset(seed=0)
        alone, *runs = (load_agent(spec, scenario).predict(observation)[0].tobytes() for spec in specs)
        assert alone == runs[0]
        assert len(set(runs)) == 3
    with pytest.raises(InputError, match="0, 1"):
        load_agent(f"{name}@3")


def test_shipped_policies_run_without_torch():
    code = (
        "import sys; sys.modules['torch'] = sys.modules['stable_baselines3'] = None;"
        "import wpmec_agents as a, wpmec_oracles as o;"
        "print(max(o.evaluate(a.load_agent(name), 'paper', 20).gap for name in ('ppo', 'sac', 'neural', 'ppo-v1')))"
    )
    assert 0 < float(python(code).stdout) < 3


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


def test_borrowing_is_named():
    other = load_scenario("drain", distance=5.0)
    assert [borrowed_from(name, other) for name in ("neural", "mpc", "ppo", "myopic")] == [
        "general",
        "drain",
        "drain",
        None,
    ]
    assert [borrowed_from(name, "drain") for name in ("neural", "mpc", "ppo")] == [None] * 3
    assert borrowed_from("neural", reference("paper-1")) == "general"


def test_a_policy_is_not_borrowed_where_it_cannot_read_the_observations():
    with pytest.raises(InputError, match="no ppo policy ships for a battery_capacity or a task_deadline"):
        load_agent("ppo", load_scenario("drain", task_deadline=4))


@pytest.mark.filterwarnings("error:this .* agent was made for")
@pytest.mark.parametrize(
    ("name", "scenario"),
    [("neural", "shared-band"), ("mpc", "sensor"), ("lyapunov", "drain"), ("ppo-v1", "sensor"), ("ppo", "drain")],
)
def test_with_no_scenario_named_an_agent_takes_what_was_made_for_the_one_that_it_plays(name, scenario):
    agents = pickle.loads(pickle.dumps(load_agent(name))), load_agent(name, scenario), load_agent(name, "paper")
    unnamed, meant, other = (evaluate(agent, scenario, 1) for agent in agents)
    assert unnamed.cost == meant.cost != other.cost
    said = [[report.played[key] for key in ("agent", "weights", "borrowed")] for report in (unnamed, other)]
    assert said == [[name, scenario, False], [name, "paper", True]]
    assert evaluate(agents[0], "paper", 1, distance=5).played["borrowed"]


def test_settings_outlast_the_choice_of_a_tuning():
    chosen = load_agent("mpc", window=None).model_copy(update={"gain_factor": 2.0}).for_scenario("overload")
    tuned = load_agent("mpc", "overload")
    assert (tuned.window, tuned) == (12, Mpc(**tuned.model_dump()))
    assert chosen.model_dump() == tuned.model_dump() | {"window": None, "gain_factor": 2.0}


def test_called_directly_it_has_papers_weights_and_says_so_if_told_of_another_scenario():
    agent, env = load_agent("ppo-v1"), WpmecEnv("drain", version=1)
    evaluate(agent, "drain", 1)
    observation = env.reset(seed=0)[0]
    assert np.array_equal(agent.predict(observation)[0], load_agent("ppo-v1", "paper").predict(observation)[0])
    with pytest.warns(UserWarning, match=r'load_agent\("ppo-v1", scenario\)'):
        agent.begin(env.statistics, None)


@pytest.mark.parametrize("name", ["lyapunov", "mpc", "tree-mpc", "neural"])
def test_agents_beat_myopic_where_each_episode_draws_its_distances(name):
    fields = {"randomize": {"distance": (3, 6)}, "split": "validation"}
    ours, myopic = (evaluate(load_agent(one), "shared-band", 12, **fields) for one in (name, "myopic"))
    assert ours.played["borrowed"]
    assert ours.cost < myopic.cost

import json
import pickle
import shutil

import numpy as np
import pytest

from support import ROOT, changed, near
from wpmec_agents import Myopic, load_agent, load_policy, train
from wpmec_agents.common.pretrained import SHIPPED
from wpmec_agents.neural.batch_play import play_episodes
from wpmec_agents.neural.training.generator import draw_scenario, draw_shape
from wpmec_gym import InputError, WpmecVectorEnv, draw_instance, load_scenario
from wpmec_oracles import evaluate
from wpmec_oracles.playing.episodes import make_env, play

FIRST_FORMAT = ROOT / "tests/data/format-1/neural"


def rare_tasks(rng, slots, users):
    return (rng.random((slots, users)) < 0.03) * rng.lognormal(np.log(1e6), 1.0, (slots, users))


@pytest.mark.parametrize("base", ["paper", "drain"])
def test_rare_tasks_of_log_normal_size_do_not_ruin_it(base):
    scenario = load_scenario(base, arrival_model=rare_tasks)
    ours, myopic = (evaluate(agent, scenario, 40, jobs=1) for agent in (load_agent("neural", scenario), Myopic()))
    assert ours.energy < 1.05 * myopic.energy


@pytest.mark.parametrize("seed", range(9))
def test_the_general_policy_keeps_up_with_myopic_on_new_scenarios(seed):
    rng = np.random.default_rng([7, seed])
    scenario = draw_scenario(rng, draw_shape(rng, shares_time=seed >= 6))
    ours, myopic = (evaluate(agent, scenario, 8, jobs=1) for agent in (load_agent("neural", scenario), Myopic()))
    assert 1 + ours.gap < 1.5 * (1 + myopic.gap)


@pytest.mark.parametrize(("scenario", "episodes"), [("sensor", 30), ("overload", 8), ("tdma", 30)])
def test_it_beats_mpc_under_hardware_limits(scenario, episodes):
    ours, mpc = (
        evaluate(load_agent(name, scenario), scenario, episodes, split="validation", jobs=1)
        for name in ("neural", "mpc")
    )
    assert ours.difference(mpc)[1][1] < 0


@pytest.mark.parametrize("scenario", ["drain", "sensor"])
def test_a_batch_costs_what_its_episodes_cost_one_by_one_also_where_one_fades(scenario):
    policy, instances = load_agent("neural", scenario), [draw_instance(scenario, seed) for seed in range(3)]
    fade = np.where(np.arange(len(instances[1].arrivals)) < 4, 1, 0.1)[:, None, None]
    instances[1] = changed(instances[1], downlink=instances[1].downlink * fade)
    env = make_env(policy, scenario)
    alone = [play(policy, env, instance, None).cost for instance in instances]
    episodes = [np.array([getattr(one, key) for one in instances]) for key in ("downlink", "uplink_gain", "arrivals")]
    assert play_episodes(pickle.loads(pickle.dumps(policy)), env.statistics, episodes).tolist() == near(alone, 1e-3)


def test_a_batch_in_different_slots_is_refused():
    envs = WpmecVectorEnv(2, "drain", action_mode="physical", observation_mode="physical")
    policy = load_agent("neural", "drain")
    policy.begin(envs.statistics)
    envs.step(policy.act_on_batch(envs.reset(seed=0)[0]))
    with pytest.raises(InputError, match="same slot"):
        policy.act_on_batch(envs.reset(options={"reset_mask": np.array([True, False])})[0])


@pytest.mark.parametrize(("start", "version"), [(SHIPPED / "neural-general", 2), (FIRST_FORMAT, 1)])
def test_fine_tuning_begins_with_the_given_policy_and_keeps_its_format(tmp_path, start, version):
    train("neural", load_scenario("drain", num_slots=3), tmp_path, 30, start=start, batch_slots=30)
    before, after = (load_policy(folder).weights["pass0.mix.weight"] for folder in (start, tmp_path))
    assert 0 < np.abs(after - before).max() < 0.01
    description = json.loads((tmp_path / "policy.json").read_text())
    assert (description["format_version"], description["start"]["policy"]) == (version, str(start))


@pytest.mark.parametrize(
    ("algorithm", "start", "settings", "message"),
    [
        ("ppo", "general", {}, "only neural and the -v1 algorithms can start"),
        ("neural", "mpc", {}, "must be general, neural or a run's folder, got mpc"),
        ("neural", SHIPPED / "ppo-paper", {}, "is not a neural policy"),
        ("neural", FIRST_FORMAT, {}, "has format 1, which knows no max_beam_power"),
        ("neural", "general", {"width": 8}, "width is 8, but general has 64"),
    ],
)
def test_a_bad_start_is_refused_before_the_folder_is_made(tmp_path, algorithm, start, settings, message):
    with pytest.raises(InputError, match=message):
        train(algorithm, "sensor", tmp_path / "run", 10, start=start, **settings)
    assert not (tmp_path / "run").exists()


def test_a_run_that_was_interrupted_in_format_1_resumes_in_it(tmp_path):
    shutil.copytree(ROOT / "tests/data/format-1/interrupted-run", tmp_path / "run")
    stored = json.loads((tmp_path / "run/settings.json").read_text())
    result = train(
        "neural", load_scenario("drain", num_slots=3), tmp_path / "run", stored["steps"], **stored["settings"]
    )
    assert 0 < result.resumed_from < result.steps
    assert json.loads((tmp_path / "run/policy.json").read_text())["format_version"] == 1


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

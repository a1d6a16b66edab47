"""What users stored with format 2 still opens and means the same. Never regenerate these samples."""

import json
import shutil
from dataclasses import replace

import minari
import numpy as np
import pytest
import stable_baselines3

from support import ROOT, near, rollout
from wpmec_agents import load_policy, train
from wpmec_agents.sb3 import SharedPpoPolicy, export_policy
from wpmec_bench import verify_entry
from wpmec_bench.leaderboard.suite import Suite, load_suite
from wpmec_gym import check_schedule, draw_instance, load_instance, load_schedule
from wpmec_oracles import evaluate, solve

STORED = ROOT / "tests/data/format-2"
SCENARIO = STORED / "scenario.toml"


def read(name):
    return json.loads((STORED / name).read_text())


def test_a_scenario_with_limits_draws_the_stored_instance():
    drawn, stored = draw_instance(SCENARIO, seed=0).fields(), load_instance(STORED / "dropping.npz").fields()
    assert drawn.keys() == stored.keys()
    for name, value in stored.items():
        np.testing.assert_allclose(drawn[name], value, 1e-12, err_msg=name)


@pytest.mark.parametrize("name", ["schedule.npz", "schedule.csv", "schedule.mat", "schedule-v73.mat"])
def test_a_schedule_that_drops_bits_costs_the_same(name):
    check = check_schedule(load_instance(STORED / "dropping.npz"), load_schedule(STORED / name))
    assert (check.feasible, check.cost, check.dropped_bits) == (True, near(6.401487627, 1e-6), near(213239.68, 1e-6))


def test_a_shared_policy_gives_the_stored_report():
    assert evaluate(load_policy(STORED / "ppo-v1"), SCENARIO, 2).costs.tolist() == near(
        read("ppo-v1/report.json")["costs"], 1e-6
    )


@pytest.mark.parametrize("algorithm", ["ppo-v1", "sac-v1", "neural"])
def test_an_interrupted_run_resumes(tmp_path, algorithm):
    shutil.copytree(STORED / f"interrupted-{algorithm}", tmp_path / "run")
    stored = read(f"interrupted-{algorithm}/settings.json")
    result = train(algorithm, SCENARIO, tmp_path / "run", stored["steps"], **stored["settings"])
    assert result.resumed_from == result.steps / 2


@pytest.mark.parametrize("algorithm", ["PPO", "SAC", "TD3"])
def test_an_sb3_model_with_a_shared_policy_acts_the_same(algorithm):
    model = getattr(stable_baselines3, algorithm).load(STORED / f"sb3/{algorithm.lower()}.zip")
    stored = read("sb3/actions.json")
    for agent in (model, export_policy(model)):
        action = agent.predict(np.array(stored["observation"], np.float32), deterministic=True)[0]
        np.testing.assert_allclose(action, stored[algorithm], atol=1e-5)


def test_a_shared_policy_saved_without_its_model_acts_the_same():
    policy, stored = SharedPpoPolicy.load(STORED / "sb3/ppo-policy.pth"), read("sb3/actions.json")
    action = policy.predict(np.array(stored["observation"], np.float32), deterministic=True)[0]
    np.testing.assert_allclose(action, stored["PPO"], atol=1e-5)


def test_an_entry_of_suite_2_and_its_decisions_verify():
    whole = load_suite(2).tracks["sensor"]
    track = replace(whole, optimum=whole.optimum[:2], lower_bound=whole.lower_bound[:2])
    findings = verify_entry(STORED / "sample.entry.json", suite=Suite(2, {"sensor": track}))
    assert [finding.check for finding in findings if finding.passed][-3:] == ["bound", "floor", "replay"]


def test_a_dataset_with_limits_replays(monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(STORED / "datasets"))
    dataset = minari.load_dataset("limited-v0")
    env, (episode,), (facts,) = dataset.recover_environment(), dataset, dataset.storage.get_episode_metadata([0])
    observations, rewards, _ = rollout(env, episode.actions.__getitem__, seed=facts["seed"])
    np.testing.assert_allclose(observations, episode.observations, atol=1e-5)
    np.testing.assert_allclose(rewards, episode.rewards, 1e-6)
    assert solve(env.unwrapped.instance).cost == near(facts["optimal_cost"], 1e-6)

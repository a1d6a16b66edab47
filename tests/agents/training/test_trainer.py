import json
import signal
import subprocess
import time

import numpy as np
import pytest

from support import COMMAND, wpmec_json, zero_agent
from wpmec_agents import Myopic, load_policy, train
from wpmec_agents.actor_critic.policies import MlpPolicy
from wpmec_agents.common.checkpoints import checkpoint_arrays, restore
from wpmec_agents.training.settings import make_settings
from wpmec_agents.training.trainer import make_learner
from wpmec_gym import InputError, WpmecError, load_scenario
from wpmec_oracles import evaluate

SMALL = {"ppo": {"num_envs": 16, "batch_size": 80}, "sac": {"num_envs": 16}, "neural": {"batch_slots": 160}}
SMALL |= {"ppo-v1": {"rollout_steps": 160}, "sac-v1": {"num_envs": 16}, "td3-v1": {"num_envs": 16}}


def learner(algorithm, seed=0):
    return make_learner(algorithm, load_scenario("drain"), make_settings(algorithm, SMALL[algorithm]), 1000, seed, 0)


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_the_numpy_policy_matches_sb3s_predict(algorithm):
    trained = learner(algorithm)
    trained.learn(640, lambda _: None)
    observations = np.random.default_rng(0).normal(0, 3, (200, 59)).astype(np.float32)
    theirs = trained.model.predict(observations, deterministic=True)[0]
    assert theirs.std() > 1e-3
    assert MlpPolicy(algorithm, trained.policy_arrays()).predict(observations)[0] == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize("algorithm", SMALL)
def test_a_checkpoint_restores_weights_and_optimisers(algorithm):
    trained, fresh = learner(algorithm), learner(algorithm, seed=1)
    trained.learn(320, lambda _: None)
    saved = checkpoint_arrays(trained)
    restore(fresh, saved)
    assert any(name.startswith("optimizer") for name in saved)
    assert all(np.array_equal(checkpoint_arrays(fresh)[name], values) for name, values in saved.items())


@pytest.mark.parametrize("algorithm", ["sac-v1", "td3-v1"])
def test_off_policy_agents_learn_from_the_regret(tmp_path, algorithm):
    train(algorithm, "drain", tmp_path, 10_000)
    agents = load_policy(tmp_path), zero_agent
    learned, untrained = (evaluate(agent, "drain", 100, split="validation").gap for agent in agents)
    assert learned < 0.9 * untrained


@pytest.mark.parametrize(("algorithm", "steps", "share"), [("ppo-v1", 80_000, 0.95), ("neural", 60_000, 0.6)])
def test_learning_really_happens(tmp_path, algorithm, steps, share):
    train(algorithm, "shared-band", tmp_path, steps, tensorboard=True)
    agents = load_policy(tmp_path), zero_agent, Myopic()
    learned, untrained, myopic = (evaluate(agent, "shared-band", 200, split="validation").gap for agent in agents)
    assert learned < min(share * untrained, myopic / 2)
    assert len((tmp_path / "curve.csv").read_text().splitlines()) == 11
    assert list(tmp_path.glob("tensorboard/events*"))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_training_resumes_and_never_overwrites(tmp_path, stop):
    arguments = ["train", "ppo", "--scenario", "drain", "--steps", "100000", "--out", str(tmp_path)]
    interruptible = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        [*COMMAND, *arguments], stderr=subprocess.PIPE, text=True, preexec_fn=interruptible
    ) as process:
        while not (tmp_path / "checkpoint.npz").exists():
            assert process.poll() is None
            time.sleep(0.02)
        with pytest.raises(InputError, match="another process"):
            train("ppo", "drain", tmp_path, 100_000)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    first_row = (tmp_path / "curve.csv").read_text().splitlines()[1]
    with pytest.raises(InputError, match="seed = 0, not 1"):
        train("ppo", "drain", tmp_path, 100_000, seed=1)
    result = wpmec_json(*arguments)
    assert 0 < result["resumed_from"] < 100_000 <= result["steps"]
    assert (tmp_path / "curve.csv").read_text().splitlines()[1] == first_row
    assert json.loads((tmp_path / "settings.json").read_text())["command"].startswith("wpmec train ppo")
    with pytest.raises(InputError, match="finished run"):
        train("ppo", "drain", tmp_path, 100_000)


def test_diverging_is_named(tmp_path):
    with pytest.raises(WpmecError, match="diverged"):
        train("ppo", "drain", tmp_path, 200, num_envs=2, batch_size=20, learning_rate=1e6)


def test_a_size_that_cannot_fit_is_refused_before_the_folder_is_made(tmp_path):
    with pytest.raises(InputError, match="width"):
        train("ppo", "drain", tmp_path / "run", width=100_000)
    assert not (tmp_path / "run").exists()


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        train("ppo", "drain", tmp_path, 10)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_damaged_policy_is_named(tmp_path):
    train("neural", "drain", tmp_path, 10, batch_slots=10)
    arrays = dict(np.load(tmp_path / "policy.npz"))
    np.savez(tmp_path / "policy.npz", **arrays | {"pass1.mix.bias": np.zeros(3)})
    with pytest.raises(InputError, match=r"pass1\.mix\.bias"):
        load_policy(tmp_path)
    (tmp_path / "policy.json").write_text('{"format_version": 9}')
    with pytest.raises(InputError, match="upgrade"):
        load_policy(tmp_path)


@pytest.mark.parametrize("algorithm", ["ppo-v1", "neural"])
def test_a_policy_keeps_the_ranges_that_it_was_trained_on(tmp_path, algorithm):
    scenario = load_scenario("drain", num_users=2, num_slots=40, randomize={"distance": (2, 8)})
    train(algorithm, scenario, tmp_path, 1, **SMALL[algorithm])
    assert load_policy(tmp_path).scenario == scenario
    assert json.loads((tmp_path / "policy.json").read_text())["format_version"] == 3

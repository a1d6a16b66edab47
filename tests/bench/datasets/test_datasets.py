import json
import shutil
import signal
import subprocess
import sys

import gymnasium as gym
import minari
import numpy as np
import pytest
from typer.testing import CliRunner

from support import ROOT, near, rollout
from wpmec_agents import load_agent
from wpmec_bench import write_dataset
from wpmec_bench.cli import app
from wpmec_gym import InputError, WpmecError, draw_instance, load_scenario
from wpmec_oracles import evaluate, solve

ID = "wpmec/test-v0"


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    return tmp_path / "minari"


def replayed(dataset_id=ID):
    """Check that the recovered environment gives all that is stored. Returns the episodes' metadata."""
    dataset = minari.load_dataset(dataset_id)
    env, metadata = dataset.recover_environment(), list(dataset.storage.get_episode_metadata(dataset.episode_indices))
    for episode, facts in zip(dataset, metadata, strict=True):
        first = env.reset(seed=facts["seed"])[1]
        observations, rewards, infos = rollout(env, episode.actions.__getitem__, seed=facts["seed"])
        assert all(action in dataset.action_space for action in episode.actions)
        np.testing.assert_array_equal(episode.observations, observations)
        np.testing.assert_array_equal(episode.rewards, rewards)
        np.testing.assert_equal(episode.infos, {key: np.array([i[key] for i in [first, *infos]]) for key in first})
        assert episode.terminations.tolist() == [False] * (len(rewards) - 1) + [True]
        assert not episode.truncations.any()
        assert facts["cost"] == near(episode.infos["cost"].sum(), 1e-12)
        assert facts["optimal_cost"] == near(solve(env.unwrapped.instance).cost, 1e-9)
        assert facts["lower_bound"] <= min(facts["optimal_cost"], facts["cost"])
    return metadata


def total(metadata, key="cost"):
    return sum(facts[key] for facts in metadata)


@pytest.mark.parametrize(
    ("agent", "scenario", "keywords"),
    [
        ("neural", "shared-band", {"noise": 0.3}),
        ("oracle", "drain", {"reward": "energy"}),
        ("ppo", "wpmec/SharedBand-v0", {}),
        ("random", "paper", {}),
        ("zero", "near-far", {"num_users": 2, "distance": (3, 5), "noise": 2}),
        ("myopic", "drain", {"num_slots": 1}),
        ("oracle", "sensor", {"noise": 0.2}),
        ("random", "overload", {}),
    ],
)
def test_a_replay_gives_what_is_stored(agent, scenario, keywords):
    facts = write_dataset(agent, scenario, 2, ID, seed=3, **keywords)
    metadata, stored = replayed(), minari.list_local_datasets()[ID]
    assert stored["total_episodes"] == 2
    assert stored["clairvoyant"] == facts["clairvoyant"] == (agent == "oracle")
    assert ("clairvoyant" in stored["algorithm_name"]) == (agent == "oracle")
    if total(metadata):
        assert stored["gap"] == near(total(metadata) / total(metadata, "optimal_cost") - 1, 1e-9)


@pytest.mark.parametrize(("name", "closed_loop", "most"), [("neural", True, 0.2), ("ppo", False, 0.1)])
def test_the_metadata_says_how_far_the_box_moved_the_cost_whatever_the_noise(name, closed_loop, most):
    facts, agent = write_dataset(name, "shared-band", 3, ID), load_agent(name, "shared-band")
    metadata = replayed()
    own = sum(evaluate(agent, draw_instance("shared-band", one["seed"])).cost for one in metadata)
    assert facts["projection_change"] == near(total(metadata) / own - 1, 1e-6)
    assert 0 < abs(facts["projection_change"]) < most
    assert (facts["closed_loop"], facts["projection_episodes"]) == (closed_loop, 3)
    noisy = write_dataset(name, "shared-band", 3, "noisy-v0", noise=1.0)
    assert noisy["projection_change"] == facts["projection_change"]
    assert noisy["gap"] > facts["gap"]


def test_an_agent_with_no_scenario_named_is_recorded_with_the_weights_for_the_dataset():
    agents = {"named": "neural", "open": load_agent("neural"), "other": load_agent("neural", "paper")}
    named, unnamed, other = (write_dataset(agent, "drain", 1, f"{key}-v0") for key, agent in agents.items())
    assert named["gap"] == unnamed["gap"] != other["gap"]
    stored = {key: minari.load_dataset(f"{key}-v0").storage.metadata["played"] for key in agents}
    assert stored["named"] == stored["open"] == stored["other"] | {"weights": "drain", "borrowed": False}
    assert (stored["other"]["weights"], stored["other"]["borrowed"]) == ("paper", True)
    assert (named["reliable"], stored["named"]["split"], stored["named"]["version"]) == (False, "train", 1)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_randomized_scenario_is_recovered_with_its_ranges():
    scenario = load_scenario("near-far", randomize={"distance": (2, 8), "rician_factor_db": (0, 6)}, max_distance=None)
    facts = write_dataset("zero", scenario, 2, ID)
    assert facts["played"]["fields"]["randomize"]["distance"] == [2, 8]
    for one in replayed():
        assert one["optimal_cost"] == solve(draw_instance(scenario, one["seed"])).cost


@pytest.mark.parametrize("agent", ["zero", "ppo-v1", "mpc", "ppo"])
def test_an_assumed_scenario_gives_the_scales_and_the_weights(agent):
    facts = write_dataset(agent, "drain", 1, ID, distance=8.0, assumed_scenario="wpmec/Drain-v1")
    replayed()
    env = gym.make("wpmec/Drain-v1", distance=8.0, assumed_scenario="drain")
    np.testing.assert_array_equal(minari.load_dataset(ID)[0].observations[0], env.reset(seed=0)[0])
    assert facts["played"]["assumed_scenario"] == {"scenario": "drain", "fields": {}}


def test_the_oracles_data_beats_the_best_online_agents():
    oracle, neural = (write_dataset(name, "shared-band", 4, f"{name}-v0") for name in ("oracle", "neural"))
    assert 0 < oracle["gap"] == oracle["projection_change"] < neural["gap"]


def test_an_agent_of_version_1_is_stored_as_it_acts_through_its_wrappers():
    def double(env):
        return gym.wrappers.TransformAction(env, lambda action: 2 * action, env.action_space)

    facts = write_dataset(lambda seen: np.tanh(seen[:19]), "wpmec/Drain-v1", 1, ID, wrappers=[double])
    (episode,) = minari.load_dataset(ID)
    np.testing.assert_array_equal(episode.actions, (2 * np.tanh(episode.observations[:-1, :19])).clip(-1, 1))
    assert (facts["projection_change"], facts["projection_episodes"]) == (0, 0)


def test_noise_has_its_deviation_and_the_data_depends_on_the_seed_alone():
    def actions(name, episodes):
        write_dataset("zero", "drain", episodes, name, noise=0.1)
        return np.array([episode.actions for episode in minari.load_dataset(name)])

    first = actions("first-v0", 27)
    assert first.std() == near(0.1, 0.05)
    assert len(np.unique(first[:, 0, 0])) == 27
    np.testing.assert_array_equal(actions("again-v0", 2), first[:2])
    write_dataset("zero", "drain", 2, "other-v0", seed=1)
    assert [facts["seed"] for facts in replayed("other-v0")] == [2**32, 2**32 + 1]


def test_a_trace_gives_only_its_training_range_and_outlives_the_scenario_file(tmp_path):
    np.savetxt(tmp_path / "bits.csv", np.repeat([[1e5] * 6, [9e5] * 6], [70, 30], axis=0), delimiter=",")
    (tmp_path / "mine.toml").write_text('split = "test"\n[arrival_trace]\npath = "bits.csv"\n')
    write_dataset("zero", tmp_path / "mine.toml", 3, ID)
    (tmp_path / "mine.toml").unlink()
    env = minari.load_dataset(ID).recover_environment()
    for facts in replayed():
        env.reset(seed=facts["seed"])
        assert (env.unwrapped.instance.arrivals == 1e5).all()


def test_the_command_writes_a_dataset_and_never_overwrites_it(root):
    command = ["dataset", "oracle", "--scenario", "drain", "--episodes", "2", "--id", ID, "--field", "num_users=2"]
    result = CliRunner().invoke(app, [*command, "--json"], catch_exceptions=False)
    assert json.loads(result.stdout)["path"] == str(root / ID)
    assert minari.load_dataset(ID).action_space.shape == (7,)
    before = {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}
    with pytest.raises(InputError, match="never overwritten"):
        CliRunner().invoke(app, command, catch_exceptions=False)
    assert {path: path.read_bytes() for path in root.rglob("*") if path.is_file()} == before
    command[command.index(ID)] = "wpmec/test-v1"
    shown = CliRunner().invoke(app, command, catch_exceptions=False).stdout
    assert all(text in shown for text in ("clairvoyant", "Played: oracle on drain with num_users=2", "is unreliable"))


class Until:
    """Plays zero, and calls ``event`` when its 26th episode starts, after the first ones were written."""

    def __init__(self, event):
        self.event, self.episodes = event, 0

    def begin(self, statistics, rng):
        self.episodes += 1
        if self.episodes == 26:
            self.event()

    def __call__(self, seen):
        return np.zeros(19)


def test_an_interrupted_run_leaves_nothing(root):
    def interrupt():
        assert list(root.rglob("*.hdf5"))
        assert not minari.list_local_datasets()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_dataset(Until(interrupt), "wpmec/Drain-v1", 26, ID)
    assert list(root.iterdir()) == []


def test_a_killed_run_leaves_no_dataset_and_the_next_one_clears_up(root):
    code = (
        f"import os, wpmec_bench; wpmec_bench.write_dataset(lambda seen: os.kill(os.getpid(), 9), 'drain', 1, {ID!r})"
    )
    assert subprocess.run([sys.executable, "-c", code], timeout=600).returncode == -signal.SIGKILL
    assert list(root.rglob("*.hdf5"))
    assert not minari.list_local_datasets()
    write_dataset("zero", "drain", 1, ID)
    assert [path.name for path in root.iterdir()] == ["wpmec"]


def test_a_rival_for_the_same_id_is_refused_and_one_that_got_there_first_is_kept(root):
    def rival():
        with pytest.raises(InputError, match="another process"):
            write_dataset("zero", "drain", 1, ID)
        (root / ID / "data").mkdir(parents=True)

    with pytest.raises(InputError, match="never overwritten"):
        write_dataset(Until(rival), "wpmec/Drain-v1", 26, ID)
    assert list((root / ID).rglob("*")) == [root / ID / "data"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        *(({"dataset_id": bad}, "id must be NAME-vN") for bad in ("neural", "../up-v0", "/top-v0", "ab//cd/e-v0")),
        ({"dataset_id": "data/a-v0"}, "folder named data"),
        ({"episodes": 0}, "episodes must be"),
        ({"noise": -1}, "noise must be"),
        ({"noise": np.nan}, "noise must be"),
        ({"reward": "joules"}, "unknown reward"),
        ({"split": "test"}, "only training episodes"),
        ({"agent": "orcale"}, "did you mean 'oracle'"),
        ({"agent": "oracle", "settings": {"window": 2}}, "takes no settings"),
        ({"agent": "oracle", "action_mode": "physical"}, "takes no action_mode"),
        ({"render_mode": "human"}, "holds no pictures"),
        ({"assumed_scenario": load_scenario("drain", distance=3.0)}, "must be a built-in one"),
        ({"agent": lambda seen: np.full(19, np.inf), "version": 1, "noise": 0.1}, "is infinite"),
        ({"scenario": draw_instance("drain", 0)}, "needs a scenario"),
        ({"scenario": load_scenario(arrival_model=lambda rng, *shape: np.ones(shape))}, "arrival_model is Python code"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(root, keywords, message):
    with pytest.raises(InputError, match=message):
        write_dataset(**{"agent": "zero", "scenario": "drain", "episodes": 1, "dataset_id": ID} | keywords)
    assert list(root.glob("*")) == []


def test_without_minari_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "minari", None)
    monkeypatch.delitem(sys.modules, "wpmec_bench.datasets.store", raising=False)
    with pytest.raises(WpmecError, match=r'pip install "\.\[offline\]"'):
        write_dataset("zero", "drain", 1, ID)


def test_a_stored_dataset_of_format_1_still_replays(root):
    shutil.copytree(ROOT / "tests/data/format-1/datasets", root)
    dataset = minari.load_dataset("sample-v0")
    env = dataset.recover_environment()
    assert (dataset.storage.metadata["format_version"], len(dataset)) == (1, 2)
    for episode, facts in zip(dataset, dataset.storage.get_episode_metadata([0, 1]), strict=True):
        rewards = rollout(env, episode.actions.__getitem__, seed=facts["seed"])[1]
        np.testing.assert_allclose(rewards, episode.rewards, 1e-6)
        assert solve(env.unwrapped.instance).cost == near(facts["optimal_cost"], 1e-6)

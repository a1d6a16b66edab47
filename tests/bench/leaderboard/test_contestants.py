"""The leaderboard and the commands play an agent as it was trained, and blame it only for its own failures."""

import errno
import json

import numpy as np
import pytest
from gymnasium.wrappers import RescaleAction
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from typer.testing import CliRunner

from support import ROOT, near
from wpmec_agents import load_agent, load_policy
from wpmec_agents.controllers import baselines
from wpmec_agents.sb3 import SB3VecEnv
from wpmec_bench import run_entry, verify_entry
from wpmec_bench.cli import app
from wpmec_bench.leaderboard.entries import read_entry
from wpmec_gym import InputError, WpmecEnv, WpmecError
from wpmec_gym.environments.batch import Batch
from wpmec_oracles import SolverError, evaluate
from wpmec_oracles.scoring import optima

TRIAL = {"scenarios": ["drain"], "episodes": 3, "jobs": 1}
MODULE = """
import numpy, gymnasium
def act(observation):
    return 2 + numpy.tanh(observation[-19:])
def wrap(env):
    return gymnasium.wrappers.RescaleAction(env, numpy.float32(1), numpy.float32(3))
"""


def shifted(observation):
    return 2 + np.tanh(observation[-19:])


def shift(env):
    return RescaleAction(env, np.float32(1), np.float32(3))


def command(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_verify_plays_as_run_did_and_never_imports_an_entrys_wrappers(suite, tmp_path):
    path = run_entry(shifted, tmp_path, scenarios=["wpmec/Drain-v1"], wrappers=[shift], jobs=1, suite=suite)
    stored = json.loads(path.read_text())
    assert (stored["format_version"], stored["env_version"], stored["wrappers"]) == (3, 1, ["shift"])
    options = {"episodes": 20, "seed": 5, "jobs": 1, "suite": suite}
    with pytest.raises(InputError, match="through the wrappers"):
        verify_entry(path, shifted, **options)
    findings = {f.check: f for f in verify_entry(path, shifted, wrappers=[shift], **options)}
    assert all(finding.passed for finding in findings.values())
    assert abs(float(findings["repeat"].message.split("spends ")[1].split("%")[0])) < 1e-4


@pytest.mark.parametrize("name", ["neural", "mpc"])
def test_an_agent_with_no_scenario_named_plays_each_with_its_own_weights(suite, tmp_path, name):
    options = {"episodes": 2, "jobs": 1, "suite": suite}
    by_name, loaded = (
        read_entry(run_entry(one, tmp_path / str(index), **options))
        for index, one in enumerate([name, load_agent(name)])
    )
    for scenario, result in loaded.results.items():
        assert result.energies == by_name.results[scenario].energies
        assert (result.played["weights"], result.played["borrowed"]) == (scenario, False)
        assert loaded.settings.items() <= result.played["settings"].items()  # Or verify would play another tuning.
    assert loaded.learned == by_name.learned == (name == "neural")


def test_a_stored_entry_keeps_its_version_and_wrappers():
    entry = read_entry(ROOT / "tests/data/format-2/wrapped.entry.json")
    assert (entry.env_version, entry.wrappers, len(entry.results["drain"].energies)) == (1, ["mine:wrap"], 2)


def test_a_live_model_is_entered_through_its_statistics_or_refused_before_the_work(suite, tmp_path):
    model = PPO("MlpPolicy", VecNormalize(SB3VecEnv("wpmec/Drain-v1", 2)), n_steps=10, batch_size=20).learn(20)

    def by_hand(observation):
        return model.predict(model.get_env().normalize_obs(observation), deterministic=True)[0]

    paths = (
        run_entry(model, tmp_path, suite=suite, **TRIAL),
        run_entry(by_hand, tmp_path, version=1, suite=suite, **TRIAL),
    )
    assert read_entry(paths[0]).results["drain"].energies == read_entry(paths[1]).results["drain"].energies
    model.env = None
    with pytest.raises(InputError, match="normalised observations"):
        run_entry(model, tmp_path / "refused", suite=suite, **TRIAL)
    assert not (tmp_path / "refused").exists()


@pytest.mark.parametrize(
    ("owner", "name", "fault"),
    [
        (WpmecEnv, "reset", OSError(errno.ENOSPC, "No space left on device")),
        (Batch, "advance", IndexError("a bug in the environment")),
        (Batch, "state", MemoryError()),
        (baselines, "solve_loosely", SolverError("no certificate")),
    ],
)
def test_our_own_fault_stops_the_run_and_is_not_recorded(suite, tmp_path, monkeypatch, owner, name, fault):
    def broken(*arguments, **keywords):
        raise fault

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, broken)
        with pytest.raises(WpmecError, match="not the agent's"):
            run_entry("myopic", tmp_path, suite=suite, **TRIAL)
    assert not list(tmp_path.glob("*.json"))
    assert None not in read_entry(run_entry("myopic", tmp_path, suite=suite, **TRIAL)).results["drain"].energies


@pytest.mark.parametrize(
    ("fault", "recorded"),
    [(MemoryError(), False), (OSError(errno.ENOSPC, "full"), False), (OSError(errno.ENOENT, "no weights"), True)],
)
def test_the_machines_fault_is_not_the_agents_even_under_the_agents_own_error(suite, tmp_path, fault, recorded):
    def agent(observation):
        raise RuntimeError("could not decide") from fault

    if recorded:
        assert read_entry(run_entry(agent, tmp_path, suite=suite, **TRIAL)).results["drain"].energies == [None] * 3
    else:
        with pytest.raises(WpmecError, match="not the agent's"):
            run_entry(agent, tmp_path, suite=suite, **TRIAL)


def test_the_commands_take_ids_fields_and_wrappers_and_show_zero(tmp_path, monkeypatch):
    (tmp_path / "shifted_agent.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    played = "shifted_agent:act", "--wrapper", "shifted_agent:wrap", "--field", "distance=3"
    result = command("evaluate", *played, "--scenario", "wpmec/Drain-v1", "--episodes", 1)
    plain, zero = (evaluate(lambda x, k=k: k * np.tanh(x[-19:]), "drain", 1, version=1, distance=3) for k in (1, 0))
    assert (result["gap"], result["zero_gap"]) == near((plain.gap, zero.gap), 1e-5)
    drawn = command("render", *played, "--scenario", "drain", "--env-version", 1, "--out", tmp_path / "a.png")
    assert drawn["energy"] == result["energy"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("evaluate myopic --scenario drain --out file/r.json", "cannot write"),
        ("render myopic --out file/a.png", "cannot write"),
        ("leaderboard run myopic --out file/entries", "cannot write"),
        ("leaderboard build --out file/board", "cannot write"),
        ("evaluate myopic --scenario drain --field num_slots=400000", "solver's limit"),
        ("render myopic --field num_slots=400000", "solver's limit"),
        ("evaluate myopic --scenario drain --field distanse=3", "did you mean 'distance'"),
    ],
)
def test_what_would_lose_the_score_is_refused_before_any_episode(tmp_path, monkeypatch, arguments, message):
    (tmp_path / "file").write_text("in the way")
    monkeypatch.chdir(tmp_path)
    for owner, name in ((Batch, "advance"), (optima, "solve")):
        monkeypatch.setattr(owner, name, lambda *_: pytest.fail("the work began"))
    result = CliRunner().invoke(app, arguments.split())
    assert result.exit_code
    assert message in " ".join(f"{result.exception} {result.output}".replace("│", "").split())


def test_train_shows_its_policy_beside_zero_on_the_same_episodes(tmp_path):
    options = "--scenario", "drain", "--steps", 10, "--set", "batch_slots=10", "--out", tmp_path
    shown = command("train", "neural", *options)["comparison"]
    agents = load_policy(tmp_path), lambda _: np.zeros(19)
    gaps = [evaluate(agent, "drain", shown["episodes"], seed=1, split="validation").gap for agent in agents]
    assert [shown["gap"], shown["zero_gap"]] == near(gaps, 1e-9)

import json
import subprocess
import time

import numpy as np
import pytest

from support import COMMAND, wpmec, wpmec_json, zero_agent
from wpmec_agents import Myopic
from wpmec_bench import build_board, run_entry, verify_entry
from wpmec_bench.leaderboard.entries import read_entry
from wpmec_bench.leaderboard.scores import entry_scores
from wpmec_gym import InputError
from wpmec_oracles import schedule_actions, solve


@pytest.fixture
def honest(suite, tmp_path):
    return run_entry(
        "myopic", tmp_path, scenarios=["shared-band"], decisions=True, training={"seeds": [1]}, suite=suite
    )


def problems(path, suite, *agent):
    return {finding.check for finding in verify_entry(path, *agent, seed=5, jobs=1, suite=suite) if not finding.passed}


def edit(path, change):
    entry = json.loads(path.read_text())
    change(entry, entry["results"]["shared-band"]["energies"])
    path.write_text(json.dumps(entry))
    return path


class Memoriser(Myopic):
    """Plays the oracle's schedule on the episodes that it has learned by heart."""

    def __init__(self, track, known):
        instances = list(track.instances(known))
        self.answers = {one.arrivals[0].tobytes(): schedule_actions(one, solve(one).schedule) for one in instances}

    def act(self, state):
        if state.slots_left == 10:
            self.plan = self.answers.get(state.arrivals.tobytes())
        return self.plan[-state.slots_left] if self.plan else super().act(state)


def test_an_honest_entry_passes_every_check_and_is_never_overwritten(honest, suite):
    findings = verify_entry(honest, "myopic", seed=5, suite=suite)
    assert {f.check for f in findings if f.passed} == {
        "suite version",
        "complete",
        "bound",
        "floor",
        "replay",
        "repeat",
        "fresh episodes",
    }
    entry = read_entry(honest)
    assert (entry.training.seeds, "numpy" in entry.versions, entry.results["shared-band"].decision_time > 0) == (
        [1],
        True,
        True,
    )
    with pytest.raises(InputError, match="never overwritten"):
        run_entry("myopic", honest.parent, suite=suite)


@pytest.mark.parametrize(
    ("change", "caught"),
    [
        (lambda entry, energies: entry.update(suite_version=2), {"suite version"}),
        (lambda entry, energies: energies.remove(max(energies)), {"complete"}),
        (lambda entry, energies: energies.__setitem__(3, None), {"complete"}),
        (lambda entry, energies: energies.__setitem__(3, 1.0), {"bound", "replay"}),
        (lambda entry, energies: energies.__setitem__(3, 0.99 * energies[3]), {"replay"}),
    ],
)
def test_an_edited_entry_is_caught(honest, suite, change, caught):
    assert problems(edit(honest, change), suite) == caught


def test_invented_numbers_without_decisions_are_caught_by_rerunning(honest, suite):
    def shave(entry, energies):
        entry["decisions"], energies[:] = False, [0.97 * energy for energy in energies]

    assert problems(edit(honest, shave), suite) == set()
    assert problems(honest, suite, "myopic") == {"repeat"}


def test_an_agent_that_saw_the_future_falls_under_the_floor(suite, tmp_path):
    cheat = Memoriser(suite.tracks["shared-band"], range(150))
    assert problems(
        run_entry(cheat, tmp_path, scenarios=["shared-band"], decisions=True, jobs=1, suite=suite), suite
    ) == {"floor"}


def test_a_score_above_the_floor_that_does_not_carry_over_is_caught(suite, tmp_path):
    cheat = Memoriser(suite.tracks["shared-band"], range(110))
    path = run_entry(cheat, tmp_path, scenarios=["shared-band"], decisions=True, jobs=1, suite=suite)
    assert problems(path, suite) == set()
    assert problems(path, suite, cheat) == {"fresh episodes"}


def test_one_wasteful_episode_buys_no_tolerance(honest, suite):
    optimum = suite.tracks["shared-band"].optimum

    def pad(entry, energies):
        entry["decisions"], energies[:] = False, optimum.tolist()
        energies[-1] += 0.4 * optimum.sum()

    assert problems(edit(honest, pad), suite, "myopic") == {"floor", "repeat", "fresh episodes"}


def test_the_board_does_not_rank_an_entry_whose_decisions_cost_more(honest, suite):
    edit(honest, lambda entry, energies: energies.__setitem__(3, 0.99 * energies[3]))
    build_board(honest.parent, suite=suite)
    assert "| – | myopic | " in (board := (honest.parent / "leaderboard.md").read_text()).split("## shared-band")[1]
    assert "replay to another energy" in board


def test_resuming_refuses_another_agent_of_the_same_class(suite, tmp_path):
    class Steady:
        def __init__(self, action, calls):
            self.action, self.calls = action, calls

        def __call__(self, observation):
            self.calls -= 1
            if self.calls == 0:
                raise KeyboardInterrupt
            return np.full(19, self.action)

    options = {"scenarios": ["drain"], "episodes": 50, "jobs": 1, "suite": suite}
    with pytest.raises(KeyboardInterrupt):
        run_entry(Steady(0.0, 300), tmp_path, **options)
    with pytest.raises(InputError, match="plays differently"):
        run_entry(Steady(0.2, -1), tmp_path, **options)
    assert len(read_entry(run_entry(Steady(0.0, -1), tmp_path, **options)).results["drain"].energies) == 50


def test_verifying_never_loads_the_entrys_agent(honest, suite, tmp_path, monkeypatch):
    (tmp_path / "trap.py").write_text("raise SystemExit('the code ran')")
    monkeypatch.syspath_prepend(tmp_path)
    assert problems(edit(honest, lambda entry, _: entry.update(agent="trap:agent")), suite) == set()


@pytest.mark.parametrize("how", ["raises", "NaN"])
def test_an_agent_that_sometimes_fails_gets_no_score(suite, tmp_path, how):
    def flaky(observation):
        if observation[0] > 1.1:
            return 1 / 0 if how == "raises" else np.full(19, np.nan)
        return zero_agent(observation)

    entry = read_entry(run_entry(flaky, tmp_path, scenarios=["drain"], jobs=1, suite=suite))
    score = entry_scores(entry, suite)["drain"]
    assert 0 < entry.results["drain"].energies.count(None) < 150
    assert score.gap is None
    assert ("ZeroDivisionError" if how == "raises" else "NaN") in score.first_failure


def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    code = "import time, numpy\ndef act(_):\n    time.sleep(0.001)\n    return numpy.random.normal(0, 0.1, 19)\n"
    (tmp_path / "noisy.py").write_text(code)
    arguments = ["leaderboard", "run", "noisy:act", "--scenario", "drain", "--episodes", "150", "--jobs", "1", "--out"]
    with subprocess.Popen([*COMMAND, *arguments, "killed"], cwd=tmp_path) as process:
        while not (parts := list(tmp_path.glob("killed/*/drain-25.npz"))):
            assert process.poll() is None
            time.sleep(0.02)
        process.kill()
    (tmp_path / "noisy.py").write_text(code + "# edited\n")
    assert "another version of the agent" in wpmec(*arguments, "killed", cwd=tmp_path).stderr
    assert parts[0].exists()
    (tmp_path / "noisy.py").write_text(code)
    resumed, whole = (
        read_entry(tmp_path / wpmec_json(*arguments, out, cwd=tmp_path)["entry"]) for out in ("killed", "whole")
    )
    assert resumed.results["drain"].energies == whole.results["drain"].energies
    assert [path.name for path in (tmp_path / "killed").iterdir()] == ["noisy-act.entry.json"]
    assert "incomplete" in wpmec("leaderboard", "verify", "--out", tmp_path / "whole").stdout

"""Entries that hold a method: a policy for each scenario and training run."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from support import ROOT, near
from wpmec_agents.common import SHIPPED
from wpmec_bench import build_board, run_entry, verify_entry
from wpmec_bench.leaderboard import aggregates
from wpmec_bench.leaderboard.entries import Result, read_entry, write_entry
from wpmec_bench.leaderboard.scores import entry_scores
from wpmec_bench.leaderboard.suite import Suite, shipped_entries
from wpmec_gym import InputError
from wpmec_oracles.sampling import RESAMPLES, interval

POLICIES = {"1": "ppo-v1", "2": "sac-v1", "3": "ppo-v1"}


@pytest.fixture(scope="module")
def short(suite):
    tracks = suite.tracks.items()
    return Suite(1, {n: replace(t, optimum=t.optimum[:20], lower_bound=t.lower_bound[:20]) for n, t in tracks})


@pytest.fixture
def pattern(tmp_path):
    for scenario in ("drain", "shared-band"):
        for run, algorithm in POLICIES.items():
            shutil.copytree(SHIPPED / f"{algorithm}-{scenario}", tmp_path / f"runs/mine-{scenario}-{run}")
    return str(tmp_path / "runs/mine-{scenario}-{run}")


def failed(findings):
    return [(finding.check, finding.message) for finding in findings if not finding.passed]


def table(folder):
    rows = csv.DictReader((folder / "leaderboard.csv").read_text().splitlines())
    return {(row["scenario"], row["agent"]): row for row in rows}


def invent(folder, suite, name, factors, **facts):
    """An entry whose runs cost these multiples of the optimum: (runs, scenarios)."""
    noise = np.random.default_rng(0).uniform(0.99, 1.01, 150)
    runs = {
        str(run): {
            scenario: Result(energies=(track.optimum * factor * noise).tolist(), decision_time=1e-3)
            for (scenario, track), factor in zip(suite.tracks.items(), own, strict=True)
        }
        for run, own in enumerate(factors)
    }
    model = read_entry(shipped_entries(1) / "ppo.entry.json")
    write_entry(
        model.model_copy(update={"name": name, "results": {}, "runs": runs} | facts), folder / f"{name}.entry.json"
    )


def test_each_run_plays_its_own_policy_and_is_verified_with_its_decisions(pattern, short, tmp_path):
    path = run_entry(pattern, tmp_path, runs=[1, 2], decisions=True, jobs=1, suite=short)
    entry, alone = read_entry(path), read_entry(run_entry("sac-v1", tmp_path, jobs=1, suite=short))
    assert (path.name, [*entry.runs], entry.learned) == ("mine.entry.json", ["1", "2"], True)
    for scenario, result in entry.runs["2"].items():
        assert (result.energies, result.played["weights"]) == (alone.results[scenario].energies, scenario)
    findings = verify_entry(path, pattern, episodes=20, seed=5, jobs=1, suite=short)
    assert failed(findings) == []
    assert [sum(one.check == check for one in findings) for check in ("replay", "repeat", "distinct runs")] == [4, 4, 2]
    with pytest.raises(InputError, match="there are 2 runs, but ppo-v1 names 1"):
        verify_entry(path, "ppo-v1", suite=short)

    stored = json.loads(path.read_text())
    stored["runs"]["2"]["drain"]["energies"][3] *= 1.01
    path.write_text(json.dumps(stored))
    ((check, message),) = failed(verify_entry(path, suite=short))
    assert (check, message.startswith("run 2: 1 episodes")) == ("replay", True)
    build_board(tmp_path, suite=short)
    assert [table(tmp_path)[name, "mine"]["rank"] != "" for name in short.tracks] == [False, True]


def test_identical_runs_are_flagged_and_scenarios_without_policies_left_out(pattern, short, tmp_path):
    for run in POLICIES:
        shutil.rmtree(pattern.format(scenario="drain", run=run))
    path = run_entry(pattern, tmp_path, runs=[1, 2, 3], jobs=1, suite=short)
    assert failed(verify_entry(path, suite=short)) == [("distinct runs", "runs 1 and 3 have identical results")]
    build_board(tmp_path, suite=short)
    assert ("drain", "mine") not in table(tmp_path)
    assert table(tmp_path)["shared-band", "mine"]["identical_runs"] == "runs 1 and 3 have identical results"
    assert all(
        mark in (tmp_path / f"{name}").read_text()
        for name, mark in [("index.html", "3‡"), ("leaderboard.md", "3‡"), ("leaderboard.tex", r"3\ddag")]
    )


def test_an_interrupted_entry_resumes_without_playing_its_finished_runs_again(short, tmp_path):
    calls = []

    def steady(level, stop=None):
        def act(observation):
            calls.append(level)
            if len(calls) == stop:
                raise KeyboardInterrupt
            return np.full(19, level)

        return act

    options = {"name": "method", "jobs": 1, "suite": short}
    with pytest.raises(KeyboardInterrupt):
        run_entry({"drain": [steady(0.0), steady(0.1, 250)]}, tmp_path, **options)
    with pytest.raises(InputError, match="another choice of runs"):
        run_entry({"drain": [steady(0.0)] * 3}, tmp_path, **options)
    calls.clear()
    entry = read_entry(run_entry({"drain": [steady(0.0), steady(0.1)]}, tmp_path, **options))
    assert (calls.count(0.0), calls.count(0.1), [*entry.runs]) == (20, 200, ["1", "2"])


@pytest.mark.parametrize(
    ("agent", "runs", "message"),
    [
        (None, None, "--runs"),
        (None, [1, 4], "mine-drain-4 does not exist"),
        (None, [1, 1], "names 1 twice"),
        (None, ["../1"], "a run's name"),
        ("zero", [1, 2], "put {run}"),
        ({"drain": ["zero", "myopic"], "shared-band": "zero"}, None, "2 for drain, 1 for shared-band"),
    ],
)
def test_runs_that_do_not_fit_are_refused_before_the_work(pattern, short, tmp_path, agent, runs, message):
    with pytest.raises(InputError, match=message):
        run_entry(agent or pattern, tmp_path / "entries", runs=runs, suite=short)
    assert not (tmp_path / "entries").exists()


def test_two_methods_tie_where_their_single_runs_would_not(suite, tmp_path):
    factors = np.random.default_rng(1).normal(3, 0.1, (2, 5, 2))
    for name, own in zip("ab", factors, strict=True):
        invent(tmp_path, suite, name, own)
        invent(tmp_path, suite, f"{name}1", own[:1] + 1, learned=name == "a")
    build_board(tmp_path, suite=suite)
    rows = table(tmp_path)
    for scenario in ("overall", *suite.tracks):
        assert [rows[scenario, name]["tied_with"] for name in ("a", "b", "a1", "b1")] == ["b", "a", "", ""]
    assert [(rows["drain", name]["runs"], rows["drain", name]["single_run"]) for name in ("a", "a1", "b1")] == [
        ("5", "False"), ("1", "True"), ("1", "False")
    ]  # fmt: skip
    assert "† A learned agent with one training run" in (tmp_path / "index.html").read_text()

    gaps = [entry_scores(read_entry(tmp_path / f"{name}.entry.json"), suite)["drain"].parts[0].runs for name in "ab"]
    expected = stats.t.interval(0.95, 4, gaps[0].mean(), stats.sem(gaps[0]))
    assert [float(rows["drain", "a"][key]) for key in ("gap_low", "gap_high")] == near(expected, 0.01)
    assert float(rows["drain", "a"]["iqm"]) == near(stats.trim_mean(gaps[0], 0.25), 1e-12)
    better, worse = sorted("ab", key=lambda name: float(rows["drain", name]["gap"]))
    wins = stats.mannwhitneyu(gaps["ab".index(worse)], gaps["ab".index(better)]).statistic / 25
    row = rows["drain", better]
    assert (row["next_agent"], float(row["probability_of_improvement"])) == (worse, near(wins, 1e-12))


@pytest.mark.parametrize("statistic", [aggregates.geometric_mean, aggregates.interquartile_mean])
@pytest.mark.parametrize("together", [0, 1], ids=["a policy a scenario", "one policy for all"])
def test_overall_intervals_hold_with_three_runs(statistic, together):
    rng, means = np.random.default_rng(0), np.linspace(0.5, 1.5, 8)[:, None]

    def draw(*shape):
        return means + 0.1 * rng.normal(size=(*shape[:-1], 1 if together else 8, shape[-1]))

    truth, held = statistic(draw(20_000)), 0
    for gaps in draw(100, 3):
        low, high = interval(
            aggregates.estimate(statistic, [aggregates.Gaps(one, np.full(RESAMPLES, one.mean())) for one in gaps])[1]
        )
        held += low <= truth <= high
    assert held >= 90


def test_a_stored_entry_with_runs_opens_and_its_decisions_replay(short):
    path, track = ROOT / "tests/data/format-3/runs.entry.json", short.tracks["drain"]
    two = Suite(1, {"drain": replace(track, optimum=track.optimum[:2], lower_bound=track.lower_bound[:2])})
    findings = verify_entry(path, suite=two)
    assert (failed(findings), sum(one.check == "replay" for one in findings)) == ([], 2)
    assert read_entry(path).runs["2"]["drain"].played["agent"] == "myopic"

import json

import numpy as np
import pytest

from support import near, zero_agent
from wpmec_gym import InputError, load_scenario
from wpmec_oracles import Report, RunsReport, evaluate, evaluate_runs
from wpmec_oracles.sampling import UnreliableWarning
from wpmec_oracles.scoring import known_optima, optima, optimal_report

SPREADS = {  # Of a run's true gap about the method's, which is 1.
    "normal": lambda rng, runs: rng.normal(0, 0.04, runs),
    "skewed": lambda rng, runs: 0.04 * (rng.gamma(4, 0.5, runs) - 2),
    "none": lambda rng, runs: np.zeros(runs),
}


def constant(value):
    return lambda _: np.full(19, value)


def simulated(rng, runs, spread, luck):
    """Runs on the same episodes, which share those episodes' ``luck`` and add a little of their own."""
    optimum, shared = luck
    gaps = (1 + spread(rng, runs))[:, None] * shared * rng.gamma(100, 0.01, (runs, len(optimum)))
    return RunsReport([Report(optimum * (1 + row), 0 * optimum, optimum, 0.0) for row in gaps])


def episodes(rng, count=50):
    return rng.gamma(20, size=count), rng.gamma(100, 0.01, count)


@pytest.mark.parametrize("runs", [3, 5])
@pytest.mark.parametrize("spread", SPREADS)
def test_the_interval_holds_the_truth_at_least_nine_times_in_ten(runs, spread):
    rng = np.random.default_rng(runs)
    low, high = np.array([simulated(rng, runs, SPREADS[spread], episodes(rng)).gap_ci for _ in range(200)]).T
    assert np.mean((low <= 1) & (high >= 1)) >= 0.9
    assert np.median(high - low) < 0.5 / np.sqrt(runs)


def test_one_recipe_ties_with_itself_and_not_with_a_worse_one():
    rng, ties, losses = np.random.default_rng(0), 0, 0
    for _ in range(60):
        luck = episodes(rng)
        one, twin = (simulated(rng, 5, SPREADS["normal"], luck) for _ in range(2))
        low, high = one.difference(twin)[1]
        ties += low <= 0 <= high
        losses += simulated(rng, 5, lambda *given: 0.2 + SPREADS["normal"](*given), luck).difference(one)[1][0] > 0
    assert min(ties, losses) >= 55


def test_without_luck_in_the_episodes_the_interval_is_students():
    ones = np.ones(20)
    low, high = RunsReport([Report(cost * ones, 0 * ones, ones, 0.0) for cost in (1.9, 2.0, 2.1)]).gap_ci
    assert (1 - low, high - 1) == near((4.303 * 0.1 / 3**0.5,) * 2, 0.01)


def test_runs_are_scored_as_evaluate_scores_each(tmp_path):
    agents, given = [constant(value) for value in (0.0, 0.1, -0.1)], {"split": "validation", "distance": 3}
    result = evaluate_runs(iter(agents), "wpmec/Drain-v1", 20, 3, **given)
    alone = [evaluate(agent, "wpmec/Drain-v1", 20, 3, **given) for agent in agents]
    assert result.gaps.tolist() == [report.gap for report in alone]
    assert (result.gap, result.played) == (near(result.cost / result.optimal_cost - 1, 1e-12), alone[0].played)
    assert result.difference(result) == (0, (0, 0))
    difference, (low, high) = result.difference(alone[1])
    assert alone[1].difference(result) == (-difference, (-high, -low))
    assert RunsReport(alone[:1]).gap_ci == alone[0].gap_ci
    result.save(tmp_path / "runs.json")
    assert json.loads((tmp_path / "runs.json").read_text())["costs"][2] == alone[2].costs.tolist()


def test_each_optimum_is_solved_once(monkeypatch):
    solved, solve = [], optima.solve
    monkeypatch.setattr(optima, "solve", lambda instance: solved.append(instance) or solve(instance))
    known_optima.cache_clear()
    oracle = optimal_report(load_scenario("paper"), 4, 0)
    result = evaluate_runs([constant(0.0), constant(0.1)], "paper", 4)
    assert (len(solved), oracle.gap, oracle.cost) == (4, 0, result.optimal_cost)


def test_copies_of_one_run_are_no_evidence():
    with pytest.warns(UnreliableWarning, match="runs 1 and 3 have identical results"):
        assert not evaluate_runs([zero_agent, constant(0.1), zero_agent], "drain", 20).reliable


def test_misuse_is_named_before_any_run_is_played():
    for agents, message in ((zero_agent, "use evaluate"), ([], "empty"), ([pytest.fail, 3], r"agents\[1\].*got int")):
        with pytest.raises(InputError, match=message):
            evaluate_runs(agents, "drain", 2)
    with pytest.raises(InputError, match="same episodes"):
        RunsReport([evaluate(zero_agent, "drain", 2, seed) for seed in (0, 1)])

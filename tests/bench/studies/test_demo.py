import numpy as np

from support import near
from wpmec_agents import load_agent
from wpmec_bench.commands import training
from wpmec_bench.leaderboard.freezing import control_costs
from wpmec_bench.leaderboard.suite import load_suite
from wpmec_bench.studies import demo
from wpmec_oracles import evaluate


def test_the_table_has_a_trained_agent_and_no_random_one(capsys):
    training.demo(steps=1, episodes=2)
    table = capsys.readouterr().out
    assert all(name in table for name in ("ppo (just trained)", "myopic", "oracle"))
    assert not any(name in table for name in ("random", "causal floor"))  # Two episodes do not compare with it.


def test_calibration_lifts_neural_over_the_floor_that_its_luck_put_it_under():
    reports = {name: evaluate(load_agent(name), demo.SCENARIO, 200) for name in ("zero", "neural")}
    gap, (low, high) = demo.calibrated_gaps(reports)["neural"]
    track = load_suite().tracks[demo.SCENARIO]
    assert reports["neural"].gap < track.floor.floor < low < gap < high
    optimum, neural, _ = track.calibration.means
    assert gap == near(neural / optimum - 1, 1e-5)


def test_the_controls_that_the_demo_plays_are_still_those_whose_means_the_suite_stores():
    track = load_suite().tracks[demo.SCENARIO]
    costs = control_costs(demo.SCENARIO, list(track.instances(range(20))), track.optimum[:20])
    np.testing.assert_allclose(costs, track.calibration.costs[:, :20], 1e-3)

from support import near
from wpmec_agents import load_agent
from wpmec_bench.commands import training
from wpmec_bench.leaderboard.suite import load_suite
from wpmec_bench.studies import demo


def test_the_table_has_a_trained_agent_and_no_random_one(capsys):
    training.demo(steps=1, episodes=2)
    table = capsys.readouterr().out
    assert all(name in table for name in ("ppo (just trained)", "myopic", "oracle"))
    assert not any(name in table for name in ("random", "causal floor"))  # Two episodes do not compare with it.


def test_the_best_agent_is_calibrated_to_above_the_floor():
    reports = {name: demo.score(load_agent(name, demo.SCENARIO), 200) for name in ("zero", "neural")}
    gaps, track = demo.calibrated_gaps(reports), load_suite().tracks[demo.SCENARIO]
    gap, (low, high) = gaps["neural"]
    assert track.floor.floor < low < gap < high < gaps["zero"][0]
    optimum, _, zero = track.calibration.means
    assert gaps["zero"][0] == near(zero / optimum - 1, 1e-4) != reports["zero"].gap

import numpy as np
import pytest

from support import near
from wpmec_bench.leaderboard.calibration import Calibration
from wpmec_gym import InputError
from wpmec_oracles.sampling import gap_interval, interval


def draw(rng, count):
    """Log-normal controls with means 1, 2 and 3, then agents with means 2.1 and 6."""
    size, luck, waste, near_noise, far_noise = (
        rng.lognormal(-(spread**2) / 2, spread, count) for spread in (0.5, 0.6, 0.7, 0.1, 0.8)
    )
    reference = size * (1 + luck)
    controls = np.array([size, reference, reference + size * waste])
    return controls, {1.1: 1.05 * reference * near_noise, 5.0: reference + 4 * size * far_noise}


def calibration_of(rng, controls, fresh=5000):
    others, _ = draw(rng, fresh)
    return Calibration(controls, others.mean(axis=1), np.cov(others), fresh)


def test_the_interval_holds_the_truth_about_19_times_in_20_for_near_and_weak_agents():
    rng, hits = np.random.default_rng(0), []
    for _ in range(600):
        controls, agents = draw(rng, 300)
        calibration = calibration_of(rng, controls)
        ends = {truth: interval(calibration.gap(costs)[1]) for truth, costs in agents.items()}
        hits.append([low <= truth <= high for truth, (low, high) in ends.items()])
    assert np.mean(hits, axis=0).tolist() == pytest.approx([0.95, 0.95], abs=0.025)


def test_a_control_gets_its_true_gap_and_a_near_agent_a_sharper_one():
    rng = np.random.default_rng(1)
    controls, agents = draw(rng, 500)
    calibration = calibration_of(rng, controls, 200_000)
    ratios = calibration.means / calibration.means[0]
    assert [1 + calibration.gap(costs)[0] for costs in controls] == near(ratios.tolist(), 1e-6)
    assert np.ptp(interval(calibration.gap(agents[1.1])[1])) < 0.4 * np.ptp(gap_interval(agents[1.1], controls[0]))


def test_wasting_energy_never_helps_even_on_an_extreme_episode():
    rng = np.random.default_rng(2)
    controls, agents = draw(rng, 200)
    controls[:, 0] *= 40  # A regression would give this episode a negative weight.
    calibration = calibration_of(rng, controls)
    honest = calibration.gap(agents[1.1])[0]
    assert min(calibration.gap(agents[1.1] + waste)[0] for waste in 1e3 * np.eye(200)[:20]) >= honest


def test_episodes_that_cannot_be_weighted_to_the_means_are_refused():
    rng = np.random.default_rng(3)
    with pytest.raises(InputError, match="no weights on these 50 episodes"):
        calibration_of(rng, 100 * draw(rng, 50)[0]).gap(np.ones(50))

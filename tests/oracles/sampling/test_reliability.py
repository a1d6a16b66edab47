import numpy as np
import pytest
from scipy.stats import genpareto

from support import near, zero_agent
from wpmec_agents import RandomAgent
from wpmec_gym import draw_instance, load_scenario
from wpmec_oracles import causal_floor, evaluate
from wpmec_oracles.floor import estimate
from wpmec_oracles.sampling import UnreliableWarning, resampled_sums, why_unreliable
from wpmec_oracles.sampling.reliability import tail_shape

ONE_ANTENNA = {"num_users": 1, "num_antennas": 1, "num_slots": 3}


@pytest.mark.parametrize("shape", [-0.3, 0.25, 1.0])
def test_the_fit_finds_a_known_shape(shape):
    draws = genpareto(shape).rvs((20, 5000), random_state=0)
    assert np.mean([tail_shape(row) for row in draws]) == pytest.approx(shape, abs=0.06)


@pytest.mark.parametrize("episodes", [20, 50, 100, 500])
def test_a_tail_like_a_sensible_agents_is_seldom_marked_with_any_number_of_episodes(episodes):
    draws = genpareto(0.25).rvs((200, episodes), random_state=0)
    assert sum(why_unreliable(row) is not None for row in draws) <= 6


def test_equal_costs_can_be_trusted_and_infinite_ones_cannot():
    assert why_unreliable(np.ones(100)) is why_unreliable(np.zeros(100)) is None
    assert "a few episodes" in why_unreliable(np.r_[np.ones(100), np.inf])


def test_a_heavy_tail_is_marked_with_one_warning():
    with pytest.warns(UnreliableWarning, match="a few episodes make most of the mean") as caught:
        report = evaluate(RandomAgent(), "near-far")
        summary = report.summary()
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert (report.reliable, summary["reliable"], summary["unreliable_reason"]) == (
        False,
        False,
        report.unreliable_reason,
    )
    assert evaluate(zero_agent, "near-far").reliable


@pytest.mark.filterwarnings("error")
def test_few_episodes_are_marked_without_a_warning_and_one_instance_is_exact():
    assert "at least 20 episodes" in evaluate(zero_agent, "drain", 3).unreliable_reason
    assert evaluate(zero_agent, draw_instance("drain", 0)).reliable


def test_one_fading_antenna_has_no_finite_mean_unless_bits_may_be_dropped():
    scenario = load_scenario("paper", **ONE_ANTENNA)
    with pytest.warns(UnreliableWarning, match="no finite mean") as caught:
        assert not causal_floor(scenario, nodes=6, trees=20).reliable
    assert len(caught) == 1
    assert "no finite mean" in why_unreliable(np.ones(50), scenario)
    assert why_unreliable(np.ones(50), scenario.replace(drop_cost=1e-3)) is None


def test_a_floor_from_too_few_trees_says_how_many_it_needs():
    with pytest.warns(UnreliableWarning, match="19 trees are too few for an interval: use 20"):
        assert not causal_floor("drain", nodes=10, trees=19).reliable
    assert causal_floor("shared-band", nodes=20, trees=20).reliable


@pytest.mark.parametrize(("worst", "floor"), [(-1000.0, 0.0), (-4.0, 0.7)])
def test_ruinous_prices_are_marked_and_never_take_a_floor_below_zero(monkeypatch, worst, floor):
    rows = np.column_stack([np.r_[worst, np.full(19, 2.0)], np.ones((20, 64))])
    monkeypatch.setattr("wpmec_oracles.floor.pricing.bound.price_trees", lambda *_: rows)
    with pytest.warns(UnreliableWarning, match="use the method trees"):
        found = estimate.causal_floor("near-far", method="prices", trees=80)
    assert (found.floor, found.reliable) == (near(floor, 1e-12), False)
    assert found.floor_ci[0] >= 0


@pytest.mark.parametrize("count", [7, 2001])
def test_columns_share_one_stream_of_resamples(count):
    values = np.arange(count, dtype=float)
    sums = values[np.random.default_rng(0).integers(count, size=(2000, count))].sum(axis=1)
    assert np.array_equal(resampled_sums(values, 2 * values), [sums, 2 * sums])

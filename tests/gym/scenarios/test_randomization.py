import json
import warnings

import numpy as np
import pytest

from support import near
from wpmec_gym import InputError, Scenario, WpmecEnv, WpmecVectorEnv, draw_instance, load_scenario

EVERY_FIELD = {
    "distance": (2, 3),
    "max_distance": (4, 8),
    "reference_gain_db": (-33, -30),
    "path_loss_exponent": (2, 3),
    "rician_factor_db": (-3, 6),
    "fading_correlation": (0, 0.9),
    "min_arrival_bits": (0, 2e5),
    "max_arrival_bits": [(2e5, 1e6), (5e5, 6e5), (2e6, 2e6)],
    "burst_start_probability": (0.1, 1),
    "burst_stop_probability": (0, 0.5),
}


def episodes(count, scenario="paper", **fields):
    envs = WpmecVectorEnv(count, scenario, **fields)
    envs.reset(seed=0)
    return envs, envs.instances


def distances(given):
    """A strong line of sight hardly fades, so each gain tells its distance."""
    _, instances = episodes(200, num_users=2, num_slots=1, rician_factor=1e12, randomize={"distance": given})
    return np.array([(one.uplink_gain[0] / 4 / 10**-3.2) ** (-1 / 3) for one in instances])


def test_an_episode_draws_one_value_for_all_users_or_one_for_each():
    shared, own = distances((2, 8)), distances([(2, 8), (3, 4)])
    assert shared[:, 0] == near(shared[:, 1], 1e-4)
    assert np.quantile(shared, [0, 0.5, 1]) == near([2, 5, 8], 0.1)
    assert np.quantile(own[:, 1], [0, 0.5, 1]) == near([3, 3.5, 4], 0.03)
    assert abs(np.corrcoef(own.T)[0, 1]) < 0.2


def test_a_range_of_one_value_draws_that_scenarios_episode():
    fields = {name: np.ravel(pair)[0] + 0.1 for name, pair in EVERY_FIELD.items()}
    drawn = draw_instance("paper", 3, randomize={name: (value, value) for name, value in fields.items()})
    for name, array in draw_instance("paper", 3, **fields).fields().items():
        assert drawn.fields()[name] == near(array, 1e-12)


def test_the_vector_environment_draws_as_the_single_one_and_knows_the_familys_means():
    fields = {"num_users": 3, "num_slots": 4, "randomize": EVERY_FIELD}
    envs, instances = episodes(1500, **fields)
    assert all(instances[seed] == draw_instance("paper", seed, **fields) for seed in (0, 9, 1499))
    arrivals, gain = (np.array([getattr(one, name) for one in instances]) for name in ("arrivals", "uplink_gain"))
    assert envs.statistics.uplink_gain == near(gain.mean(axis=(0, 1)), 0.06)
    assert envs.statistics.arrivals == near(arrivals.mean(axis=(0, 1)), 0.05)
    assert envs.statistics.square_arrivals == near((arrivals**2).mean(axis=(0, 1)), 0.06)
    assert envs.statistics.process is None
    exact = 4 * 10**-3.2 * (2**-2 - 8**-2) / 2 / 6
    assert WpmecEnv("paper", randomize={"distance": (2, 8)}).statistics.downlink_gain == near([exact] * 6, 1e-6)


def test_ranges_are_a_table_of_a_file_and_survive_json(tmp_path):
    (path := tmp_path / "a.toml").write_text('base = "drain"\n[randomize]\nrician_factor = [0, 3]\ndistance = [2, 8]')
    scenario = load_scenario(path)
    assert {scenario} == {load_scenario("drain", randomize={"distance": (2, 8), "rician_factor": (0, 3)})}
    assert Scenario(**json.loads(scenario.model_dump_json())) == scenario
    assert "randomize" not in load_scenario("drain").model_dump()


def flat_arrivals(rng, slots, users):
    return np.ones((slots, users))


@pytest.mark.parametrize(
    ("ranges", "fields", "message"),
    [
        ({"num_users": (2, 8)}, {}, "cannot vary num_users"),
        ({"distance": (8, 2)}, {}, "distance must be .low, high. in that order"),
        ({"distance": 4}, {}, "distance must be a pair"),
        ({"rician_factor": [(0, 1)] * 6}, {}, "rician_factor must be a pair"),
        ({"distance": (0, 2)}, {}, "distance.*positive"),
        ({"distance": (2, 8)}, {"max_distance": 5}, "max_distance"),
        ({"fading_correlation": (0, 2)}, {}, "fading_correlation"),
        ({"max_arrival_bits": (1e4, 1e6)}, {}, "at least min_arrival_bits"),
        ({"burst_start_probability": (0.1, 1)}, {}, "no effect while burst_stop_probability"),
        ({"max_arrival_bits": (1e6, 2e6)}, {"arrival_model": flat_arrivals}, "no effect beside arrival_model"),
        ("distance", {}, "must map fields to ranges"),
    ],
)
def test_a_bad_range_is_named(ranges, fields, message):
    with pytest.raises(InputError, match=f"randomize.*{message}"):
        load_scenario("paper", randomize=ranges, **fields)


@pytest.mark.parametrize(
    ("base", "fields", "message"),
    [
        ({"max_distance": 8}, {"distance": 3}, "clears max_distance = 8"),
        ({"max_distance": 8}, {"randomize": {"distance": (2, 3)}}, "clears max_distance = 8"),
        ({"randomize": {"distance": (2, 3)}}, {"distance": 3}, "distance is now fixed"),
        ({}, {"distance": 3, "randomize": {"distance": (2, 3)}}, "distance has no effect beside its range"),
        ({}, {"burst_start_probability": 0.2}, "burst_start_probability has no effect"),
        ({"arrival_model": flat_arrivals}, {"max_arrival_bits": 2e6}, "max_arrival_bits has no effect"),
    ],
)
def test_a_change_that_ends_a_setting_or_does_nothing_warns(base, fields, message):
    with pytest.warns(UserWarning, match=message):
        changed = load_scenario(Scenario(**base), **fields)
    assert changed.max_distance is None
    assert changed.randomize == fields.get("randomize")


def test_a_change_that_leaves_no_doubt_is_silent():
    with warnings.catch_warnings(action="error"):
        assert load_scenario("near-far", distance=3, max_distance=8).max_distance == 8
        assert load_scenario("near-far", distance=3, max_distance=None).max_distance is None
        assert load_scenario("near-far", distance=[3] * 6).max_distance is None

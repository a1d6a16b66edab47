import itertools

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from support import near
from wpmec_gym import SCENARIOS, InputError, WpmecEnv, load_scenario
from wpmec_oracles import causal_floor
from wpmec_oracles.floor.estimate import known_floor
from wpmec_oracles.floor.trees import plan_branching
from wpmec_oracles.sampling.trees import sample_tree

STEADY = {"min_arrival_bits": 5e5, "max_arrival_bits": 5e5, "rician_factor": 1e24}


def test_the_floor_is_zero_when_nothing_is_random():
    floor = causal_floor(load_scenario("shared-band", num_slots=4, **STEADY), nodes=40, trees=4)
    assert floor.floor == 0


def test_a_tiny_case_matches_enumeration():
    """One user with no uplink to speak of, a steady channel, and a task that comes or not, with memory."""
    fields = {"num_users": 1, "num_antennas": 1, "num_slots": 3, "noise_power": 1e6}
    scenario = load_scenario("paper", **STEADY | fields, burst_start_probability=0.25, burst_stop_probability=0.25)

    def chance(now, then):
        return 0.75 if now == then else 0.25

    def online(slot, queue, on):  # The energy is the sum of the cubes, up to a constant.
        if slot == 2:
            return queue**3

        def cost(bits):
            return bits**3 + sum(chance(on, then) * online(slot + 1, queue - bits + then, then) for then in (0, 1))

        return min(cost(queue), minimize_scalar(cost, bounds=(0, queue), method="bounded").fun)

    def offline(tasks):  # Serve the sparsest prefix evenly, then the rest.
        if not tasks:
            return 0
        mean, length = min((np.mean(tasks[:length]), length) for length in range(1, len(tasks) + 1))
        return length * mean**3 + offline(tasks[length:])

    paths = itertools.product((0, 1), repeat=3)
    optimum = sum(0.5 * chance(a, b) * chance(b, c) * offline((a, b, c)) for a, b, c in paths)
    best_gap = (online(0, 0, 0) + online(0, 1, 1)) / 2 / optimum - 1
    wide, narrow = (causal_floor(scenario, branching=[count] * 2, trees=400) for count in (4, 1))
    assert best_gap > 0.03
    assert wide.floor == near(best_gap, 0.1)
    assert wide.floor_ci[0] <= best_gap <= wide.floor_ci[1]
    assert abs(narrow.floor) < 1e-4
    priced = causal_floor(scenario, method="prices", trees=32, jobs=1)
    assert 0.7 * best_gap < priced.floor_ci[0] <= best_gap <= priced.floor_ci[1]


def test_every_path_of_a_tree_is_distributed_as_an_episode():
    statistics, rng = WpmecEnv("bursty", num_slots=3).statistics, np.random.default_rng(0)
    trees = [sample_tree(statistics, [2, 3], rng) for _ in range(1500)]
    gain = 10**-3.2 / 64
    for node, parent in ((1, 0), (3, 1), (8, 2)):
        now, before = (np.array([tree.downlink[index] for tree in trees]) for index in (node, parent))
        assert np.mean(now * before.conj()).real == near(0.9 * gain, 0.03)
        assert (np.abs(now) ** 2).sum(axis=-1).std() == near(2 * gain, 0.04)
        bits, earlier = (np.array([tree.arrivals[index] for tree in trees]) for index in (node, parent))
        assert ((bits[earlier > 0] > 0).mean(), bits[bits > 0].mean()) == near((0.8, 5.5e5), 0.03)


def test_a_tree_from_a_state_branches_from_the_conditional_distribution():
    env = WpmecEnv("bursty")
    env.reset(seed=0)
    state = env.state
    tree = sample_tree(env.statistics, [4000], np.random.default_rng(0), state)
    assert np.abs(tree.downlink[1:].mean(axis=0) - 0.9 * state.downlink).max() < 0.01 * np.abs(state.downlink).max()
    assert tree.uplink_gain[1:].mean(axis=0) == near(0.81 * state.uplink_gain + 0.19 * 4 * 10**-3.2 / 64, 0.02)
    assert (tree.arrivals[1:] > 0).mean(axis=0) == near(np.where(state.arrivals > 0, 0.8, 0.2), 0.01)


def test_a_larger_budget_raises_the_floor_and_the_jobs_do_not_matter():
    small, large = (causal_floor("shared-band", nodes=nodes, trees=24) for nodes in (20, 400))
    assert small.floor_ci[1] < large.floor_ci[0]
    assert causal_floor("shared-band", nodes=20, trees=24, jobs=1) == small


@pytest.mark.parametrize("name", SCENARIOS)
def test_branching_fits_its_budget_and_built_in_scenarios_have_a_floor(name):
    scenario = load_scenario(name)
    assert all(1 + np.cumprod(plan_branching(scenario, nodes)).sum() <= nodes for nodes in (50, 777, 20_000))
    assert known_floor(scenario).floor > 0
    assert known_floor(scenario.replace(num_users=3)) is None


def test_trees_bound_time_sharing_and_priorities_which_prices_refuse():
    scenario = load_scenario("tdma", num_slots=3, drop_cost=[1e-4, 2e-4] * 3)
    wide, narrow = (causal_floor(scenario, branching=[count] * 2, trees=20, jobs=1) for count in (4, 1))
    assert narrow.floor < 1e-3 < wide.floor_ci[0]
    with pytest.raises(InputError, match="tdma, half_duplex, circuit_power, a drop_cost for each user: use the"):
        causal_floor(scenario, method="prices")


def test_a_family_is_refused_by_name():
    with pytest.raises(InputError, match="randomize"):
        causal_floor(load_scenario("drain", randomize={"distance": (2, 8)}))


def test_without_a_distribution_the_floor_says_so():
    with pytest.raises(InputError, match="needs a distribution"):
        causal_floor(load_scenario("paper", arrival_model=lambda rng, *shape: np.ones(shape)))

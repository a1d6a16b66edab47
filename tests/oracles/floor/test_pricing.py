from dataclasses import replace

import numpy as np
import pytest

from support import near
from wpmec_gym import InputError, WpmecEnv, load_scenario
from wpmec_oracles import Tree, causal_floor, solve
from wpmec_oracles.floor.pricing import fitting, policy as pricing
from wpmec_oracles.floor.pricing.bound import spread_episodes
from wpmec_oracles.floor.pricing.fitting import fit_policy
from wpmec_oracles.floor.pricing.slots import Charges, draw_children
from wpmec_oracles.sampling import stream

SMALL = {"num_slots": 3, "num_users": 2, "num_antennas": 2}
CASES = {
    "paper": ("paper", {}),
    "shared-band": ("shared-band", {"bandwidth": 6e5}),
    "sensor": ("sensor", {"task_deadline": 2, "server_max_frequency": 8e7}),
    "overload": ("overload", {"max_beam_power": 0.3, "last_slot_arrivals": True}),
    "no deadline": ("sensor", {"task_deadline": None, "battery_capacity": [0.0, np.inf]}),
}


def whole_tree(policy, children, rng):
    """A tree that the policy has priced at every node, and the dual function at those prices."""
    system = policy.statistics.system
    above, promise, stock = None, None, np.zeros((2, system.num_users, 1, 1))
    parents, parts, bound = np.array([-1]), [], 0.0
    for count in [1] + [children] * (system.num_slots - 1):
        level = policy.branch(above, stock, promise, count, rng)
        slots, nodes, first = level.slots, len(parents) * count, sum(len(part[0]) for part in parts)
        downlink = slots.channel.reshape(nodes, system.num_users, -1) / np.sqrt(system.harvest_efficiency)[:, None]
        by_node = (values.reshape(-1, nodes).T for values in (slots.uplink_gain, slots.arrivals))
        parts.append((np.repeat(parents, count), np.full(nodes, 1 / count), downlink, *by_node))
        stock, promise, gain, recent = (
            values.reshape(*values.shape[:-2], nodes, 1)
            for values in (level.stock, level.price, slots.uplink_gain, slots.recent)
        )
        channel, normal, uniform = (
            values.reshape(nodes, 1, *values.shape[2:]) for values in (slots.channel, slots.normal, slots.uniform)
        )
        above = slots._replace(channel=channel, uplink_gain=gain, recent=recent, normal=normal, uniform=uniform)
        parents, bound = first + np.arange(nodes), bound + level.terms.mean()
    return Tree(system, *map(np.concatenate, zip(*parts, strict=True))), bound


@pytest.mark.parametrize("case", CASES)
def test_the_bound_of_a_tree_is_just_below_its_exact_optimum_and_never_above_however_bad_the_prices(case, monkeypatch):
    name, fields = CASES[case]
    rng = np.random.default_rng(0)
    policy = fit_policy(WpmecEnv(name, **SMALL | fields).statistics, 128, rng, lambda: None)
    pairs = [(bound, solve(tree).cost) for tree, bound in (whole_tree(policy, 12, rng) for _ in range(4))]
    assert all(bound <= optimum for bound, optimum in pairs)
    bounds, optima = np.sum(pairs, axis=0)
    assert bounds > 0.9 * optima

    honest = pricing.price_children
    for factors in ([1.2, 1.2, 1.0, 1.0], [1.0, 1.2, 0.5, 1.0], [1.1, 1.1, 1.0, 2.0]):

        def greedy(*arguments, factors=factors):
            prices, *rest = honest(*arguments)
            noisy = (
                part * factor * rng.uniform(0.98, 1.02, part.shape)
                for part, factor in zip(prices, factors, strict=True)
            )
            return Charges(*noisy), *rest

        monkeypatch.setattr(pricing, "price_children", greedy)
        tree, bound = whole_tree(policy, 6, rng)
        assert bound <= solve(tree).cost


def test_the_estimate_along_a_path_has_the_mean_of_the_whole_tree_whatever_the_guesses():
    rng = np.random.default_rng(0)
    policy = fit_policy(WpmecEnv("overload", **SMALL).statistics, 128, rng, lambda: None)
    blind = {slot: replace(one, cost_weights=0 * one.cost_weights) for slot, one in policy.values.items()}
    guided, plain = (replace(policy, values=one).bounds(300, [4] * 3, rng) for one in (policy.values, blind))
    assert guided.std() < plain.std()
    assert abs(guided.mean() - plain.mean()) < 3 * np.sqrt((guided.var() + plain.var()) / 300)


def test_children_and_spread_episodes_are_distributed_as_episodes_are():
    fields = {"num_slots": 3, "burst_start_probability": 0.1, "burst_stop_probability": 0.3, "rician_factor": 1.0}
    statistics, rng = WpmecEnv("bursty", **fields).statistics, np.random.default_rng(0)
    path = [None]
    for _ in range(3):
        path.append(draw_children(statistics, path[-1], 2000, 2, rng).follow(np.zeros(2000, int)))
    followed = [np.array([(slots.uplink_gain, slots.arrivals)[i][..., 0].T for slots in path[1:]]) for i in (0, 1)]
    episodes = spread_episodes(statistics, 2000, rng)
    spread = [np.stack([(tree.uplink_gain, tree.arrivals)[i] for tree in episodes], axis=1) for i in (0, 1)]
    for gain, bits in (followed, spread):
        assert gain.mean(axis=(1, 2)) == near(4 * 10**-3.2 / 64, 0.02)
        # With half of the power scattered, a gain's correlation is (2ρ + ρ²)/3.
        assert np.corrcoef(gain[1].ravel(), gain[2].ravel())[0, 1] == near(0.87, 0.02)
        assert (bits > 0).mean(axis=(1, 2)) == near(0.25, 0.05)
        for before, chance in ((bits[1] > 0, 0.7), (bits[1] == 0, 0.1)):
            tasks = bits[2][before & (bits[2] > 0)]
            assert len(tasks) / before.sum() == near(chance, 0.08)
            assert (tasks.mean(), tasks.std()) == near((5.5e5, 9e5 / 12**0.5), 0.05)


@pytest.mark.parametrize(
    "fields",
    [
        {"num_slots": 1},
        {"min_arrival_bits": 0, "max_arrival_bits": 0},
        {"min_arrival_bits": 0, "max_arrival_bits": [0, 1e6]},
    ],
)
def test_prices_cope_with_one_slot_and_with_idle_users(fields):
    floor = causal_floor(load_scenario("paper", **SMALL | fields), method="prices", trees=8, children=4, jobs=1)
    assert np.isfinite(floor.floor_ci).all()
    assert floor.floor > -0.3
    assert (floor.method, floor.trees) == ("prices", 8)


def test_users_whose_energy_is_nearly_free_do_not_spoil_the_bound():
    scenario = load_scenario("near-far", num_slots=4, num_users=3, bandwidth=1e6)
    assert 0.05 < causal_floor(scenario, method="prices", trees=16, jobs=1).floor < 1.0


def test_a_value_function_that_lures_play_away_from_the_oracles_stocks_does_not_spoil_the_fit():
    statistics, rng = WpmecEnv("shared-band").statistics, stream("floor", 1, 0)
    typical, visits = fitting._foresee(statistics, 256, rng)
    policy = pricing.PricePolicy(statistics, typical)
    fitting._sweep(policy, [visits], rng, lambda: None, fitting._TRIALS)
    bounds = policy.bounds(32, [8] * 10, rng) / (10 * typical.slot_cost)
    assert bounds.mean() > 1.2
    assert bounds.std() < 1


def test_a_budget_of_the_other_method_is_refused():
    for keywords, text in (
        ({"method": "prices", "nodes": 100}, "nodes belongs to the method trees"),
        ({"children": 8}, "children belongs to the method prices"),
        ({"method": "prices", "children": 0}, "children"),
        ({"method": "price"}, "prices"),
    ):
        with pytest.raises(InputError, match=text):
            causal_floor("paper", **keywords)

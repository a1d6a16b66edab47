import cvxpy as cp
import numpy as np
import pytest
import torch

from support import near
from wpmec_agents import load_agent
from wpmec_agents.common.beams import run_beams
from wpmec_agents.neural.batch_play import play_episodes
from wpmec_agents.neural.policy import NeuralPolicy
from wpmec_agents.neural.training.backend import TORCH
from wpmec_agents.neural.training.generator import GeneratedScenarios, draw_scenario
from wpmec_agents.neural.training.initialization import widened
from wpmec_agents.neural.training.learner import PathwiseLearner
from wpmec_agents.neural.training.minibatches import OneScenario
from wpmec_agents.neural.training.rollout import episode_costs
from wpmec_agents.neural.training.settings import NeuralSettings
from wpmec_agents.neural.training.soap import Soap
from wpmec_agents.neural.weights import network_for, rule_of
from wpmec_gym import load_scenario

RNG = np.random.default_rng(0)
CHANNEL = 0.4 * RNG.normal(size=(3, 5, 3, 2)).view(complex)[..., 0]
BIDS = RNG.uniform(0.05, 0.8, (3, 3, 5))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_priced_beam_agrees_with_cvxpy():
    surplus, _, _, cost, _ = run_beams(CHANNEL, BIDS, 1e-8, False)
    for row, (need, worth, reach) in enumerate(BIDS.swapaxes(0, 1)):
        covariance = cp.Variable((3, 3), hermitian=True)
        spare = cp.hstack([cp.real(h.conj() @ covariance @ h) for h in CHANNEL[row]]) - need
        objective = cp.real(cp.trace(covariance)) - (worth * reach) @ cp.log(spare + reach)
        least = cp.Problem(cp.Minimize(objective), [covariance >> 0, spare >= 0]).solve(cp.CLARABEL)
        assert cost[row] - (worth * reach) @ np.log(surplus[row] + reach) == near(least, 1e-5)


def test_the_priced_beams_gradient_matches_finite_differences():
    bids = torch.tensor(BIDS, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: TORCH.beam(CHANNEL, x, 1e-9), bids, eps=1e-4, atol=5e-3, rtol=1e-2)


def minibatch_of(scenario, episodes, endings=1):
    settings = NeuralSettings(batch_slots=episodes * scenario.num_slots, endings=endings)
    return OneScenario(scenario).draw(np.random.default_rng(0), settings)


def costs(weights, minibatch, ops=TORCH):
    systems = [one.system for one in minibatch.statistics]
    return episode_costs(rule_of(weights)(ops, weights, minibatch.statistics), systems, minibatch.episodes)


def tensors(policy):
    return {name: torch.tensor(values, requires_grad=True) for name, values in policy.weights.items()}


CASES = {
    "paper": load_scenario("paper"),
    "near-far": load_scenario("near-far"),
    "sensor": load_scenario("sensor"),
    "overload": load_scenario("overload", num_slots=12),
    "no deadline": load_scenario("sensor", task_deadline=None, last_slot_arrivals=True),
    "no drops": load_scenario("drain", task_deadline=2, battery_capacity=1e-5, max_transmit_power=3e-4),
    "tdma": load_scenario("tdma", num_slots=12),
    "turns alone": load_scenario("drain", tdma=True, bandwidth=1.2e7, circuit_power=1e-4),
    "half duplex alone": load_scenario("sensor", num_slots=8, half_duplex=True, drop_cost=[2e-5, 4e-5] * 3),
}


@pytest.mark.parametrize("case", CASES)
def test_the_differentiable_episode_costs_what_the_environment_charges(case):
    weights = network_for(load_agent("neural", CASES[case]).weights, CASES[case].system().shares_time)
    policy, minibatch = NeuralPolicy(weights), minibatch_of(CASES[case], 16)
    charged = play_episodes(policy, minibatch.statistics[0], minibatch.episodes)
    assert costs(tensors(policy), minibatch).mean().item() == near(charged.mean(), 0.01)


def test_users_that_send_nothing_leave_the_gradient_of_order_one():
    weights = tensors(load_agent("neural", "tdma"))
    costs(weights, minibatch_of(load_scenario("tdma"), 8)).mean().log().backward()
    assert 0 < weights["pass0.read.weight"].grad.norm() < 100


class Eager:
    """torch, with the numbers that its minimum and maximum refuse."""

    def __getattr__(self, name):
        if name in ("minimum", "maximum"):
            beats = torch.lt if name == "minimum" else torch.gt
            return lambda x, y: torch.where(beats(y := torch.as_tensor(y, dtype=float), x), y, x)
        return getattr(torch, name)


@pytest.mark.parametrize("case", ["no deadline", "overload", "no drops"])
def test_the_tape_gives_the_gradient_of_torchs_own_autograd(case):
    def run(block, constant, *tables):
        return [TORCH.table(rows) for rows in block(eager, constant, *map(torch.as_tensor, tables))]

    eager, scenario = TORCH._replace(xp=Eager(), run=run), CASES[case].replace(num_slots=5)
    minibatch, gradients = minibatch_of(scenario, 19), []  # One full chunk of the tape, and part of another.
    for ops in (TORCH, eager):
        weights = tensors(load_agent("neural", scenario))
        costs(weights, minibatch, ops).mean().log().backward()
        gradients.append(torch.cat([values.grad.ravel() for values in weights.values() if values.grad is not None]))
    assert (gradients[0] - gradients[1]).norm() < 1e-3 * gradients[1].norm()


def test_an_episode_with_several_endings_costs_their_mean():
    policy, minibatch = load_agent("neural", "paper"), minibatch_of(load_scenario("paper"), 4, endings=3)
    each = [[values[:, [*range(9), last]] for values in minibatch.episodes] for last in (9, 10, 11)]
    charged = np.mean([play_episodes(policy, minibatch.statistics[0], episodes) for episodes in each], axis=0)
    assert costs(tensors(policy), minibatch)[0].tolist() == near(charged.tolist(), 5e-3)


def test_each_ending_follows_the_slot_before_it_as_the_process_says():
    downlink, _, arrivals = minibatch_of(load_scenario("bursty", num_slots=3), 2000, endings=4).episodes
    was_on, is_on = np.broadcast_arrays(arrivals[:, 1:2] > 0, arrivals[:, 2:] > 0)
    assert (is_on[was_on].mean(), is_on[~was_on].mean()) == near((0.8, 0.2), 0.03)
    assert (downlink[:, 1] * downlink[:, 5].conj()).mean().real == near(0.9 * np.mean(abs(downlink) ** 2), 0.03)


def test_scenarios_of_one_minibatch_cost_what_they_would_alone():
    generated, rng, weights = (
        GeneratedScenarios(1),
        np.random.default_rng(0),
        tensors(load_agent("neural", CASES["no drops"])),
    )
    for _ in range(3):
        minibatch = generated.draw(rng, NeuralSettings(batch_slots=1, endings=2))
        together = costs(weights, minibatch)
        last = minibatch._make(
            [minibatch.statistics[-1:], [values[-together.shape[1] :] for values in minibatch.episodes]]
        )
        assert costs(weights, last)[0].tolist() == near(together[-1].tolist(), 1e-3)


def test_the_generator_spans_sizes_rare_tasks_and_every_limit():
    rng = np.random.default_rng(1)
    scenarios = [draw_scenario(rng) for _ in range(80)]
    assert {name for one in scenarios for name in one.system().limits()} == set(CASES["sensor"].system().limits())
    assert {1, 16} <= {one.num_users for one in scenarios}
    assert any(one.arrival_model and one.process().on_share < 0.1 for one in scenarios)


def test_soap_steps_along_a_steady_gradient_where_adam_would_follow_its_signs():
    weight, gradient = torch.zeros(2, 3, requires_grad=True), torch.outer(torch.tensor([3.0, -1]), torch.arange(1.0, 4))
    descent, weight.grad = Soap([weight]), gradient
    for rate in (0.0, 0.0, 1.0):
        descent.param_groups[0]["lr"] = rate
        descent.step()
    assert torch.allclose(weight / weight.norm(), -gradient / gradient.norm(), atol=1e-4)


def test_training_under_limits_lowers_the_cost_of_the_untrained_policy():
    scenario = load_scenario("sensor", num_slots=6)
    learner = PathwiseLearner(OneScenario(scenario), NeuralSettings(batch_slots=192), 8000, 1, 0)
    untrained, minibatch = NeuralPolicy(learner.policy_arrays()), minibatch_of(scenario, 200)
    learner.learn(8000, lambda steps: None)
    before, after = (
        play_episodes(policy, minibatch.statistics[0], minibatch.episodes).mean()
        for policy in (untrained, NeuralPolicy(learner.policy_arrays()))
    )
    assert after < 0.9 * before


def test_a_widened_network_plays_as_it_did():
    minibatch, policy = minibatch_of(CASES["sensor"], 4), load_agent("neural", "sensor")
    wider = NeuralPolicy(widened(policy.weights, 100, np.random.default_rng(0)))
    before, after = (play_episodes(one, minibatch.statistics[0], minibatch.episodes) for one in (policy, wider))
    assert (wider.weights["pass0.mix.weight"].shape, after.tolist()) == ((100, 100), near(before.tolist(), 1e-3))


def test_scenarios_count_for_more_where_the_policy_is_near_the_optimum():
    emphases = []
    for cost in (1e-30, 1e30):
        generated, rng = GeneratedScenarios(1), np.random.default_rng(0)
        while (minibatch := generated.draw(rng, NeuralSettings(batch_slots=1))).statistics[0].system.drop_cost is None:
            pass
        emphases.append(generated.emphasis(minibatch, np.full(len(minibatch.statistics), cost)))
    assert np.median(emphases[0] / emphases[1]) > 10

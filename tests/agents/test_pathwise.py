import cvxpy as cp
import numpy as np
import pytest
import torch

from support import near
from wpmec_agents import load_agent
from wpmec_agents.neural.policy import run_beams
from wpmec_agents.neural.units import Units
from wpmec_agents.registry import SHIPPED
from wpmec_agents.training.pathwise import TORCH, episode_energies
from wpmec_gym import draw_instance
from wpmec_oracles.playing.episodes import make_env, play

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
    bids = [torch.tensor(values, requires_grad=True) for values in BIDS]
    assert torch.autograd.gradcheck(lambda *x: TORCH.beam(CHANNEL, *x, 1e-9), bids, eps=1e-4, atol=5e-3, rtol=1e-2)


@pytest.mark.parametrize("scenario", ["paper", "drain", "near-far"])
def test_the_differentiable_episode_costs_what_the_environment_charges(scenario):
    agent, instance = load_agent("neural", scenario), draw_instance(scenario, 0)
    env = make_env(agent, scenario)
    units, stored = Units(env.statistics), np.load(SHIPPED / f"neural-{scenario}/policy.npz")
    episode = instance.downlink[None], instance.uplink_gain[None], instance.arrivals[None]
    energy = episode_energies({name: torch.tensor(stored[name]) for name in stored}, units, episode).item()
    assert energy * units.beam_energy == near(play(agent, env, instance, None).energy, 3e-3)

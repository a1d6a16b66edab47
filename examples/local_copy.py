"""Measure what deciding locally costs: teach a team the actions of a central -v1 policy, and score both.

Run it as ``python examples/local_copy.py [AGENT]``. It needs ``pip install ".[train,multi-agent]"``.
"""

import sys

import numpy as np
import torch
from torch import nn

import wpmec_gym
from wpmec_agents import load_agent
from wpmec_oracles import Team, evaluate

SCENARIO, EPISODES, UPDATES = "shared-band", 1000, 2000
central = load_agent(sys.argv[1] if sys.argv[1:] else "ppo-v1", SCENARIO)

env, examples = wpmec_gym.parallel_env(SCENARIO), {"user": [], "server": []}
for seed in range(EPISODES):
    seen, _ = env.reset(seed=seed)
    while env.agents:
        whole, _ = central.predict(env.state())
        actions = dict(zip(env.agents, [*whole[:-1].reshape(3, -1).T, whole[-1:]], strict=True))
        for name, action in actions.items():
            examples[name.partition("_")[0]].append((seen[name], action))
        seen, *_ = env.step(actions)


class Member:
    """A small network that is fitted to pairs of an observation and an action."""

    batched = True

    def __init__(self, pairs: list[tuple[np.ndarray, np.ndarray]]) -> None:
        seen, done = (torch.as_tensor(np.array(column)) for column in zip(*pairs, strict=True))
        hidden = nn.Linear(seen.shape[1], 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU()
        self.network = nn.Sequential(*hidden, nn.Linear(64, done.shape[1]))
        optimizer = torch.optim.Adam(self.network.parameters(), 1e-2)
        rate = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, UPDATES)
        for rows in torch.randint(len(seen), (UPDATES, 256)):
            optimizer.zero_grad()
            nn.functional.mse_loss(self.network(seen[rows]), done[rows]).backward()
            optimizer.step()
            rate.step()

    def __call__(self, seen: np.ndarray) -> np.ndarray:
        return self.network(torch.as_tensor(seen)).detach().numpy()


torch.manual_seed(0)
team = evaluate(Team(Member(examples["user"]), Member(examples["server"])), SCENARIO, 2000)
for name, agent in (("central", central), ("zero", load_agent("zero"))):
    other = evaluate(agent, SCENARIO, 2000)
    change, (low, high) = team.difference(other)
    print(f"team: gap {team.gap:.1%}, {name} {other.gap:.1%}, difference {change:+.1%} ({low:+.1%} to {high:+.1%})")

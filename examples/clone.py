"""Clone an agent from its Minari dataset, and score the clone beside neural and zero.

    wpmec dataset neural --scenario shared-band --episodes 500 --id wpmec/neural-v0
    python examples/clone.py wpmec/neural-v0

It needs ``pip install ".[train,offline]"``.
"""

import sys

import minari
import numpy as np
import torch

from wpmec_agents import load_agent
from wpmec_agents.sb3 import SharedPpoPolicy
from wpmec_gym import load_scenario
from wpmec_oracles import evaluate

UPDATES, BATCH = 2000, 128

dataset = minari.load_dataset(sys.argv[1])
episodes = list(dataset.iterate_episodes())
# An episode's last slot leaves no choice, and its last observation has no action.
observations = torch.as_tensor(np.concatenate([episode.observations[:-2] for episode in episodes]))
actions = torch.as_tensor(np.concatenate([episode.actions[:-1] for episode in episodes]))

# Its weights are shared by the users, so each user's decision is an example. It starts as the agent zero.
torch.manual_seed(0)
clone = SharedPpoPolicy(dataset.observation_space, dataset.action_space, lambda _: 1e-2)
rate = torch.optim.lr_scheduler.CosineAnnealingLR(clone.optimizer, UPDATES)
for rows in torch.randint(len(actions), (UPDATES, BATCH)):
    guess = clone.get_distribution(observations[rows]).mode()
    clone.optimizer.zero_grad()
    torch.nn.functional.mse_loss(guess, actions[rows]).backward()
    clone.optimizer.step()
    rate.step()

fields = {key: value for key, value in dataset.env_spec.kwargs.items() if key not in ("version", "reward")}
scenario = load_scenario(**fields)
agents = clone, load_agent("neural", scenario), load_agent("zero")
ours, neural, zero = (evaluate(agent, scenario, 500) for agent in agents)
for name, other in (("neural", neural), ("zero", zero)):
    change, (low, high) = ours.difference(other)
    print(f"clone: gap {ours.gap:.1%}, {name} {other.gap:.1%}, difference {change:+.1%} ({low:+.1%} to {high:+.1%})")
if high >= 0:
    sys.exit("The clone does not beat zero: record more episodes.")

"""Stock PPO picks who offloads. It is scored beside fixed and random modes, and beside itself untrained.

    python examples/binary_offloading.py [STEPS]

It needs ``pip install ".[train]"``, and about a minute for each of its three seeds.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from stable_baselines3 import PPO

from wpmec_agents import BinaryOffloading
from wpmec_gym import WpmecEnv, load_scenario
from wpmec_oracles import evaluate, evaluate_runs

SCENARIO, EPISODES = load_scenario(Path(__file__).with_name("binary.toml")), 200
steps = int(sys.argv[1]) if sys.argv[1:] else 20_000
torch.set_num_threads(1)

models = [PPO("MlpPolicy", BinaryOffloading(WpmecEnv(SCENARIO, version=1)), seed=seed) for seed in (1, 2, 3)]
others = {"untrained PPO": evaluate_runs(models, SCENARIO, EPISODES)}
ppo = evaluate_runs([model.learn(steps) for model in models], SCENARIO, EPISODES)
print(f"PPO: gap {ppo.gap:.0%}, with seeds at", ", ".join(f"{gap:.0%}" for gap in ppo.gaps))

rng, users = np.random.default_rng(0), SCENARIO.num_users
rules = {
    "all local": lambda _: np.zeros(users),
    "all offloaded": lambda _: np.ones(users),
    "random modes": lambda _: rng.integers(2, size=users),
}
for name, rule in rules.items():
    others[name] = evaluate(rule, SCENARIO, EPISODES, version=1, wrappers=[BinaryOffloading])
for name, other in others.items():
    change, (low, high) = ppo.difference(other)
    print(f"{name}: gap {other.gap:.0%}; PPO's minus this is {change:+.0%} ({low:+.0%} to {high:+.0%})")

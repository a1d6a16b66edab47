"""Train one policy that all users share, with Stable-Baselines3 and SuperSuit, and score the team beside zero.

Run it as ``python examples/shared_policy.py [SLOTS]``. It needs ``pip install ".[train,multi-agent]" supersuit``.
"""

import sys

import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import wpmec_gym
from wpmec_agents import load_agent
from wpmec_oracles import Team, evaluate

SCENARIO, SLOTS = "shared-band", int(sys.argv[1]) if sys.argv[1:] else 50_000

# SuperSuit makes each user of each copy a sub-environment, so one network learns from them all.
env = wpmec_gym.parallel_env(SCENARIO, server=False)
envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 32, base_class="stable_baselines3")
# PPO(seed=) fails on SuperSuit's wrapper. Seed the copies, not the original: else all would play the same episodes.
envs.venv.reset(seed=0)
set_random_seed(0)

model = PPO(
    "MlpPolicy",
    envs,
    learning_rate=3e-3,
    n_steps=40,
    batch_size=1920,
    n_epochs=4,
    gamma=1.0,
    gae_lambda=0.9,
    policy_kwargs={"log_std_init": -1.0, "net_arch": [32, 32]},
)
model.learn(SLOTS * len(env.possible_agents))

team, zero = (evaluate(agent, SCENARIO, 2000) for agent in (Team(model), load_agent("zero")))
change, (low, high) = team.difference(zero)
print(f"team: gap {team.gap:.1%}, zero {zero.gap:.1%}, difference {change:+.1%} ({low:+.1%} to {high:+.1%})")
if high >= 0:
    sys.exit("The team does not beat zero: train for more slots.")

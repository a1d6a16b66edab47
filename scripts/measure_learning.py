"""Measure the figures of docs/training.md and docs/environment.md, each beside ``zero`` on the same fresh episodes.

python scripts/measure_learning.py stock ALGORITHM SCENARIO STEPS [SEED ...]   SB3 with every default
python scripts/measure_learning.py agents SCENARIO EPISODES AGENT ...          built-in agents, over their runs
python scripts/measure_learning.py box SCENARIO EPISODES AGENT ...             corners, and agents through the box
"""

import itertools
import sys
import time
from typing import Any

import gymnasium as gym
import numpy as np

from wpmec_agents import load_agent
from wpmec_agents.common.pretrained import SEEDS, SHARED_ALGORITHMS
from wpmec_bench.text.numbers import percent, with_interval
from wpmec_gym import WpmecEnv, WpmecVectorEnv
from wpmec_gym.scenarios import env_id
from wpmec_oracles import evaluate, evaluate_runs

SEED = 2026


def stock(algorithm: str, scenario: str, steps: str, *seeds: str) -> None:
    import stable_baselines3
    import torch

    torch.set_num_threads(1)
    episodes = 10_000 // gym.make(env_id(scenario, 1)).get_wrapper_attr("statistics").system.num_slots
    zero = evaluate(load_agent("zero"), scenario, episodes, SEED)
    for seed in seeds or ["0"]:
        model = getattr(stable_baselines3, algorithm)("MlpPolicy", gym.make(env_id(scenario, 1)), seed=int(seed))
        started = time.process_time()
        model.learn(int(steps))
        label = f"{algorithm} on {scenario}, seed {seed}, {steps} steps in {time.process_time() - started:.0f} s"
        report = evaluate(model, scenario, episodes, SEED)
        print(f"{label}: minus zero's {with_interval(*report.difference(zero))}, ratio {report.cost / zero.cost:.3f}")


def agents(scenario: str, episodes: str, *names: str) -> None:
    zero = evaluate(load_agent("zero"), scenario, int(episodes), SEED)
    print(f"zero on {scenario}: gap {with_interval(zero.gap, zero.gap_ci)}, drops {zero.dropped_share:.2%}")
    for name in names:
        runs = [f"{name}@{seed}" for seed in SEEDS] if name in SHARED_ALGORITHMS else [name]
        method = evaluate_runs([load_agent(run, scenario) for run in runs], scenario, int(episodes), SEED)
        print(f"{name}: gap {percent(method.gap)}, minus zero's {with_interval(*method.difference(zero))}")
        if zero.floor:
            shares = [(zero.gap - report.gap) / (zero.gap - zero.floor.floor) for report in method.reports]
            print(f"  {np.mean(shares):.0%} of the way to the floor; by run:", *(f"{share:.0%}" for share in shares))


class ThroughTheBox(gym.ActionWrapper):
    """Projects a controller's physical action into version 1's box, and plays what that gives."""

    def __init__(self, scenario: str) -> None:
        super().__init__(WpmecEnv(scenario, version=1))

    def action(self, action: Any) -> np.ndarray:
        return self.env.get_wrapper_attr("encode_action")(action)


def _controller_costs(name: str, scenario: str, env: gym.Env, episodes: int) -> np.ndarray:
    agent, costs = load_agent(name, scenario), np.zeros(episodes)
    for index in range(episodes):
        env.reset(seed=SEED + index)
        agent.begin(env.get_wrapper_attr("statistics"), np.random.default_rng(index))
        terminated = False
        while not terminated:
            _, _, terminated, _, info = env.step(agent.act(env.get_wrapper_attr("state")))
            costs[index] += info["cost"]
    return costs


def box(scenario: str, episodes: str, *names: str) -> None:
    envs, rng = WpmecVectorEnv(int(episodes), scenario, version=1), np.random.default_rng(SEED)
    system, shape = envs.statistics.system, envs.action_space.shape

    def cost(policy: Any) -> float:
        envs.reset(seed=SEED)
        return sum(envs.step(np.broadcast_to(policy(), shape))[4]["cost"].sum() for _ in range(system.num_slots))

    zero, sizes = cost(lambda: 0.0), [system.num_users] * 3 + [1]
    corners = [np.repeat(ends, sizes) for ends in itertools.product([-1, 1], repeat=4)]
    corners += [rng.choice([-1, 1], shape[1]) for _ in range(16)]
    worst, random = max(cost(corner.copy) for corner in corners), cost(lambda: rng.uniform(-1, 1, shape))
    print(f"{scenario}: the worst of 32 corners costs {worst / zero:.2f} times zero, random play {random / zero:.2f}")
    physical = WpmecEnv(scenario, version=1, action_mode="physical")
    direct = {name: _controller_costs(name, scenario, physical, envs.num_envs) for name in {"mpc", *names}}
    for name in names:
        projected = _controller_costs(name, scenario, ThroughTheBox(scenario), envs.num_envs)
        kept, saved = (zero - projected.sum()) / (zero - direct[name].sum()), direct["mpc"] - projected
        mean, margin = np.array([saved.mean(), 1.96 * saved.std() / np.sqrt(len(saved))]) / direct["mpc"].mean()
        print(f"  through the box {name} keeps {kept:.0%} of its gain, and saves {mean:.1%} ± {margin:.1%} over mpc")


if __name__ == "__main__":
    {"stock": stock, "agents": agents, "box": box}[sys.argv[1]](*sys.argv[2:])  # type: ignore[operator]

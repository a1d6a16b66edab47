"""Compiling every kernel ahead. A kernel is compiled by its first call, so each job makes a tiny one."""

from collections.abc import Callable
from functools import partial
from operator import call
from pathlib import Path

import numpy as np

from wpmec_agents import load_agent
from wpmec_agents.actor_critic.user_features import fill_user_features
from wpmec_gym import WpmecEnv, WpmecError, load_scenario
from wpmec_gym.environments import SHARED_FEATURES
from wpmec_gym.numerics import cache_folder
from wpmec_oracles import causal_floor
from wpmec_oracles.solvers import solver_builds
from wpmec_oracles.workers import check_jobs, parallel_map


def _step(scenario: str, mode: str) -> None:
    """The vector environment and both versions have the same kernels, and limits need none of their own."""
    env = WpmecEnv(scenario, action_mode=mode, observation_mode=mode, version=1)
    env.reset(seed=0)
    env.step(env.action_space.sample())


def _invert(scenario: str) -> None:
    env = WpmecEnv(scenario, action_mode="physical", version=1)
    env.reset(seed=0)
    env.encode_action(env.action_space.sample())


def _decide() -> None:
    """Under time sharing the neural policy needs all its kernels. They include those of the controllers."""
    env = WpmecEnv("tdma", version=1)
    env.reset(seed=0)
    agent = load_agent("neural", "tdma")
    agent.begin(env.statistics, np.random.default_rng(0))
    agent.act(env.state)


def _read_features() -> None:
    """Only training needs this. One user with no entries of its own leaves just the shared ones."""
    fill_user_features(np.zeros((1, SHARED_FEATURES), np.float32), np.zeros((1, 1, SHARED_FEATURES), np.float32))


def _price() -> None:
    causal_floor(load_scenario("drain", num_slots=2), method="prices", children=1, trees=2, jobs=1)


def builds() -> list[Callable[[], None]]:
    """Jobs that between them compile every kernel, the longest first."""
    kinds, solvers = ("tdma", "paper"), [*solver_builds().values()]
    steps = [partial(_step, kind, mode) for mode in ("default", "physical") for kind in kinds]
    inverses = [partial(_invert, kind) for kind in kinds]
    return [*solvers[:3], *steps, *inverses, _price, _decide, *solvers[3:], _read_features]


def compile_kernels(jobs: int | None = None, progress: bool = False) -> Path:
    """Compile every kernel that is not yet cached, on ``jobs`` cores (all by default). Returns the cache's folder.

    Otherwise each is compiled at its first use. This is for container images and the nodes of a cluster.
    """
    check_jobs(jobs)
    if not (folder := cache_folder()):
        raise WpmecError("no folder can keep the kernels: set NUMBA_CACHE_DIR to one that you may write to")
    list(parallel_map(call, builds(), jobs, None, "Compiling" if progress else None, at_once=True))
    return folder

"""Making a suite: solving its episodes, and measuring its controls on those and on many fresh ones."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from wpmec_agents import load_agent
from wpmec_agents.neural import play_episodes
from wpmec_bench.leaderboard.calibration import Calibration
from wpmec_bench.leaderboard.suite import Track, draw_episode, fingerprint
from wpmec_gym import Instance, WpmecVectorEnv, load_scenario
from wpmec_gym.scenarios import ScenarioSource
from wpmec_oracles import Floor, solve
from wpmec_oracles.sampling import draw_many, stream
from wpmec_oracles.workers import parallel_map

_SLOTS_A_TASK = 5000
_FRESH_TOLERANCE = 1e-4  # The solver aims a hundred times lower, and the means are uncertain by more than this.


def _zero_costs(scenario: str, instances: Sequence[Instance]) -> np.ndarray:
    envs = WpmecVectorEnv(len(instances), scenario, version=1)
    envs.reset(seed=0, options={"instances": instances})
    actions = np.zeros(envs.action_space.shape or ())
    return np.sum([envs.step(actions)[4]["cost"] for _ in range(instances[0].system.num_slots)], axis=0)


def control_costs(scenario: str, instances: Sequence[Instance], optima: Sequence[float]) -> np.ndarray:
    """(controls, episodes), in joules."""
    rows = [(one.downlink, one.uplink_gain, one.arrivals) for one in instances]
    downlink, uplink_gain, arrivals = map(np.array, zip(*rows, strict=True))
    statistics = ScenarioSource(load_scenario(scenario)).statistics
    neural = play_episodes(load_agent("neural", scenario), statistics, (downlink, uplink_gain, arrivals))
    return np.array([optima, neural, _zero_costs(scenario, instances)])


def fresh_instances(scenario: str, seed: int, indices: Sequence[int]) -> list[Instance]:
    source = ScenarioSource(load_scenario(scenario))
    return draw_many(source, [stream("calibration", seed, index) for index in indices], source.statistics.system)


def _fresh_costs(scenario: str, seed: int, indices: range) -> np.ndarray:
    instances = fresh_instances(scenario, seed, indices)
    return control_costs(scenario, instances, [solve(one, tolerance=_FRESH_TOLERANCE).cost for one in instances])


def fresh_costs(scenario: str, seed: int, episodes: int, jobs: int | None = None) -> np.ndarray:
    """``control_costs`` of episodes that no suite and no training has."""
    size = max(_SLOTS_A_TASK // load_scenario(scenario).num_slots, 1)
    parts = [range(first, min(first + size, episodes)) for first in range(0, episodes, size)]
    return np.hstack(list(parallel_map(partial(_fresh_costs, scenario, seed), parts, jobs, None, scenario)))


def make_track(scenario: str, version: int, episodes: int, floor: Floor, fresh: np.ndarray) -> Track:
    """Draw and solve one scenario's episodes. ``fresh`` is from ``fresh_costs``."""
    source = ScenarioSource(load_scenario(scenario))
    instances = [draw_episode(source, index) for index in range(episodes)]
    optimum, lower_bound = np.array([(one.cost, one.lower_bound) for one in map(solve, instances)]).T
    means, fingerprints = fresh.mean(axis=1), np.array([*map(fingerprint, instances)])
    scatter = float(np.std(fresh[1] / means[1] - fresh[0] / means[0]))
    calibration = Calibration(control_costs(scenario, instances, optimum), means, np.cov(fresh), fresh.shape[1])
    return Track(scenario, version, optimum, lower_bound, fingerprints, floor, scatter, calibration)

"""How often the calibrated gap's 95% interval holds the true gap.

Agents play a pool of fresh episodes, which then stands for the scenario, so that their true gaps are known. Each
trial draws from the pool a suite, and the episodes that give the controls' means, as many as the newest suite has.
"""

import argparse
from functools import partial

import numpy as np

from wpmec_bench.leaderboard.calibration import Calibration
from wpmec_bench.leaderboard.contestants import Contestant, enter, play_episodes
from wpmec_bench.leaderboard.freezing import fresh_costs, fresh_instances
from wpmec_bench.leaderboard.suite import load_suite
from wpmec_oracles.sampling import gap, gap_interval, interval
from wpmec_oracles.workers import parallel_map

SEED = 0  # No suite has this version.


def play(contestant: Contestant, indices: range) -> np.ndarray:
    return play_episodes(contestant, indices, fresh_instances(contestant.scenario, SEED, indices))["energy"]


def play_pool(agent: str, scenario: str, episodes: int, jobs: int | None) -> np.ndarray:
    parts = [range(first, min(first + 200, episodes)) for first in range(0, episodes, 200)]
    return np.hstack(list(parallel_map(partial(play, enter(agent, {}, scenario, None, None)), parts, jobs)))


def simulate(controls: np.ndarray, agents: dict[str, np.ndarray], episodes: int, fresh: int, trials: int) -> None:
    rng, pool = np.random.default_rng(SEED), controls.shape[1]
    intervals: dict[str, list[tuple[float, float]]] = {name: [] for name in agents}
    for _ in range(trials):
        suite, others = rng.integers(pool, size=episodes), controls[:, rng.integers(pool, size=fresh)]
        calibration = Calibration(controls[:, suite], others.mean(axis=1), np.cov(others), fresh)
        for name, costs in agents.items():
            intervals[name].append(interval(calibration.gap(costs[suite])[1]))
    for name, costs in agents.items():
        truth, (low, high) = gap(costs, controls[0]), np.transpose(intervals[name])
        suites = rng.integers(pool, size=(9, episodes))
        plain = np.median([np.ptp(gap_interval(costs[suite], controls[0, suite])) for suite in suites])
        print(
            f"{name:10} gap {truth:8.1%}, covered in {np.mean((low <= truth) & (truth <= high)):.1%} of trials, "
            f"within ±{50 * np.median(high - low):.2f} points; without calibration ±{50 * plain:.2f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", choices=load_suite().tracks)
    parser.add_argument("pool", type=int, help="its episodes")
    parser.add_argument("agents", nargs="+")
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    track = load_suite().tracks[arguments.scenario]
    assert track.calibration
    controls = fresh_costs(track.scenario, SEED, arguments.pool, arguments.jobs)
    agents = {name: play_pool(name, track.scenario, arguments.pool, arguments.jobs) for name in arguments.agents}
    simulate(controls, agents, len(track.optimum), track.calibration.fresh_episodes, arguments.trials)


if __name__ == "__main__":
    main()

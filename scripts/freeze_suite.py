"""Freeze a version of the suite: the one before it, and each scenario here that that one lacks.

    python scripts/freeze_suite.py VERSION

A new scenario gets today's neural policy as a control, and the floor that ships. A released version never changes, so
this refuses one that exists.
"""

import sys

from wpmec_bench.leaderboard.freezing import fresh_costs, make_track
from wpmec_bench.leaderboard.suite import DATA, Suite, load_suite, save_suite
from wpmec_gym import load_scenario
from wpmec_oracles.floor import known_floor

# The suite's episodes, and the fresh ones. Heavy tails need more of both.
SIZES = {
    "paper": (4000, 200_000),
    "drain": (2000, 20_000),
    "shared-band": (2000, 100_000),
    "near-far": (2000, 50_000),
    "bursty": (1000, 50_000),
    "large": (500, 20_000),
    "sensor": (800, 15_000),
    "overload": (200, 3_000),
    "tdma": (800, 15_000),
}

if __name__ == "__main__":
    version, tracks = int(sys.argv[1]), {}
    if (DATA / f"suite-v{version}.json").exists():
        sys.exit(f"suite version {version} is frozen already")
    for name, (episodes, fresh) in SIZES.items():
        if name not in load_suite(version - 1).tracks:
            floor = known_floor(load_scenario(name)) or sys.exit(f"no floor ships for {name}")
            tracks[name] = make_track(name, version, episodes, floor, fresh_costs(name, version, fresh))
    save_suite(Suite(version, tracks), extends=version - 1)

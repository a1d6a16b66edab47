"""Freeze a version of the suite, with the floors in wpmec_oracles/floor/floors.json.

    python scripts/freeze_suite.py VERSION

A released version never changes, so this refuses one that exists.
"""

import sys

from wpmec_bench.leaderboard.suite import DATA, make_suite, save_suite
from wpmec_gym import SCENARIOS, load_scenario
from wpmec_oracles.floor import known_floor

if __name__ == "__main__":
    version, scenarios = int(sys.argv[1]), {name: load_scenario(name) for name in SCENARIOS}
    if (DATA / f"suite-v{version}.json").exists():
        sys.exit(f"suite version {version} is frozen already")
    episodes = {name: 2000 if scenario.num_slots == 10 else 200 for name, scenario in scenarios.items()}
    floors = {name: floor for name, scenario in scenarios.items() if (floor := known_floor(scenario))}
    save_suite(make_suite(version, episodes, floors))

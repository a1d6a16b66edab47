"""Write a built-in agent's entry for the newest suite, without what its entry for the suite before holds.

    python scripts/ship_entry.py AGENT [SCENARIO ...]

Name scenarios only if the agent plays the others as it did. They are then not played again.
"""

import sys
import tempfile

from wpmec_agents.common.pretrained import SEEDS, SHARED_ALGORITHMS
from wpmec_bench import run_entry
from wpmec_bench.leaderboard.entries import read_entry, write_entry
from wpmec_bench.leaderboard.suite import VERSIONS, shipped_entries

if __name__ == "__main__":
    name, *scenarios = sys.argv[1:]
    agent, runs = (name + "@{run}", SEEDS) if name in SHARED_ALGORITHMS else (name, None)
    with tempfile.TemporaryDirectory() as folder:
        path = run_entry(agent, folder, runs=runs, scenarios=scenarios, jobs=1)
        write_entry(read_entry(path), shipped_entries(VERSIONS[-1]) / path.name, extends=VERSIONS[-2])

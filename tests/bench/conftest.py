from dataclasses import replace

import pytest

from wpmec_bench.leaderboard.suite import Suite, load_suite


@pytest.fixture(scope="session")
def suite():
    """Suite version 1's first 150 episodes of two scenarios."""
    tracks = {name: load_suite(1).tracks[name] for name in ("drain", "shared-band")}
    short = {n: replace(t, optimum=t.optimum[:150], lower_bound=t.lower_bound[:150]) for n, t in tracks.items()}
    return Suite(1, short)

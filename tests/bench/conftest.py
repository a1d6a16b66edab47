import pytest

from wpmec_bench.leaderboard.suite import Suite, Track, load_suite


@pytest.fixture(scope="session")
def suite():
    """The real suite's first 150 episodes of two scenarios."""
    tracks = {name: load_suite().tracks[name] for name in ("drain", "shared-band")}
    short = {
        n: Track(n, 1, t.optimum[:150], t.lower_bound[:150], t.fingerprints[:150], t.floor) for n, t in tracks.items()
    }
    return Suite(1, short)

"""All the benchmarks of ``wpmec speed``."""

from threadpoolctl import threadpool_limits

from wpmec_bench.speed.environments import steps
from wpmec_bench.speed.measurement import Measurement
from wpmec_bench.speed.oracle import against_cvxpy, scaling
from wpmec_bench.speed.scoring import decisions, scoring
from wpmec_bench.speed.startup import waits
from wpmec_oracles.workers import progress_bar


def measure_speed(first_use: bool = True, progress: bool = False) -> list[Measurement]:
    """Medians, on one core."""
    results: list[Measurement] = []
    groups = against_cvxpy(), scaling(), steps(), decisions(), scoring(), waits(first_use)
    with threadpool_limits(1), progress_bar("Measuring" if progress else None, len(groups)) as update:
        for done, group in enumerate(groups, 1):
            results += group
            update(done)
    return results

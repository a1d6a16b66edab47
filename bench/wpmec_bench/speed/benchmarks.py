"""All the benchmarks of ``wpmec speed``."""

from collections.abc import Sequence

from threadpoolctl import threadpool_limits

from wpmec_bench.speed.environments import steps, threads
from wpmec_bench.speed.measurement import Measurement
from wpmec_bench.speed.oracle import against_cvxpy, scaling
from wpmec_bench.speed.scoring import decisions, regret, scoring
from wpmec_bench.speed.startup import waits
from wpmec_gym.checks import check_choice
from wpmec_oracles.workers import progress_bar


def measure_speed(first_use: bool = True, progress: bool = False, only: Sequence[str] = ()) -> list[Measurement]:
    """Medians, on one core unless a name says otherwise. ``only`` names the groups to run, by default all."""
    groups = {"solve": against_cvxpy(), "scaling": scaling(), "steps": steps(), "threads": threads()}
    groups |= {"decisions": decisions(), "scoring": scoring(), "regret": regret(), "startup": waits(first_use)}
    for name in only:
        check_choice("group", name, groups)
    results: list[Measurement] = []
    with threadpool_limits(1), progress_bar("Measuring" if progress else None, len(only or groups)) as update:
        for done, name in enumerate(only or groups, 1):
            results += groups[name]
            update(done)
    return results

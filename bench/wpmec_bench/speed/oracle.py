"""The oracle beside cvxpy, and as the problem grows."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from wpmec_bench.speed.measurement import Measurement, at_least, at_most, run_python, seconds_of
from wpmec_bench.text.numbers import duration
from wpmec_gym import draw_instance
from wpmec_oracles import solve
from wpmec_oracles.solvers import chain, conic, pose

# In a fresh process: the peak resident memory, in bytes, after solving 10,000 slots.
_PEAK_MEMORY = """
import ctypes, re, sys, wpmec_gym, wpmec_oracles
wpmec_oracles.solve(wpmec_gym.draw_instance(seed=0, num_slots=10_000))
if sys.platform == "linux":  # There ru_maxrss counts the parent's memory too.
    print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
elif sys.platform == "win32":
    counters = (ctypes.c_uint64 * 9)()  # PROCESS_MEMORY_COUNTERS, whose second word is the peak working set.
    if not ctypes.windll.psapi.GetProcessMemoryInfo(ctypes.c_void_p(-1), counters, ctypes.sizeof(counters)):
        raise ctypes.WinError()
    print(counters[1])
else:
    import resource
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def _allocated(function: Callable[[], Any]) -> int:
    """The most bytes that a call holds at once. NumPy's and Numba's arrays are both traced."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _beside_cvxpy(scenario: str, draws: int) -> np.ndarray:
    """Median seconds of our solve, of one scaled cvxpy call, and of Clarabel within that.

    The cvxpy call is built and solved, without our certificate or retries.
    """
    rows = []
    for seed in range(draws + 1):
        instance = draw_instance(scenario, seed)
        problem, started = pose(chain(instance)), time.perf_counter()
        program = conic.solve_once(problem)[1]
        whole = time.perf_counter() - started
        ours = np.median([seconds_of(partial(solve, instance)) for _ in range(5)])
        rows.append((ours, whole, program.solver_stats.solve_time))
    return np.median(rows[1:], axis=0)


def against_cvxpy() -> Iterator[Measurement]:
    ours, whole, clarabel = _beside_cvxpy("paper", 30)
    yield at_least("solve, faster than cvxpy + Clarabel", ours, whole, 100)
    yield at_least("solve, faster than Clarabel alone", ours, clarabel, 25)
    for scenario, least in (("sensor", 100), ("tdma", 80)):
        ours, whole, _ = _beside_cvxpy(scenario, 10)
        yield at_least(f"solve on {scenario}, faster than cvxpy + Clarabel", ours, whole, least)


def scaling() -> Iterator[Measurement]:
    for scenario, draws, where in (("paper", 15, ""), ("tdma", 7, " on tdma")):
        times = [
            [seconds_of(partial(solve, draw_instance(scenario, seed, num_slots=n))) for n in (100, 1000)]
            for seed in range(draws)
        ]
        short, long = np.median(times, axis=0)
        detail = f"{duration(long)} against {duration(short)}"
        yield at_most(f"1,000 slots over 100{where}: time", long / short, "×", 16, detail)
    small, big = (_allocated(partial(solve, draw_instance("paper", 0, num_slots=n))) / 1e6 for n in (100, 1000))
    yield at_most("1,000 slots over 100: memory", big / small, "×", 12, f"{big:.1f} MB against {small:.1f} MB")
    yield at_most("10,000 slots: the process's peak memory", int(run_python("-c", _PEAK_MEMORY)) / 1e6, "MB", 1000)
    sizes = {"10,000 slots": (10_000, 6, 4), "50 users, 16 antennas, 100 slots": (100, 50, 16)}
    for name, (slots, users, antennas) in sizes.items():
        instance = draw_instance("paper", 0, num_slots=slots, num_users=users, num_antennas=antennas)
        yield Measurement(f"{name}: time to certify", seconds_of(partial(solve, instance)), "s")

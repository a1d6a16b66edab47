"""Speed, measured beside a peer in the same run. Timings alternate, so that a busy moment hits both sides."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

from wpmec_agents import load_agent
from wpmec_bench.formats import duration
from wpmec_bench.scoring_speed import time_scoring
from wpmec_gym import draw_instance, save_instance
from wpmec_oracles import evaluate, solve
from wpmec_oracles.solvers import chain, conic, pose
from wpmec_oracles.workers import progress_bar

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
_FIRST_USE = "import wpmec_agents, wpmec_oracles; wpmec_oracles.evaluate(wpmec_agents.Myopic(), 'paper', 1)"
_DECISION_EPISODES = {"paper": 15, "drain": 15, "shared-band": 15, "near-far": 15, "bursty": 3, "large": 1}


@dataclass(frozen=True)
class Measurement:
    name: str
    value: float
    unit: str  # "×", "s" or "MB"
    detail: str = ""
    target: str = ""
    met: bool | None = None

    def describe(self) -> str:
        value = {"×": f"{self.value:.3g}×", "s": duration(self.value), "MB": f"{self.value:.0f} MB"}[self.unit]
        return f"{value} ({self.detail})" if self.detail else value


def _at_most(name: str, value: float, unit: str, limit: float, detail: str = "") -> Measurement:
    return Measurement(name, float(value), unit, detail, f"≤ {limit:g} {unit}".replace(" ×", "×"), bool(value <= limit))


def _seconds(function: Callable[[], Any]) -> float:
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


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
        rows.append(
            (np.median([_seconds(partial(solve, instance)) for _ in range(5)]), whole, program.solver_stats.solve_time)
        )
    return np.median(rows[1:], axis=0)


def _against_cvxpy() -> Iterator[Measurement]:
    paper, sensor = _beside_cvxpy("paper", 30), _beside_cvxpy("sensor", 10)
    for name, ours, peer, least in (
        ("solve, faster than cvxpy + Clarabel", paper[0], paper[1], 100),
        ("solve, faster than Clarabel alone", paper[0], paper[2], 25),
        ("solve on sensor, faster than cvxpy + Clarabel", sensor[0], sensor[1], 100),
    ):
        detail = f"{duration(ours)} against {duration(peer)}"
        yield Measurement(name, float(peer / ours), "×", detail, f"≥ {least}×", bool(peer >= least * ours))


def _python(*arguments: str, **environment: str) -> str:
    command, variables = [sys.executable, *arguments], os.environ | environment
    return subprocess.run(command, env=variables, capture_output=True, text=True, check=True).stdout


def _scaling() -> Iterator[Measurement]:
    times = [
        [_seconds(partial(solve, draw_instance("paper", seed, num_slots=n))) for n in (100, 1000)] for seed in range(15)
    ]
    short, long = np.median(times, axis=0)
    yield _at_most("1,000 slots over 100: time", long / short, "×", 16, f"{duration(long)} against {duration(short)}")
    small, big = (_allocated(partial(solve, draw_instance("paper", 0, num_slots=n))) / 1e6 for n in (100, 1000))
    yield _at_most("1,000 slots over 100: memory", big / small, "×", 12, f"{big:.1f} MB against {small:.1f} MB")
    yield _at_most("10,000 slots: the process's peak memory", int(_python("-c", _PEAK_MEMORY)) / 1e6, "MB", 1000)
    sizes = {"10,000 slots": (10_000, 6, 4), "50 users, 16 antennas, 100 slots": (100, 50, 16)}
    for name, (slots, users, antennas) in sizes.items():
        instance = draw_instance("paper", 0, num_slots=slots, num_users=users, num_antennas=antennas)
        yield Measurement(f"{name}: time to certify", _seconds(partial(solve, instance)), "s")


def _stepper(env: Any, steps: int) -> Callable[[], float]:
    """Seconds a step, and a sub-environment, under random actions that are drawn beforehand."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, count = [env.action_space.sample() for _ in range(steps)], getattr(env, "num_envs", 0)

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not count and (terminated or truncated):
                env.reset()

    # A vector environment spends every eleventh step on resets, which is not counted as a step.
    return lambda: _seconds(run) / (steps * count * 10 / 11 if count else steps)


def _environments() -> Iterator[Measurement]:
    ids = "wpmec/Paper-v0", "wpmec/Paper-v1", "wpmec/Sensor-v1"
    steppers = [_stepper(gym.make("CartPole-v1"), 10_000)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is out of date")  # Version 0 is timed on purpose.
        steppers += [_stepper(gym.make(name), 2000) for name in ids]
        steppers += [_stepper(gym.make_vec(name, num_envs=1024), 21 if "Sensor" in name else 11) for name in ids]
    cartpole, *ours = np.median([[stepper() for stepper in steppers] for _ in range(16)][1:], axis=0)
    kinds = ("One step", ours[:3], 8), ("One step of each of 1,024", ours[3:], 1.5)
    for name, (old, paper, sensor), limit in kinds:
        for label, seconds in ((name, old), (f"{name} on version 1", paper)):
            detail = f"{duration(seconds)} against {duration(cartpole)}"
            yield _at_most(f"{label}, in CartPole steps", seconds / cartpole, "×", limit, detail)
        detail = f"{duration(sensor)} against {duration(paper)}"
        yield _at_most(f"{name} on sensor, in steps on paper", sensor / paper, "×", 2, detail)


def _decisions() -> Iterator[Measurement]:
    """The scenario where the neural policy's lead is smallest."""
    times = {
        scenario: [
            evaluate(load_agent(name, scenario), scenario, episodes).decision_time for name in ("neural", "tree-mpc")
        ]
        for scenario, episodes in _DECISION_EPISODES.items()
    }
    scenario, (ours, peer) = min(times.items(), key=lambda item: item[1][1] / item[1][0])
    detail = f"{duration(ours)} against {duration(peer)}, on {scenario}"
    yield Measurement("neural's least lead over tree-mpc", peer / ours, "×", detail, "≥ 10×", peer >= 10 * ours)


def _scoring() -> Iterator[Measurement]:
    if not find_spec("stable_baselines3"):
        return
    for scenario in ("paper", "drain"):
        times = time_scoring(scenario, rounds=3)
        detail = f"{times.again / times.solves:.2f}× when repeated"
        yield _at_most(f"Scoring an SB3 model on {scenario} / its solves", times.first / times.solves, "×", 1.5, detail)


def _commands(first_use: bool) -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as folder:
        if first_use:
            seconds = _seconds(lambda: _python("-c", _FIRST_USE, NUMBA_CACHE_DIR=folder))
            yield _at_most("First use: compiling the environment and the oracle", seconds, "s", 60)
        save_instance(draw_instance("paper", 0), path := Path(folder, "paper.npz"))
        for arguments, limit in ((["solve", str(path)], 2), (["--help"], 0.5)):
            seconds = float(np.median([_seconds(partial(_python, "-m", "wpmec_bench", *arguments)) for _ in range(5)]))
            yield _at_most(f"wpmec {arguments[0]}", seconds, "s", limit)


def measure_speed(first_use: bool = True, progress: bool = False) -> list[Measurement]:
    """Medians, on one core."""
    results: list[Measurement] = []
    groups = _against_cvxpy(), _scaling(), _environments(), _decisions(), _scoring(), _commands(first_use)
    with threadpool_limits(1), progress_bar("Measuring" if progress else None, len(groups)) as update:
        for done, group in enumerate(groups, 1):
            results += group
            update(done)
    return results

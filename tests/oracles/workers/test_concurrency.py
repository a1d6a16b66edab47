import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

from wpmec_gym import WpmecError, draw_instance
from wpmec_oracles import solve
from wpmec_oracles.workers.parallel import parallel_map

SUBPROCESSES = """
import sys, gymnasium, numpy, wpmec_gym, wpmec_oracles
from stable_baselines3.common.vec_env import SubprocVecEnv
def make():
    return wpmec_oracles.OptimalityGap(gymnasium.make("wpmec_gym:wpmec/Drain-v0"))
if __name__ == "__main__":
    wpmec_oracles.solve_many([wpmec_gym.draw_instance(seed=seed) for seed in range(8)], jobs=2)
    envs = SubprocVecEnv([make] * 2, sys.argv[1])
    envs.reset()
    infos = [envs.step(numpy.zeros((2, 19), "float32"))[3] for _ in range(10)][-1]
    envs.close()
    print(min(info["gap"] for info in infos))
"""


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_the_oracle_runs_under_subproc_vec_env(tmp_path, method):
    (tmp_path / "run.py").write_text(SUBPROCESSES)
    result = subprocess.run([sys.executable, tmp_path / "run.py", method], capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    assert float(result.stdout) > 0


def test_threads_get_the_same_answers():
    instances = [draw_instance("shared-band", seed) for seed in range(64)]
    with ThreadPoolExecutor(8) as pool:
        assert [solution.energy for solution in pool.map(solve, instances)] == [solve(one).energy for one in instances]


def test_ctrl_c_stops_a_long_batch():
    code = (
        "import signal, wpmec_gym as g, wpmec_oracles as o; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "o.solve_many([g.draw_instance('large', 0)] * 100_000, jobs=2)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("Solving"))
        process.send_signal(signal.SIGINT)
        try:
            assert "KeyboardInterrupt" in process.communicate(timeout=20)[1]
        finally:
            process.kill()


def running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def test_workers_end_with_a_killed_run():
    code = (
        "import time; from wpmec_oracles.workers import parallel_map\n"
        "for _ in parallel_map(time.sleep, [0, 0, 600, 600], jobs=2): print(flush=True)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout.readline() and process.stdout.readline()
        children = psutil.Process(process.pid).children()
        process.kill()
    deadline = time.monotonic() + 60
    while any(map(running, children)) and time.monotonic() < deadline:
        time.sleep(0.1)
    survivors = [*filter(running, children)]
    for child in survivors:
        child.kill()
    assert (len(children) >= 2, survivors) == (True, [])


def test_a_worker_that_dies_gets_a_plain_error():
    here = os.getpid()
    with pytest.raises(WpmecError, match=r"a worker process died.*memory"):
        list(parallel_map(lambda _: os.getpid() == here or os._exit(9), range(4), jobs=2))

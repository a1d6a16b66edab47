import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from wpmec_gym import draw_instance
from wpmec_oracles import solve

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

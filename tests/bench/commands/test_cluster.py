import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import Client

from support import COMMAND, wpmec, wpmec_json
from wpmec_gym import WpmecError, draw_instance
from wpmec_oracles import solve_many
from wpmec_oracles.workers.parallel import parallel_map

# Leaves a file named after each process that it runs in.
AGENT = """
import os, pathlib, time
def act(observation):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(0.002)
    return observation[:19] / 50
"""


@pytest.fixture
def cluster(tmp_path):
    (tmp_path / "slow.py").write_text(AGENT)
    file, dask = tmp_path / "scheduler.json", Path(sys.executable).with_name("dask")
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path)}, "stderr": subprocess.DEVNULL}
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    processes = [subprocess.Popen([dask, *command, *shared], **options) for command in commands]
    try:
        deadline = time.monotonic() + 60
        while not (file.exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, *processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_numbers_even_when_a_worker_is_killed(cluster, tmp_path):
    address, scheduler, *workers = cluster
    arguments = ["evaluate", "slow:act", "--scenario", "drain", "--episodes", "250", "--out"]
    with subprocess.Popen([*COMMAND, *arguments, "remote.json", "--cluster", address], cwd=tmp_path) as process:
        while not all((tmp_path / f"{worker.pid}.pid").exists() for worker in workers):
            assert process.poll() is None
            time.sleep(0.02)
        workers[0].kill()
        assert process.wait(120) == 0
    assert not (tmp_path / f"{process.pid}.pid").exists()
    wpmec_json(*arguments, "local.json", cwd=tmp_path)
    remote, local = (json.loads((tmp_path / f"{name}.json").read_text()) for name in ("remote", "local"))
    assert (remote["energies"], remote["gap_ci"]) == (local["energies"], local["gap_ci"])

    instances = [draw_instance(seed=seed) for seed in range(6)]
    assert [s.energy for s in solve_many(instances, cluster=address)] == [s.energy for s in solve_many(instances)]
    for command in (["sweep", "--count", 20], ["floor", "--scenario", "drain", "--nodes", 40, "--trees", 4]):
        assert wpmec_json(*command, "--cluster", address) == wpmec_json(*command)
    entry = ["leaderboard", "run", "random", "--scenario", "drain", "--episodes", 30, "--out"]
    gaps = [
        wpmec_json(*entry, *rest, cwd=tmp_path)["scenarios"]["drain"]["gap"]
        for rest in (["a", "--cluster", address], ["b"])
    ]
    assert gaps[0] == gaps[1]

    with pytest.raises(FileNotFoundError):  # A task's own error is not taken for the scheduler's.
        list(parallel_map(os.stat, [tmp_path / "absent"], cluster=address))
    results = parallel_map(time.sleep, [0.1] * 100, cluster=address)
    next(results)
    scheduler.kill()
    with pytest.raises(WpmecError, match="lost the Dask scheduler"):
        list(results)


def test_an_address_that_is_none_is_named():
    result = wpmec("sweep", "--count", 2, "--cluster", "nonsense://")
    assert "no Dask scheduler answers" in result.stderr
    assert "Traceback" not in result.stderr

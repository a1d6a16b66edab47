"""How long a new process waits: for the compiler at first use, and for its imports."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from wpmec_bench.speed.measurement import Measurement, at_most, run_python, seconds_of
from wpmec_gym import draw_instance, save_instance

_FIRST_USE = "import wpmec_agents, wpmec_oracles; wpmec_oracles.evaluate(wpmec_agents.Myopic(), 'paper', 1)"


def waits(first_use: bool) -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as folder:
        if first_use:
            seconds = seconds_of(lambda: run_python("-c", _FIRST_USE, NUMBA_CACHE_DIR=folder))
            yield at_most("First use: compiling the environment and the oracle", seconds, "s", 60)
        save_instance(draw_instance("paper", 0), path := Path(folder, "paper.npz"))
        for arguments, limit in ((["solve", str(path)], 2), (["--help"], 0.5)):
            seconds = float(
                np.median([seconds_of(partial(run_python, "-m", "wpmec_bench", *arguments)) for _ in range(5)])
            )
            yield at_most(f"wpmec {arguments[0]}", seconds, "s", limit)

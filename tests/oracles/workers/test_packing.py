"""Workers play what the caller holds."""

import importlib
import os
import sys
import threading

import numpy as np
import pytest

from wpmec_gym import InputError
from wpmec_oracles import evaluate
from wpmec_oracles.workers import parallel_map

MODULE = """
import threading
GAIN, LOCK = {gain}, threading.Lock()
def free(item):
    return GAIN
def locked(item):
    with LOCK:
        return GAIN
"""


def test_an_edit_counts_once_it_is_reloaded_and_a_changed_global_at_once(tmp_path, monkeypatch):
    def write(gain):
        (path := tmp_path / "edited_agent.py").write_text(MODULE.format(gain=gain))
        os.utime(path, (gain, gain))

    def results(function):
        return set(parallel_map(function, range(4), jobs=2, at_once=True))

    write(1)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("edited_agent")
    assert results(module.free) == results(module.locked) == {1}
    write(2)
    assert results(module.free) == {1}
    importlib.reload(module)
    assert results(module.free) == results(module.locked) == {2}
    assert os.getpid() not in results(lambda _: os.getpid())
    module.GAIN = 3
    assert results(module.free) == {3}
    del sys.modules["edited_agent"]


def test_an_agent_that_cannot_be_sent_is_named():
    class Guarded:
        def __init__(self):
            self.lock = threading.Lock()

        def predict(self, observation):
            return np.zeros(19)

    with pytest.raises(InputError, match=r"the agent Guarded cannot be sent.*lock.*jobs=1"):
        evaluate(Guarded(), "drain", 30, jobs=2)

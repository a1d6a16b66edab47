"""Compile one kernel in another process while this one compiles others. They meet in the cache on disk."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_waiting: list[Callable[[], object]] = []


@contextmanager
def compiling_beside(job: Callable[[], object]) -> Iterator[None]:
    """If the block has to compile a kernel, another core starts on ``job``, which must be fit for pickle."""
    _waiting[:] = [job]
    try:
        yield
    finally:
        _waiting.clear()


def start_waiting_job() -> None:
    """If the job fails, its kernels are compiled here when they are needed, and any error shows then."""
    from joblib import cpu_count

    if not _waiting or cpu_count() < 2 or getattr(sys, "frozen", False):
        return
    command = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"]
    paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with suppress(OSError, IndexError):
        job, quiet = _waiting.pop(), subprocess.DEVNULL
        child = subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, env=os.environ | paths)
        atexit.register(_end, child)
        assert child.stdin
        pickle.dump(job, child.stdin)


def _end(child: "subprocess.Popen[bytes]") -> None:
    with child:
        child.kill()


def _serve() -> None:
    """Run the job. Standard input closes when the owner ends, however it does, and that ends this process too."""
    job = pickle.load(sys.stdin.buffer)

    def watch() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    job()
    os._exit(0)

"""A lock on a folder that a long run writes, and the command that started the run."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from wpmec_gym.checks.errors import InputError

LOCK = ".lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create a folder, and keep other processes out of it. The lock ends with the process, also on a kill."""
    lock = FileLock(folder / LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"another process is writing to {folder}") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def command_line() -> str:
    """The command that started this process, without the program's folder."""
    program = Path(sys.argv[0])
    return shlex.join(["wpmec" if program.parent.name == "wpmec_bench" else program.name, *sys.argv[1:]])

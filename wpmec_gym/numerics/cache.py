"""Compiled kernels on disk. Whatever goes wrong here costs time, never a result.

Numba's own cache does not notice a change in a kernel imported from another file, is tied to the install's path, and
raises on a full disk or a damaged file. This one keeps a checksummed file for each kernel and signature, named after
the kernel's sources, in a folder named after the processor and the compiler.
"""

import gc
import hashlib
import os
import pickle
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from wpmec_gym.numerics import background
from wpmec_gym.numerics.fingerprints import digest, fingerprint, source_file

_COMPILER_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_PATIENCE = 900.0  # Seconds to wait for another process's compiling, as it may have been suspended.


def cached(compiled: Any, label: str) -> Any:
    """Give a Numba dispatcher a cache on disk, which one process at a time fills."""
    if not source_file(compiled.__module__):  # A notebook's cell, say, whose changes could not be seen.
        return compiled
    machine = compiled.targetctx.codegen().magic_tuple
    store = _Store(compiled.__name__, fingerprint(compiled.__module__), label, machine)
    load_or_compile = compiled.compile

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock, store.turn(signature), _without_collecting():
            return load_or_compile(signature)

    compiled._cache, compiled.compile = store, compile_in_turn
    return compiled


@contextmanager
def _without_collecting() -> Iterator[None]:
    """The compiler makes millions of objects that all stay in use, and the collector would visit them over and over."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "wpmec-gym")
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "wpmec-gym")
    with suppress(OSError):  # On a full disk there is no temporary folder.
        yield Path(tempfile.gettempdir(), f"wpmec-gym-{_user()}")


def _user() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


def _is_trusted(root: Path) -> bool:
    """The cache holds code. So it must be the user's own, or that of somebody who could change our source anyway."""
    return root.stat().st_uid in (_user(), 0, Path(__file__).stat().st_uid)


class Folders(NamedTuple):
    readable: list[Path]  # in the order in which they are searched
    writable: Path | None  # the last of them, unless none can be written to


@cache
def _folders(system: str, processor: str, features: str) -> Folders:
    """The folders for this processor and compiler, up to the first that takes a new file."""
    versions = numba.__version__, llvmlite.__version__, np.__version__, sys.implementation.cache_tag
    settings = [getattr(numba.config, name, None) for name in _COMPILER_SETTINGS]
    name = f"{processor}-numba{numba.__version__}-{digest(system, features, versions, settings)[:10]}"
    readable = []
    for root in _roots():
        with suppress(OSError):
            root.mkdir(mode=0o755, parents=True, exist_ok=True)
            if _is_trusted(root):
                readable.append(root / name)
                (root / name).mkdir(exist_ok=True)
                trial = root / name / f"{secrets.token_hex(6)}.partial"  # On Windows, tempfile would retry for ever.
                trial.touch()
                trial.unlink()
                return Folders(readable, root / name)
    return Folders(readable, None)


def writable_folder() -> Path | None:
    return _folders(*cpu_target.target_context.codegen().magic_tuple()).writable


@cache
def _say_once(text: str) -> None:
    with suppress(OSError):
        print(f"wpmec: {text}", file=sys.stderr, flush=True)


def _read(file: Path) -> bytes | None:
    """A file's content, or None if it is missing or damaged."""
    try:
        data = file.read_bytes()
    except OSError:
        return None
    checksum, content = data[:32], data[32:]
    return content if checksum == hashlib.sha256(content).digest() else None


def _write(file: Path, content: bytes) -> None:
    scratch = file.with_suffix(f".{os.getpid()}.partial")
    try:
        file.parent.mkdir(exist_ok=True)
        scratch.write_bytes(hashlib.sha256(content).digest() + content)
        scratch.replace(file)
    finally:
        scratch.unlink(missing_ok=True)


class _Store(NullCache):
    """What a dispatcher asks for a compiled signature before it compiles, and hands the result to afterwards."""

    def __init__(self, name: str, sources: str, label: str, machine: Callable[[], tuple[str, str, str]]) -> None:
        self.name, self.sources, self.label, self.machine = name, sources, label, machine

    def _file(self, signature: Any) -> Path | None:
        """Where the kernel is, or else where it is to go."""
        folders = _folders(*self.machine())
        name = f"{self.name}-{digest(self.sources, str(signature))}.kernel"
        others = (folder / name for folder in folders.readable if folder != folders.writable)
        return next(filter(_read, others), folders.writable and folders.writable / name)

    @contextmanager
    def turn(self, signature: Any) -> Iterator[None]:
        """Hold the right to compile, or else wait until its holder is done. The lock ends with its process."""
        file = self._file(signature)
        with ExitStack() as held:
            if file and not _read(file):
                from filelock import FileLock, Timeout

                background.start_waiting_job()
                lock = FileLock(file.with_suffix(".lock"))
                with suppress(OSError, NotImplementedError):  # Without a lock, or out of patience, compile anyway.
                    try:
                        held.enter_context(lock.acquire(timeout=0))
                    except Timeout:
                        _say_once(f"waiting for another process to compile {self.label}.")
                        lock.acquire(timeout=_PATIENCE)
                        lock.release()  # If the holder could not save, the rest compile side by side, not in a queue.
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        file = self._file(signature)
        if file and (content := _read(file)):
            with suppress(Exception):
                return CompileResult._rebuild(context, *pickle.loads(content))
        kept = "it is cached for later runs" if file else "set NUMBA_CACHE_DIR to keep the result"
        _say_once(f"compiling {self.label} for this machine, which takes a while; {kept}.")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        file = self._file(signature)
        if file and not result.library.has_dynamic_globals:  # Those are addresses within this process.
            try:
                _write(file, serialize.dumps(result._reduce()))
            except OSError as error:
                _say_once(f"cannot cache in {file.parent} ({error.strerror}), so the next run compiles again.")
            except AttributeError:
                _say_once(f"cannot cache under Numba {numba.__version__}, so the next run compiles again.")

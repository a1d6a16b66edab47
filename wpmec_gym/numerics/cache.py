"""Compiled kernels on disk. Whatever goes wrong here costs time, never a result.

Numba's own cache does not notice a change in a kernel imported from another file, is tied to the install's path, and
raises on a full disk or a damaged file. This one keeps a checksummed file for each kernel and signature, named after
the kernel's sources, in a folder named after the processor and the compiler.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock

from wpmec_gym.checks.errors import WpmecError

_IMPORT = re.compile(r"^(?:from +(\S+) +)?import +(\([^)]*\)|.*)", re.MULTILINE)
_COMPILER_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_PATIENCE = 900.0  # Seconds to wait for another process's compiling, as it may have been suspended.
_sources: dict[str, tuple[Any, bytes]] = {}


def cached(compiled: Any, label: str) -> Any:
    """Give a Numba dispatcher a cache on disk, which one process at a time fills."""
    if numba.config.DISABLE_JIT:

        @wraps(compiled)
        def refuse(*arguments: Any) -> None:
            raise WpmecError(f"NUMBA_DISABLE_JIT is set, but {label} only runs compiled: unset it")

        return refuse
    if not _source_file(compiled.__module__):  # A notebook's cell, say, whose changes could not be seen.
        return compiled
    compiled._cache = store = _Store(compiled.__name__, _sources_key(compiled.__module__), label)
    load_or_compile = compiled.compile

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock, store.turn(signature, compiled.targetctx):
            return load_or_compile(signature)

    compiled.compile = compile_in_turn
    return compiled


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _source_file(module: str) -> Path | None:
    """Found without importing anything, so that it does not depend on the order of imports."""
    top, *inner = module.split(".")
    if not (origin := getattr(sys.modules.get(top), "__file__", None)):
        return None
    path = Path(origin).parent.joinpath(*inner)
    files = [path / "__init__.py", path.with_suffix(".py")] if inner else [Path(origin)]
    return next((file for file in files if file.suffix == ".py" and file.is_file()), None)


def _source(module: str, file: Path) -> bytes:
    """Read once for each import or reload, so that it is the code that runs, even if the file changes later."""
    spec = getattr(sys.modules.get(module), "__spec__", None)
    if module not in _sources or _sources[module][0] is not spec:
        _sources[module] = spec, file.read_bytes()
    return _sources[module][1]


@cache
def _imports(source: bytes, package: str, own: str) -> set[str]:
    """The modules of wpmec-gym, or of the package ``own``, that a source imports at its top level."""
    modules = set()
    for origin, listed in _IMPORT.findall(re.sub("#.*", "", source.decode(errors="replace"))):
        origin = origin and resolve_name(origin, package)
        for name in re.findall(r"([\w.*]+)(?:\s+as\s+\w+)?", listed):
            top = (origin or name).partition(".")[0]
            if top == own or top.startswith("wpmec_"):
                whole = f"{origin}.{name}" if origin else name
                modules.add(whole if _source_file(whole) else origin)
    return modules


def _sources_key(module: str) -> str:
    """A hash of a module and all that it imports from us, at any depth. This file shapes no code: it is left out."""
    hashes, waiting = {__name__: ""}, [module]
    while waiting:
        name = waiting.pop()
        if name not in hashes and (file := _source_file(name)):
            source = _source(name, file)
            hashes[name] = hashlib.sha256(source).hexdigest()
            package = name if file.stem == "__init__" else name.rpartition(".")[0]
            waiting += _imports(source, package, module.partition(".")[0])
    return _digest(sorted(hashes.items()))


def _roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "wpmec-gym")
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "wpmec-gym")
    with suppress(OSError):  # On a full disk there is no temporary folder.
        yield Path(tempfile.gettempdir(), f"wpmec-gym-{_user()}")


def _user() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


@cache
def _folder(system: str, processor: str, features: str) -> Path | None:
    """The first writable folder for this processor and compiler."""
    versions = numba.__version__, llvmlite.__version__, np.__version__, sys.implementation.cache_tag
    settings = [getattr(numba.config, name, None) for name in _COMPILER_SETTINGS]
    name = f"{processor}-numba{numba.__version__}-{_digest(system, features, versions, settings)[:10]}"
    for root in _roots():
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.stat().st_uid == _user():  # The cache holds code, so never load another user's.
                (root / name).mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=root / name).close()
                return root / name
    return None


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


class _Store(caching.NullCache):
    """What a dispatcher asks for a compiled signature before it compiles, and hands the result to afterwards."""

    def __init__(self, name: str, sources: str, label: str) -> None:
        self.name, self.sources, self.label = name, sources, label

    def _file(self, signature: Any, context: Any) -> Path | None:
        folder = _folder(*context.codegen().magic_tuple())
        return folder and folder / f"{self.name}-{_digest(self.sources, str(signature))}.kernel"

    @contextmanager
    def turn(self, signature: Any, context: Any) -> Iterator[None]:
        """Hold the right to compile, or else wait until its holder is done. The lock ends with its process."""
        file = self._file(signature, context)
        with ExitStack() as held:
            if file and not _read(file):
                from filelock import FileLock, Timeout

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
        file = self._file(signature, context)
        if file and (content := _read(file)):
            with suppress(Exception):
                return CompileResult._rebuild(context, *pickle.loads(content))
        kept = "it is cached for later runs" if file else "set NUMBA_CACHE_DIR to keep the result"
        _say_once(f"compiling {self.label} for this machine, which takes a while; {kept}.")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        file = self._file(signature, result.target_context)
        if file and not result.library.has_dynamic_globals:  # Those are addresses within this process.
            try:
                _write(file, serialize.dumps(result._reduce()))
            except OSError as error:
                _say_once(f"cannot cache in {file.parent} ({error.strerror}), so the next run compiles again.")

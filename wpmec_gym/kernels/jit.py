"""How kernels are compiled and cached.

Numba's cache does not notice a change in a kernel imported from another file, and the install folder
may be read-only. So compiled code goes into a per-user folder named after a hash of the kernel sources.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_entries: dict[Any, str] = {}


def _inner(function: Function, **options: bool) -> Function:
    """Compile for other kernels to call: once, where Numba would compile again for each constant argument."""
    compiled = numba.njit(no_cpython_wrapper=True, **options, **_OPTIONS)(function)
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template(tuple(map(numba.types.unliteral, args)), kws)
    return compiled


def kernel(function: Function) -> Function:
    """Compile a function for other kernels. It cannot allocate, which spares it reference counting."""
    return _inner(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A ``kernel`` of a few lines that is copied into its callers."""
    return _inner(function, _nrt=False, forceinline=True)


def allocating(function: Function) -> Function:
    """Compile a function that creates arrays for other kernels."""
    return _inner(function, _nrt=True)


def entry(label: str) -> Callable[[Function], Function]:
    """Compile a function for Python to call. It is cached on disk and releases the GIL."""

    def decorate(function: Function) -> Function:
        folder = _cache_folder(Path(function.__code__.co_filename).parent)
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
        try:
            compiled = numba.njit(cache=folder is not None, nogil=True, _nrt=True, **_OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = previous
        kept = "it is cached for later runs" if folder else "set NUMBA_CACHE_DIR to keep the result"
        _entries[compiled] = f"wpmec: compiling {label} for this machine, which takes a while; {kept}."
        return compiled

    return decorate


@cache
def _cache_folder(sources: Path) -> Path | None:
    """The first writable cache folder for the kernels in ``sources``, which may use those beside this file."""
    digest = hashlib.sha256()
    for file in [*sorted(Path(__file__).parent.glob("*.py")), *sorted(sources.glob("*.py"))]:
        digest.update(file.read_bytes())
    user = os.getuid() if hasattr(os, "getuid") else 0
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    roots = [home / "wpmec-gym", Path(tempfile.gettempdir()) / f"wpmec-gym-{user}"]
    if numba.config.CACHE_DIR:
        roots.insert(0, Path(numba.config.CACHE_DIR) / "wpmec-gym")
    for root in roots:
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.stat().st_uid != user:  # The cache holds code, so never load another user's.
                continue
            folder = root / digest.hexdigest()[:16]
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


class _Notice(event.Listener):
    """Says why the first call is slow."""

    def on_start(self, started: Any) -> None:
        if notice := _entries.pop(started.data["dispatcher"], None):
            print(notice, file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        """Numba requires this method; there is nothing to add."""


event.register("numba:compile", _Notice())

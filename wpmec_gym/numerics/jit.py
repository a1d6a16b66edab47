"""How kernels are compiled.

Three modules use private parts of Numba, only to save time. Where a version lacks one, that module is left out.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import numba

from wpmec_gym.checks.errors import WpmecError
from wpmec_gym.numerics.features import FeatureCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_MISSING_HOOK = (ImportError, AttributeError)

with suppress(*_MISSING_HOOK):
    from wpmec_gym.numerics import records  # noqa: F401


def _inner(function: Function, **options: bool) -> Function:
    """Compile for other kernels to call: once, where Numba would compile again for each constant argument."""
    pipeline: type = FeatureCompiler
    with suppress(*_MISSING_HOOK):
        from wpmec_gym.numerics.linking import InnerCompiler as pipeline
    compiled = numba.njit(no_cpython_wrapper=True, pipeline_class=pipeline, **options, **_OPTIONS)(function)
    with suppress(*_MISSING_HOOK):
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


def cache_folder() -> Path | None:
    """Where newly compiled kernels are kept, if they can be."""
    with suppress(*_MISSING_HOOK):
        from wpmec_gym.numerics.cache import writable_folder

        return writable_folder()
    return None


def entry(label: str) -> Callable[[Function], Function]:
    """Compile a function for Python to call. It is cached on disk and releases the GIL."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def refuse(*arguments: Any) -> None:
            raise WpmecError(f"NUMBA_DISABLE_JIT is set, but {label} only runs compiled: unset it")

        if numba.config.DISABLE_JIT:
            return refuse  # type: ignore[return-value]
        compiled = numba.njit(nogil=True, _nrt=True, pipeline_class=FeatureCompiler, **_OPTIONS)(function)
        with suppress(*_MISSING_HOOK):
            from wpmec_gym.numerics.cache import cached

            return cached(compiled, label)
        return compiled

    return decorate

"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from wpmec_gym.numerics.cache import cached
from wpmec_gym.numerics.linking import InnerCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def _inner(function: Function, **options: bool) -> Function:
    """Compile for other kernels to call: once, where Numba would compile again for each constant argument."""
    compiled = numba.njit(no_cpython_wrapper=True, pipeline_class=InnerCompiler, **options, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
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
    return lambda function: cached(numba.njit(nogil=True, _nrt=True, **_OPTIONS)(function), label)

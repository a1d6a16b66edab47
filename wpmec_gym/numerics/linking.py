"""Turn inner kernels into machine code only once, as part of the entry that calls them.

Numba optimises each function together with all that it calls, and emits machine code for the lot. Over a deep tree
of small kernels that repeats the same work at every level, and none of the inner results is ever run.

This leans on Numba's internals. Should a later version rename the methods below, it only compiles slowly again.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary

from wpmec_gym.numerics.features import FeatureCompiler


class _WithoutEngine:
    """A code generator that keeps its modules away from the execution engine."""

    def __init__(self, codegen: Any) -> None:
        self._real = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def _add_module(self, module: Any) -> None:
        """The engine would compile every module that it is given."""

    def set_env(self, name: str, env: Any) -> None:
        """Only code that can run needs its Python environment."""


class _LinkedOnly(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """The entry does it."""

    def _finalize_specific(self) -> None:
        """This would emit the machine code."""


class InnerCompiler(FeatureCompiler):
    """A ``pipeline_class`` for functions that only other kernels call."""

    def define_pipelines(self) -> Any:
        self.state.library = _LinkedOnly(_WithoutEngine(self.state.targetctx.codegen()), "inner")
        return super().define_pipelines()

"""Compile only the features that a problem has, from one source.

A record holds None in place of a feature that it lacks, so its type says which it has. Numba drops the branches on an
argument that is None before it compiles them. This does the same for a field of a record, at any depth, and for the
answer of a ``feature`` function.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.untyped_passes import IRProcessing

Question = TypeVar("Question", bound=Callable[[Any], bool])

_QUESTIONS: set[Callable[[Any], bool]] = set()
_UNKNOWN = object()


def feature(question: Question) -> Question:
    """Mark a function that only asks which of a record's fields are None. Kernels get its answer as a constant.

    They must ask it of an argument, or of a field of one, through names that are assigned once.
    """
    _QUESTIONS.add(question)
    return question


def _outline(kind: Any) -> Any:
    """What a type says of its values: None, or the records that they are made of."""
    if isinstance(kind, types.BaseNamedTuple):
        return kind.instance_class(*map(_outline, kind.types))
    return None if isinstance(kind, types.NoneType) else kind


def _evaluate(value: Any, state: Any) -> Any:
    """The outline of a variable or an expression, if the arguments' types decide it."""
    if isinstance(value, ir.Var):
        definitions = state.func_ir._definitions[value.name]
        return _evaluate(definitions[0], state) if len(definitions) == 1 else _UNKNOWN
    if isinstance(value, ir.Arg):
        return _outline(state.args[value.index])
    if isinstance(value, ir.Const | ir.Global | ir.FreeVar):
        return value.value
    operation = getattr(value, "op", None)
    if operation == "getattr":
        return getattr(_evaluate(value.value, state), value.attr, _UNKNOWN)
    if operation == "build_tuple":
        return tuple(_evaluate(item, state) for item in value.items)
    if operation in ("exhaust_iter", "static_getitem") and isinstance(items := _evaluate(value.value, state), tuple):
        return items if operation == "exhaust_iter" else items[value.index]
    if operation == "binop" and value.fn in (operator.is_, operator.is_not):
        left, right = _evaluate(value.lhs, state), _evaluate(value.rhs, state)
        known = right is None and left is not _UNKNOWN and not isinstance(left, types.Optional)
        return value.fn(left, None) if known else _UNKNOWN
    if operation == "call" and any(_evaluate(value.func, state) is question for question in _QUESTIONS):
        return _evaluate(value.func, state)(_evaluate(value.args[0], state))
    if operation == "unary" and value.fn is operator.not_ and isinstance(inner := _evaluate(value.value, state), bool):
        return not inner
    return _UNKNOWN


@register_pass(mutates_CFG=False, analysis_only=False)
class _AnswerFeatures(FunctionPass):
    _name = "wpmec_answer_features"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        assignments = [one for block in blocks.values() for one in block.find_insts(ir.Assign)]
        answers = [(one, _evaluate(one.value, state)) for one in assignments]
        for one, answer in answers:
            if any(answer is question for question in _QUESTIONS):  # It is no longer called, and has no type.
                one.value = ir.Const(None, one.loc)
            elif isinstance(answer, bool) and isinstance(one.value, ir.Expr):
                one.value = ir.Const(answer, one.loc)
        state.func_ir._definitions = build_definitions(blocks)
        return True


class FeatureCompiler(CompilerBase):
    """A ``pipeline_class`` that leaves out what the arguments' types rule out."""

    def define_pipelines(self) -> Any:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_AnswerFeatures, IRProcessing)
        passes.finalize()
        return [passes]

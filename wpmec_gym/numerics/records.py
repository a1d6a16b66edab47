"""Hand a record from kernel to kernel as one value.

Numba spells out every field of every array in a record at each call, up to 600 arguments. That was half of all the
code that it wrote and LLVM had to read. Other programs' named tuples are passed as ever.
"""

from typing import Any

from numba import types
from numba.extending import models, register_model


class _Whole(models.TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


@register_model(types.NamedTuple)
def _model(manager: Any, kind: Any) -> Any:
    ours = kind.instance_class.__module__.startswith("wpmec_")
    return (_Whole if ours else models.TupleModel)(manager, kind)

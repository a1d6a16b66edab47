"""The text that Octave's plain ``save`` writes, whatever the file is called."""

import math
import re

import numpy as np

from wpmec_gym.checks.errors import InputError
from wpmec_gym.files.formats import SAVE_V7, Content
from wpmec_gym.files.text import decode
from wpmec_gym.files.variables import Variable

_HEAD = re.compile(rb"# name: (.*?)[ \t]*\n# type: (?:global )?(.*?)[ \t]*\n((?:# (?!name: ).*\n)*)")
_NUMERIC = re.compile(r"bool|(?:(?:float|bool|u?int\d+) )?(?:complex )?(?:scalar|matrix)")


class OctaveReader:
    def __init__(self, content: Content) -> None:
        self._text = b"".join(text.encode() for text in decode(content.path, content.read(), fallback="cp1252"))
        heads = list(_HEAD.finditer(self._text))
        ends = [head.start() for head in heads[1:]] + [len(self._text)]
        self._spans = {head[1].decode(): (head, end) for head, end in zip(heads, ends, strict=True)}
        for head in heads:  # Their contents are written as if they were variables of their own.
            if re.search(rb"struct|cell|class|object|function", head[2]):
                raise InputError(f"{head[1].decode()} is a {head[2].decode()} in Octave's text format: {SAVE_V7}")

    def variables(self) -> dict[str, Variable]:
        def kind(label: str) -> str:
            return "array" if _NUMERIC.fullmatch(label) else f"{label} in Octave's text format (save -v7 may help)"

        return {
            name: Variable(4 * (end - head.end()), kind(head[2].decode())) for name, (head, end) in self._spans.items()
        }

    def fields(self, name: str) -> dict[str, Variable]:
        return {}

    def load(self, name: str) -> np.ndarray:
        head, end = self._spans[name]
        sizes = {key: int(size) for key, size in re.findall(rb"# (\w+): (\d+)", head[3])}
        values = np.fromstring(
            self._text[head.end() : end].translate(bytes.maketrans(b"(,)", b"   ")).replace(b"NA", b"NaN"), sep=" "
        )  # type: ignore[call-overload]
        axes = sizes.get(b"ndims", 0)  # With ndims, the shape comes first and the values go column by column.
        shape = [int(size) for size in values[:axes]] or [sizes.get(b"rows", 1), sizes.get(b"columns", 1)]
        values = values[axes:].view(complex) if b"complex" in head[2] else values[axes:]
        if values.size != math.prod(shape):
            raise EOFError(f"{name} has {values.size} values for the shape {shape}")
        return values.reshape(shape, order="F" if axes else "C")

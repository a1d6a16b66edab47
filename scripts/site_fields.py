"""A Griffe extension for the API reference: the comment on a field, with its unit and shape, is its docstring."""

import ast
from typing import Any

import griffe


class FieldComments(griffe.Extension):
    def on_attribute_instance(self, *, node: Any, attr: griffe.Attribute, agent: Any, **_: Any) -> None:
        if attr.docstring or not isinstance(node, ast.Assign | ast.AnnAssign) or node.end_lineno is None:
            return
        lines = agent.code.split("\n")
        after = lines[node.end_lineno - 1].encode()[node.end_col_offset :].decode()  # Columns count bytes.
        for comment in (after.strip(), lines[node.lineno - 2].strip()):
            if comment.startswith("# ") and not comment.startswith(("# type:", "# noqa")):
                attr.docstring = griffe.Docstring(comment.removeprefix("# "), parent=attr)
                return

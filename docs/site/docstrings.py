"""A Griffe extension that reads this project's style of docstring for the API reference."""

import re
from typing import Any

import griffe

ARGUMENT = re.compile(r"^([a-z_][a-z_0-9]*(?:(?:, | and )[a-z_][a-z_0-9]*)*(?:\([\w, ]*\))?): ", re.MULTILINE)


class HouseStyle(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Lines of `name: meaning` become a list, and a field's comment becomes its docstring."""
        if obj.docstring:
            obj.docstring.value = ARGUMENT.sub(r"\n- `\1`: ", obj.docstring.value)
        elif obj.is_function or obj.name.isupper():
            obj.docstring = griffe.Docstring("", parent=obj)  # Its signature is still worth showing.
        elif obj.is_attribute and (comment := obj.source.partition("  # ")[2]):
            obj.docstring = griffe.Docstring(comment, parent=obj)

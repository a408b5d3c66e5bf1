"""A Griffe extension that turns the project's compact docstrings into NumPy's form.

Ours write ``a, b : what they are``, where NumPy's form would expect a type after the colon, and
say what is returned in a plain sentence. Types come from the annotations.
"""

import re
from textwrap import indent
from typing import Any

import griffe

_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.M)
_ENTRY = re.compile(r"^([\w*][\w, *]*?) : ", re.M)


class CompactDocstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = in_numpy_form(obj.docstring.value)

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        """Griffe finds a class's arguments only in ``__init__``, and a `str` has ``__new__``."""
        if "__new__" in cls.members and "__init__" not in cls.members:
            made = cls.functions["__new__"]
            cls.set_member("__init__", griffe.Function("__init__", parameters=made.parameters))


def in_numpy_form(text: str) -> str:
    """Each section rewritten. Prose that follows a section's entries joins the opening text."""
    opening, *parts = _HEADING.split(text)
    sections = []
    for heading, body in zip(parts[::2], parts[1::2], strict=True):
        if heading in ("Parameters", "Attributes", "Raises", "Returns", "Yields"):
            body, *prose = re.split(r"\n\n(?=\S)", body.strip(), maxsplit=1)
            opening = "\n\n".join([opening.strip(), *prose])
            if heading in ("Returns", "Yields"):
                body = ":\n" + indent(body, "    ")
            else:
                body = _ENTRY.sub(r"\1\n    ", body)
        sections.append(f"{heading}\n{'-' * len(heading)}\n{body.strip()}")
    return "\n\n".join([opening.strip(), *sections])

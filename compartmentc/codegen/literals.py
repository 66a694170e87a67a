"""Python literals for users' text and numbers. Nothing that a spec holds can break out of them."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

LINE_WIDTH = 100
# Beyond this, Python reads numbers from one string much faster, and in far less memory, than from a list.
_MOST_LISTED_NUMBERS = 400


def escaped(text: str) -> str:
    """Text that is safe between triple quotes."""
    text = text.replace("\\", "\\\\").replace('"""', '\\"\\"\\"')
    if not text.replace("\n", "").isprintable():
        text = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    return text.replace(" \n", "\\x20\n")


def string(text: str) -> str:
    literal = repr(text)
    return f'"{literal[1:-1]}"' if '"' not in text and "'" not in text else literal


def sequence(items: Iterable[str], brackets: str = "()", indent: int = 0) -> str:
    items = list(items)
    inline = ", ".join(items) + ("," if len(items) == 1 and brackets == "()" else "")
    if len(inline) + indent < LINE_WIDTH - 30 and "\n" not in inline:
        return brackets[0] + inline + brackets[1]
    lines = [""]
    for item in items:
        if lines[-1] and (len(lines[-1]) + len(item) + indent > LINE_WIDTH - 6 or item.startswith("[")):
            lines.append("")
        lines[-1] += f" {item},"
    margin = " " * indent
    return brackets[0] + "\n" + "".join(f"{margin}   {line}\n" for line in lines) + margin + brackets[1]


def array(values: Any, indent: int = 0) -> str:
    values = np.asarray(values, dtype=float)
    if values.size <= _MOST_LISTED_NUMBERS:
        return f"np.array({_nested(values.tolist(), indent)})"
    numbers = list(map(repr, values.ravel().tolist()))
    per_line = max(1, (LINE_WIDTH - indent - 4) // (max(map(len, numbers)) + 1))
    lines = "\n".join(" ".join(numbers[k : k + per_line]) for k in range(0, len(numbers), per_line))
    body = textwrap.indent(lines, " " * (indent + 4))
    return f'np.fromstring("""\n{body}\n{" " * indent}""", sep=" ").reshape({", ".join(map(str, values.shape))})'


def whole_numbers(values: Any) -> str:
    if len(values) > 3 and (np.diff(values) == 1).all():
        return f"np.arange({values[0]}, {values[-1] + 1})"
    return f"np.array({sequence(map(str, values), '[]')}, dtype=int)"


def _nested(values: list[Any], indent: int) -> str:
    items = [_nested(value, indent + 4) if isinstance(value, list) else repr(value) for value in values]
    return sequence(items, "[]", indent)

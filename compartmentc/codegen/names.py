"""Python names for the names of a spec, and for the module's own constants."""

import keyword
import re
import sys
import unicodedata
from collections.abc import Hashable, Iterable

# Every name that the body of a generated function uses for itself.
_OWN_NAMES = frozenset(
    "t y p np dy dydt out work values after where short total rest range float DATA parameters __debug__"  # noqa: SIM905
    " _ratio _slope _factorial _steps _linear _move _value _known _flat _in_first_stage _rising"
    " _round _input _next_knot _Knots _check_knots _checked_share _branch".split()
)


_LIBRARIES = ("compartmentc", "jinja2", "lark", "llvmlite", "matplotlib", "numba", "numpy", "pandas", "scipy", "sympy")


class Names:
    """A name of the spec keeps its spelling unless Python, or the generated code, needs it."""

    def __init__(self, declared: Iterable[str]) -> None:
        self._given: dict[Hashable, str] = {name: name for name in declared if self._is_free(name)}
        self._taken = set(self._given.values())

    @staticmethod
    def _is_free(name: str) -> bool:
        return name not in _OWN_NAMES and not keyword.iskeyword(name)

    def of(self, key: Hashable, wish: str = "") -> str:
        if key not in self._given:
            name = stem = wish or str(key)
            number = 1
            while not self._is_free(name) or name in self._taken:
                name = f"{stem}_{number}" if number > 1 else f"{stem}_"
                number += 1
            self._given[key] = name
            self._taken.add(name)
        return self._given[key]


def module_name(file_stem: str) -> str:
    """`2020 flu-model` becomes `model_2020_flu_model`. A module must not hide one that it needs itself."""
    name = "".join(c if ("_" + c).isidentifier() else "_" for c in unicodedata.normalize("NFKC", file_stem))
    name = re.sub("_+", "_", name).strip("_") or "model"
    is_taken = keyword.iskeyword(name) or name in sys.stdlib_module_names or name in _LIBRARIES
    return name if name.isidentifier() and not is_taken else f"model_{name}"

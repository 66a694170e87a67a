"""SBML ids, which are ASCII, for the names and the elements of a spec."""

import re
import unicodedata
from collections.abc import Iterable

from compartmentc.ir.system import NameMaker

# Valid as an id, but simulators take it for the clock.
_CLOCK = "time"


class Identifiers:
    """A name that is an id already stays as it is."""

    def __init__(self, names: Iterable[str], taken: Iterable[str] = ()) -> None:
        self._kept = {name for name in names if name.isascii() and name != _CLOCK}
        self._new_name = NameMaker([*self._kept, *taken, _CLOCK, "t"])

    def of(self, name: str) -> str:
        return name if name in self._kept else self.new(name)

    def new(self, wish: str) -> str:
        """`β[0-4]` becomes `beta_0_4`."""
        spelled = "".join(map(_in_ascii, unicodedata.normalize("NFKD", wish)))
        stem = "_".join(re.findall(r"\w+", spelled, re.ASCII))
        return self._new_name(stem if stem.isidentifier() else f"x{stem}")


def _in_ascii(letter: str) -> str:
    words = unicodedata.name(letter, "").split()
    if words[:1] != ["GREEK"]:
        return "" if unicodedata.combining(letter) else letter
    name = words[-1].lower().replace("lamda", "lambda")
    return name.title() if "CAPITAL" in words else name

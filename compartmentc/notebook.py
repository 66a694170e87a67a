"""The `%%epi` cell magic."""

import keyword
from pathlib import Path
from typing import Any

from compartmentc.diagnostics import Diagnostic, OptionError, warn
from compartmentc.model import Model
from compartmentc.spec import spec_from_text


def add_magic(shell: Any) -> None:
    def epi(line: str, cell: str) -> Model:
        """Define a model from a spec. `%%epi school` names it `school`, and `%%epi` alone `model`."""
        name = line.partition("#")[0].strip() or "model"
        if not name.isidentifier() or keyword.iskeyword(name):
            raise OptionError(Diagnostic("E501", f"`{name}` cannot name a model", hint="write `%%epi school`"))
        # The empty line stands for the magic's own, so that errors count lines as the cell does.
        spec = spec_from_text(f"\n{cell}", name, Path())
        for diagnostic in spec.warnings:
            warn(diagnostic)
        model = shell.user_ns[name] = Model(spec)
        return model

    shell.register_magic_function(epi, "cell")

"""What a generated module's `simulate` calls. Its signature is part of every module format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from compartmentc.codegen.module import FORMAT
from compartmentc.diagnostics import Diagnostic, SpecError
from compartmentc.model import simulate
from compartmentc.simulation.simulator import Simulator
from compartmentc.spec import spec_from_text


def simulate_module(module: dict[str, Any], values: Mapping[str, Any] | None, options: Mapping[str, Any]) -> Any:
    if module["FORMAT"] > FORMAT:
        message = f"this module has format {module['FORMAT']}, and this compartmentc reads formats up to {FORMAT}"
        raise SpecError(Diagnostic("E003", message, hint="upgrade compartmentc, or compile the spec again"))
    # A reload keeps the module's dictionary but makes new functions.
    functions, simulator = module.get("_compartmentc", (None, None))
    if functions is not module["_derivatives"]:
        spec = spec_from_text(module["SPEC"], module["SPEC_FILE"], Path(), module.get("DATA"))
        simulator = Simulator(spec, module)
        module["_compartmentc"] = module["_derivatives"], simulator
    return simulate(simulator, values, options)

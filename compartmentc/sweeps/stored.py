"""The scenarios of a pickled sweep."""

from collections.abc import Mapping
from typing import Any

from compartmentc.compat.plain_data import target_from_state
from compartmentc.ir.system import System
from compartmentc.simulation.start import Setting
from compartmentc.sweeps.scenarios import Scenarios, Varied


def scenarios_from_state(state: Mapping[str, Any], system: System) -> Scenarios:
    varied = tuple(
        Varied(key, target_from_state(target, system) if target else None, values, repeats, is_state)
        for key, target, values, repeats, is_state in state["varied"]
    )
    fixed = tuple(Setting(target_from_state(target, system), values) for target, values in state["fixed"])
    return Scenarios(state["runs"], varied, fixed)

"""The next-generation matrix of van den Driessche and Watmough (2002), at any state."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from compartmentc.analysis.field import Field, Mask
from compartmentc.analysis.infection import Infection
from compartmentc.ir.expressions import Array, Ref
from compartmentc.ir.system import Flow, Let
from compartmentc.simulation.program import module_in_memory
from compartmentc.simulation.simulator import Simulator


class DoesNotApply(Exception):
    """Its text says why a quantity has no value for this model."""


@lru_cache(maxsize=4)
def _with_only(simulator: Simulator, kept: tuple[Flow, ...]) -> dict[str, Any]:
    """The same model with no flows but the new infections: its Jacobian is F."""
    system, names = simulator.program.unfolded, {flow.name for flow in kept}
    others = tuple(Let(flow.name, flow.indices, flow.value) for flow in system.flows if flow.name not in names)
    return module_in_memory(replace(system, flows=kept, lets=system.lets + others, events=()), simulator.spec.source)


class NextGeneration:
    def __init__(self, field: Field, infection: Infection) -> None:
        self.field, self.infection = field, infection
        self.infected = field.places(*infection.infected)
        self.uninfected = np.setdiff1d(np.arange(field.size), self.infected)
        system, names = field.system, {field.program.stored(name).name for name in infection.flows}
        infected = {field.program.stored(name).name for name in infection.infected}
        self.new_infections = tuple(_without_losses(flow, infected) for flow in system.flows if flow.name in names)
        self._module = _with_only(field.simulator, self.new_infections)

    @cached_property
    def origins(self) -> Mask:
        """For each infected element, the states that it was infected from."""
        field = self.field
        probe = field.y0 + 1e-6 * field.scale * field.is_population
        is_running = field.rates(probe[np.newaxis])[0] != 0
        rows, columns, weights = [np.empty(0, dtype=int)], [np.empty(0, dtype=int)], [np.empty(0)]
        for flow in field.system.flows:
            for origin, target in _pairs(flow):
                rows.append(field.ends(flow, target))
                columns.append(field.ends(flow, origin))
                weights.append(np.where(is_running[field.system.slices[flow.name]], 1.0, 1e-20))
        entries = np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))
        arrivals = coo_array(entries, shape=(field.size, field.size)).tocsr()[self.infected]
        found = arrivals.toarray()
        found[:, self.infected] = 0.0
        # Those not infected directly take after the nearest compartment before them that is.
        while True:
            found = 1.0 * (found > 1e-10 * found.max(axis=1, keepdims=True))
            unknown = np.flatnonzero(~found.any(axis=1))
            inherited = arrivals[unknown][:, self.infected] @ found
            if not inherited.any():
                return self._as_declared(found > 0)
            found[unknown] = inherited

    def _as_declared(self, origins: Mask) -> Mask:
        """With `S = N - I`, the spec itself says where the first infected came from."""
        field = self.field
        for name in self.infection.infected:
            givers = [
                each for each in self.infection.susceptible if name in field.written.definitions[each].value.names
            ]
            is_giver = np.isin(np.arange(field.size), field.places(*givers))
            origins[np.isin(self.infected, field.places(name)) & (origins & is_giver).any(axis=1)] &= is_giver
        return origins

    def returned(self, y: Array) -> Array:
        """With the infected put back where they were infected from, in proportion to the sizes there."""
        shares = self.origins * (np.abs(y) + 1e-200)
        healthy: Array = y + y[self.infected] @ (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300))
        healthy[self.infected] = 0.0
        return healthy

    def matrices(self, field: Field, y: Array) -> tuple[Array, Array]:
        """F and V at a state without infected. `field` may have other parameters, or another time."""
        new = field.jacobian(y, self.infected, self._module)[self.infected]
        return new, new - field.jacobian(y, self.infected)[self.infected]

    def number(self, field: Field, y: Array) -> float:
        """With infected present, each row of F is scaled to the new infections that really happen."""
        y = np.nan_to_num(y)
        new, transitions = self.matrices(field, self.returned(y))
        if y[self.infected].any():
            seeded = y.copy()
            seeded[self.infected] = np.maximum(y[self.infected], 1e-12 * field.scale)
            with np.errstate(all="ignore"):
                actual = self._module["rhs"](field.t, seeded, field.p)[self.infected]
                factors = actual / (new @ seeded[self.infected])
            new = new * np.where(np.isfinite(factors), factors, 1.0)[:, np.newaxis]
        return spectral_radius(new, transitions)


def _without_losses(flow: Flow, infected: set[str]) -> Flow:
    """The virion that an infection uses up is a removal, so it belongs to V and not to F."""
    lost = [end for end in flow.origins if end.state.name in infected and flow.changes.get(end.state, 0) < 0]
    return replace(flow, origins=tuple(end for end in flow.origins if end not in lost))


def _pairs(flow: Flow) -> list[tuple[Ref, Ref]]:
    changes = flow.changes.items()
    return [(origin, target) for origin, lost in changes if lost < 0 for target, gained in changes if gained > 0]


def spectral_radius(new: Array, transitions: Array) -> float:
    """Of F V⁻¹. Only the compartments that new infections enter need an eigenvalue."""
    if not (np.isfinite(new).all() and np.isfinite(transitions).all()):
        raise DoesNotApply("a rate has no finite slope when the infected are few")
    entered = np.flatnonzero(new.any(axis=1))
    try:
        stays = np.linalg.solve(transitions, np.eye(len(new))[:, entered])
    except np.linalg.LinAlgError:
        stays = None
    if stays is None or np.abs(stays).max(initial=0) * np.abs(transitions).max() > 1e13:
        raise DoesNotApply("some of the infected never stop being so, and would infect without limit")
    if new.min() < -1e-12 * np.abs(new).max() or stays.min(initial=0) < -1e-9 * np.abs(stays).max(initial=0):
        raise DoesNotApply("new infections cannot be told from other changes: write each as a flow of its own")
    return float(np.abs(np.linalg.eigvals(new[entered] @ stays)).max(initial=0))

"""Finds equilibria within the conserved totals, and classifies them."""

import math
import time
from collections.abc import Iterator
from itertools import chain, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from compartmentc.analysis.field import Field, Mask
from compartmentc.analysis.totals import eliminated
from compartmentc.ir.expressions import Array

MOST_STATES = 600
_STARTS = 60
_MOST_ITERATIONS = 50
_MOST_SECONDS = 1.0


class Rest(NamedTuple):
    y: Array
    eigenvalues: tuple[complex, ...]
    in_continuum: bool

    @property
    def is_stable(self) -> bool:
        return all(each.real < 0 for each in self.eigenvalues) and bool(self.eigenvalues)

    @property
    def kind(self) -> str:
        parts = [each.real for each in self.eigenvalues]
        if 0 in self.eigenvalues or not parts:
            return "degenerate"
        if min(parts) < 0 < max(parts):
            return "saddle"
        return "centre" if 0 in parts else "spiral" if self.period else "node"

    @property
    def period(self) -> float | None:
        """Of the least damped oscillation."""
        return next((2 * math.pi / abs(each.imag) for each in self.eigenvalues if each.imag), None)


class Search:
    def __init__(self, field: Field, weights: Array) -> None:
        self.field, self._weights, self._give_up_at = field, weights, math.inf
        # A state that feeds nothing back and is in no total only counts, and may do so for ever.
        self.is_counter = field.is_passive & ~weights.any(axis=0)
        self.reduction = eliminated(weights, np.lexsort((-np.arange(field.size), ~field.is_passive)))
        self.free = np.setdiff1d(np.flatnonzero(~self.is_counter), self.reduction.dependent)

    def is_equilibrium(self, y: Array) -> bool:
        field, weights = self.field, self._weights
        if not np.isfinite(y).all() or (y[field.is_population] < 0).any():
            return False
        has_totals = np.abs(weights @ (y - field.y0)) <= 1e-9 * (np.abs(weights) @ (np.abs(y) + np.abs(field.y0)))
        return bool(has_totals.all() and (field.is_still(y, field.jacobian(y)) | self.is_counter).all())

    def _newton(self, y: Array) -> Array | None:
        """Empty compartments stay empty. The others move by their logarithms, and so cannot slip to a boundary."""
        field, weights = self.field, self._weights
        y = np.where(self.is_counter, 0.0, y)
        moving = np.flatnonzero(~self.is_counter & ((y > 0) | ~field.is_population))
        is_log = field.is_population[moving]
        for _ in range(_MOST_ITERATIONS if len(moving) else 0):
            if time.monotonic() > self._give_up_at:
                return None
            unit = np.where(is_log, y[moving], np.abs(y[moving]) + 1e-3 * field.scale)
            slope = field.slope(y)[moving]
            matrix = np.vstack(
                [field.jacobian(y, moving)[moving] * unit - np.diag(is_log * slope), weights[:, moving] * unit]
            )
            residual = np.concatenate([slope, weights @ (y - field.y0)])
            if not (np.isfinite(matrix).all() and np.isfinite(residual).all()):
                return None
            sizes = np.abs(matrix).max(axis=1) + np.abs(residual) + 1e-300
            step = np.linalg.lstsq(matrix / sizes[:, np.newaxis], -residual / sizes, rcond=1e-12)[0]
            length = np.abs(step).max()
            step /= max(1.0, length / 2)
            y[moving] = np.where(is_log, y[moving] * np.exp(step), y[moving] + unit * step)
            if length < 1e-11:
                y[moving[~is_log & (np.abs(y[moving]) < 1e-13 * unit)]] = 0.0
                break
        else:
            return None if len(moving) or not self.is_equilibrium(y) else y
        # What is left of a compartment that was creeping towards a boundary is rounding, not an endemic state.
        emptied = np.where(field.is_population & (y < 1e-10 * field.scale), 0.0, y)
        return next((each for each in (emptied, y) if self.is_equilibrium(each)), None)

    def _starts(self, hints: list[Array], is_infected: Mask) -> Iterator[Array]:
        field, random = self.field, np.random.default_rng(0)
        yield np.zeros(field.size)
        for y, seed in product(hints if is_infected.any() else (), (1e-2, 1e-4, 1e-6)):
            yield np.where(field.is_population, np.maximum(y, seed * field.scale * np.where(is_infected, 1, 10)), y)
        for k in range(_STARTS):
            y = field.scale * 10 ** random.uniform(-3, 0.5 if k % 2 else 0, field.size)
            y[~field.is_population] *= random.choice([-1, 1], (~field.is_population).sum())
            if k % 4 >= 2:
                empty = [state.name for state in field.written.compartments if random.random() < 0.45]
                y[field.places(*empty)] = 0.0
            yield np.where(is_infected, 0.0, y) if k % 8 == 7 else y

    def find(self, hints: list[Array], solved: list[Array], is_infected: Mask) -> list[Rest]:
        """Of a continuum, only the points among the `hints` are kept, or else the first that is found."""
        found: list[Rest] = []
        self._give_up_at = time.monotonic() + _MOST_SECONDS
        given = [np.where(self.is_counter, 0.0, np.nan_to_num(y)) for y in hints + solved]
        with np.errstate(all="ignore"):
            for k, start in enumerate(chain(given, self._starts(given[: len(hints)], is_infected))):
                y = start if k < len(given) and self.is_equilibrium(start) else self._newton(start)
                if y is None or any(is_same(y, rest.y, self.field.scale) for rest in found):
                    continue
                rest = self._classified(y)
                if k < len(hints) or not (rest.in_continuum and any(each.in_continuum for each in found)):
                    found.append(rest)
        return found

    def _classified(self, y: Array) -> Rest:
        directions = np.eye(self.field.size)[:, self.free]
        directions[self.reduction.dependent] = -self.reduction.weights[:, self.free]
        jacobian = np.nan_to_num(self.field.jacobian(y))[self.free]
        matrix = jacobian @ directions
        values = np.linalg.eigvals(matrix)
        noise = 1e-10 * max(
            np.abs(values).max(initial=0), (np.abs(jacobian) @ np.abs(directions)).diagonal().max(initial=0)
        )
        real = np.where(np.abs(values.real) > noise, values.real, 0.0)
        # A repeated eigenvalue comes out with a small imaginary part that means nothing.
        imaginary = np.where(np.abs(values.imag) > noise + 1e-4 * np.abs(values), values.imag, 0.0)
        eigenvalues = sorted(map(complex, real, imaginary), key=lambda each: (-each.real, -each.imag))
        return Rest(y, tuple(eigenvalues), 0 in eigenvalues and self._has_neighbour(y, matrix, directions))

    def _has_neighbour(self, y: Array, matrix: Array, directions: Array) -> bool:
        """Whether another equilibrium lies a short way off, along a direction in which the field is flat."""
        flat = directions @ null_space(matrix, rcond=1e-9)
        flat[np.abs(flat) < 1e-9] = 0.0
        # Towards the middle of the state space, as far as the flat directions allow.
        inward = flat @ np.linalg.lstsq(flat, (y == 0) * 1.0 - (y > 0) * 1e-3)[0]
        for direction in (inward, *flat.T[:8], *-flat.T[:8]):
            step = np.where(np.abs(direction) > 1e-9 * np.abs(direction).max(initial=0), direction, 0.0)
            other = y + 1e-3 * self.field.scale * step / (np.abs(step).max(initial=0) or 1.0)
            near = (
                other
                if self.is_equilibrium(other)
                else self._newton(np.where(self.field.is_population, np.maximum(other, 0), other))
            )
            if near is not None and 1e-4 < np.abs(near - y).max() / self.field.scale < 1e-2:
                return True
        return False


def is_same(one: Array, other: Array, scale: float) -> bool:
    return bool(np.allclose(one, other, rtol=1e-6, atol=1e-11 * scale))

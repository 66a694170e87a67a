"""Takes steps with SciPy's solvers, and hands each to the kernel with its dense output."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from typing import Any

import numpy as np
import scipy.integrate
from numpy.polynomial import Polynomial

from compartmentc.native.records import Array
from compartmentc.solvers import jacobians
from compartmentc.solvers.contract import Status
from compartmentc.solvers.design import SCIPY_DENSE_TERMS
from compartmentc.solvers.engines import Engine
from compartmentc.solvers.run import EPSILON, Run, between_breaks
from compartmentc.solvers.step_control import begin_rescue

_DEGREES = {"RK23": 3, "Radau": 3, "RK45": 4, "BDF": 5}
_IMPLICIT = ("Radau", "BDF", "LSODA")


def _basis(degree: int) -> list[Polynomial]:
    """Of the kernel's dense output."""
    x = Polynomial([0, 1])
    return [x ** (k // 2 + 1) * (1 - x) ** ((k + 1) // 2) for k in range(degree)]


@cache
def _interpolation(degree: int) -> tuple[Array, Array]:
    """Chebyshev points in (0, 1], and the matrix from changes there to the terms of the dense output."""
    nodes = (1 - np.cos(np.pi * np.arange(1, degree + 1) / degree)) / 2
    return nodes, np.linalg.inv(np.transpose([each(nodes) for each in _basis(degree)]))


@cache
def _quadrature() -> tuple[Array, Array]:
    """Gauss points, and the matrix from rates there to the terms of their integral."""
    nodes = (np.polynomial.legendre.leggauss(SCIPY_DENSE_TERMS)[0] + 1) / 2
    return nodes, np.linalg.inv(np.transpose([each.deriv()(nodes) for each in _basis(SCIPY_DENSE_TERMS)]))


class SciPySteps:
    """The solver starts afresh after each break or event, and counts time from there so that it can step finely."""

    def __init__(self, run: Run) -> None:
        self._run, self._method, self._n = run, run.model.scipy, run.model.problem.n_states
        self._evaluate: Callable[[Run], None] = lambda run: None
        self._solver: Any = None
        self._origin = 0.0
        self._atol = np.empty(0)
        self._is_sparse: bool | None = None
        self._last_jacobian: Any = None
        self._last_jacobian_ends = 0
        self._saw_not_finite = False

    def step(self, engine: Engine[Run]) -> int:
        """Where SciPy cannot go on, the kernel's explicit method takes over for a while. Gives the evaluations."""
        run, before = self._run, self._run.n_evaluations
        self._evaluate, run.status = engine.entries[1], Status.RUNNING
        run.n_steps += 1
        with warnings.catch_warnings() if self._method == "LSODA" else nullcontext(), np.errstate(all="ignore"):
            if self._method == "LSODA":
                warnings.simplefilter("ignore")
            try:
                if self._is_stale():
                    self._start()
                self._solver.step()
            except (ValueError, RuntimeError, ArithmeticError):  # a singular or overflowing linear system
                self._saw_not_finite = True
            solver = self._solver
            if (
                self._saw_not_finite
                or solver.status == "failed"
                or (solver.status == "running" and solver.t - solver.t_old <= 1000 * EPSILON * solver.t)
                or not np.isfinite(solver.y).all()
            ):
                self._solver, self._saw_not_finite = None, False
                begin_rescue(run)
            else:
                self._hand_over()
        return run.n_evaluations - before

    def _is_stale(self) -> bool:
        run, n = self._run, self._n
        if self._solver is None or self._solver.status != "running" or run.is_fresh:
            return True
        # A compartment that has filled and is now emptying must give up the tolerance that it was lent.
        size, largest, lent = np.abs(run.y[:n]), run.largest[:n], self._atol - run.base_atol[:n]
        is_emptying = (size < 0.1 * largest) & (run.rtol * size < 100 * lent) & (run.rtol * largest > lent)
        return bool(((lent > 0) & is_emptying).any())

    def _rates(self, elapsed: float, y: Array) -> Array:
        """The derivatives, and then the tallied rates."""
        run = self._run
        run.step_end, run.trial[: self._n] = between_breaks(run, self._origin + elapsed), y
        self._evaluate(run)
        run.n_evaluations += 1
        return run.probe[: run.model.n_columns].copy()

    def _rhs(self, elapsed: float, y: Array) -> Array:
        derivative = self._rates(elapsed, y)[: self._n]
        if not np.isfinite(derivative).all():
            self._saw_not_finite = True
            return np.zeros_like(derivative)
        return derivative

    def _jacobian(self, elapsed: float, y: Array) -> Any:
        run, t = self._run, between_breaks(self._run, self._origin + elapsed)
        if self._last_jacobian is None or run.n_steps >= self._last_jacobian_ends:
            self._last_jacobian = jacobians.jacobian(run.model.problem.differential, t, np.array(y), run.p)
            self._last_jacobian_ends = run.n_steps + jacobians.steps_to_keep(self._n)
        matrix = self._last_jacobian.copy()
        if self._is_sparse is None:
            self._is_sparse = self._method != "LSODA" and jacobians.is_worth_keeping_sparse(matrix)
        is_dormant = (y == 0) & (self._rhs(elapsed, y) == 0)
        jacobians.drop_negligible(matrix, np.where(is_dormant, 0.0, np.abs(y) + self._atol / run.rtol), run.span)
        return matrix.tocsc() if self._is_sparse else matrix.toarray()

    def _start(self) -> None:
        run, n = self._run, self._n
        y, base = run.y[:n].copy(), run.base_atol[:n]
        self._origin, length = run.t, run.end - run.t
        speed = np.abs(self._rhs(0.0, y))
        moving = (y != 0) & (speed > 0)
        first = min(length, 1e-4 * min(run.span, (np.abs(y[moving]) / speed[moving]).min(initial=np.inf)))
        first = max(first, min(length, 1e-20 * min(run.span, 1.0)))
        first = min(length, run.max_step) if run.first_step else first
        lent = run.state_atol[:n] - base
        lent[run.rtol * run.largest[:n] > lent] = 0.0
        lent[y == 0] = np.minimum(run.initial_atol, np.where(speed > 0, run.rtol * speed * first, np.inf))[y == 0]
        run.state_atol[:n] = self._atol = base + lent
        # SciPy cannot take a step again with its own dense output, so no step may be longer than a lag.
        longest = min(run.max_step, run.shortest_lag) if run.model.has_history else run.max_step
        options = {"first_step": min(first, longest), "max_step": longest, "atol": self._atol}
        if self._method in _IMPLICIT:
            options["jac"] = self._jacobian
        self._solver = getattr(scipy.integrate, self._method)(
            self._rhs, 0.0, y, length, rtol=max(run.rtol, 100 * EPSILON), **options
        )
        run.is_fresh = False

    def _hand_over(self) -> None:
        run, solver, n, columns = self._run, self._solver, self._n, self._run.model.n_columns
        dense, size = solver.dense_output(), solver.t - solver.t_old
        nodes, to_terms = _interpolation(_DEGREES.get(self._method, SCIPY_DENSE_TERMS))
        run.dense[:] = 0.0
        run.dense[: len(nodes), :n] = to_terms @ (dense(solver.t_old + nodes * size).T - run.y[:n])
        if columns > n:
            nodes, to_terms = _quadrature()
            rates = [self._rates(elapsed, dense(elapsed))[n:] for elapsed in solver.t_old + nodes * size]
            run.dense[:, n:columns] = size * to_terms @ np.array(rates)
        run.new[:n], run.new[n:columns] = solver.y, run.y[n:columns] + run.dense[0, n:columns]
        run.step_end = run.end if solver.status == "finished" else min(self._origin + solver.t, run.end)
        run.step_size = run.h = size
        run.has_dense = run.has_step = True

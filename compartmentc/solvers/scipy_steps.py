"""Takes steps with SciPy's solvers, and hands each to the kernel as a polynomial."""

import warnings
from contextlib import nullcontext
from functools import cache
from typing import Any

import numpy as np
import scipy.integrate

from compartmentc.solvers import jacobians
from compartmentc.solvers.run_state import RunState
from compartmentc.solvers.stepper import EPSILON, enter_segment
from compartmentc.solvers.workspace import MOST_TERMS, STEPPED, Array

_DEGREES = {"RK23": 3, "Radau": 3, "RK45": 4, "BDF": 5}
_IMPLICIT = ("Radau", "BDF", "LSODA")


@cache
def _interpolation(degree: int) -> tuple[Array, Array]:
    """Chebyshev points in (0, 1], and the matrix from increments there to coefficients of x, x², ..."""
    nodes = (1 - np.cos(np.pi * np.arange(1, degree + 1) / degree)) / 2
    return nodes, np.linalg.inv(nodes[:, np.newaxis] ** np.arange(1, degree + 1))


@cache
def _quadrature() -> tuple[Array, Array]:
    """Gauss points, and the matrix from rates there to the coefficients of their integral."""
    nodes = (np.polynomial.legendre.leggauss(MOST_TERMS)[0] + 1) / 2
    powers = np.arange(MOST_TERMS)
    return nodes, np.linalg.inv(nodes[:, np.newaxis] ** powers) / (powers + 1)[:, np.newaxis]


class SciPySteps:
    """The solver starts afresh after each break or event, and counts time from there so that it can step finely."""

    def __init__(self, run: RunState, method: str) -> None:
        self._run = run
        self._method = method
        self._solver: Any = None
        self._origin = 0.0
        self._atol = np.empty(0)
        self._is_sparse: bool | None = None
        self._last_jacobian: Any = None
        self._last_jacobian_ends = 0
        self._saw_not_finite = False

    def step(self) -> bool:
        """False if SciPy cannot go on from here."""
        run = self._run
        enter_segment(run.c, run.w)
        with warnings.catch_warnings() if self._method == "LSODA" else nullcontext():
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
            return False
        self._hand_over()
        return True

    def _is_stale(self) -> bool:
        run = self._run
        if self._solver is None or self._solver.status != "running" or not run.c.has_slope:
            return True
        # A compartment that has filled and is now emptying must give up the tolerance that it was lent.
        peak, floor = run.w.peak[: run.c.states], run.w.floor[: run.c.states]
        lent = self._atol - floor
        return bool(
            (
                (lent > 0)
                & (np.abs(run.y) < 0.1 * peak)
                & (run.c.rtol * np.abs(run.y) < 100 * lent)
                & (run.c.rtol * peak > lent)
            ).any()
        )

    def _slope(self, elapsed: float, y: Array) -> Array:
        slope = self._run.slope(self._origin + elapsed, y)
        if not np.isfinite(slope).all():
            self._saw_not_finite = True
            return np.zeros_like(slope)
        return slope

    def _jacobian(self, elapsed: float, y: Array) -> Any:
        run, t = self._run, self._origin + elapsed
        if self._last_jacobian is None or run.c.steps >= self._last_jacobian_ends:
            self._last_jacobian = jacobians.jacobian(run.setup.problem, run.between_breaks(t), np.array(y), run.w.p)
            self._last_jacobian_ends = run.c.steps + jacobians.steps_to_keep(run.setup.problem)
        matrix = self._last_jacobian.copy()
        if self._is_sparse is None:
            self._is_sparse = self._method != "LSODA" and jacobians.is_worth_keeping_sparse(matrix)
        is_dormant = (y == 0) & (self._slope(elapsed, y) == 0)
        jacobians.drop_negligible(matrix, np.where(is_dormant, 0.0, np.abs(y) + self._atol / run.c.rtol), run.c.span)
        return matrix.tocsc() if self._is_sparse else matrix.toarray()

    def _start(self) -> None:
        run = self._run
        c, y = run.c, run.y.copy()
        self._origin, length = c.t, c.end - c.t
        speed = np.abs(self._slope(0.0, y))
        moving = (y != 0) & (speed > 0)
        first = min(length, 1e-4 * min(c.span, (np.abs(y[moving]) / speed[moving]).min(initial=np.inf)))
        first = max(first, min(length, 1e-20 * min(c.span, 1.0)))
        first = min(length, c.longest_step) if run.setup.task.forced_step else first
        allowance = run.w.allowance[: c.states]
        allowance[c.rtol * run.w.peak[: c.states] > allowance] = 0.0
        allowance[y == 0] = np.minimum(c.filling, np.where(speed > 0, c.rtol * speed * first, np.inf))[y == 0]
        self._atol = run.w.floor[: c.states] + allowance
        options = {"first_step": first, "max_step": c.longest_step, "atol": self._atol}
        if self._method in _IMPLICIT:
            options["jac"] = self._jacobian
        self._solver = getattr(scipy.integrate, self._method)(
            self._slope, 0.0, y, length, rtol=max(c.rtol, 100 * EPSILON), **options
        )
        c.has_slope = True

    def _hand_over(self) -> None:
        run, solver = self._run, self._solver
        c, w = run.c, run.w
        dense, size = solver.dense_output(), solver.t - solver.t_old
        c.degree = _DEGREES.get(self._method, MOST_TERMS)
        nodes, to_coefficients = _interpolation(c.degree)
        w.polynomial[:] = 0.0
        w.polynomial[: c.degree, : c.states] = to_coefficients @ (dense(solver.t_old + nodes * size).T - run.y)
        if c.width > c.states:
            nodes, to_coefficients = _quadrature()
            rates = []
            for elapsed in solver.t_old + nodes * size:
                run.slope(self._origin + elapsed, dense(elapsed))
                rates.append(w.work[w.tallied[c.states : c.width].astype(int)])
            c.degree = MOST_TERMS
            w.polynomial[:, c.states : c.width] = size * to_coefficients @ np.array(rates)
        w.new[: c.states] = solver.y
        c.step_end = c.end if solver.status == "finished" else min(self._origin + solver.t, c.end)
        c.step_size = c.h = size
        c.fraction, c.has_polynomial, c.phase = 1.0, True, STEPPED

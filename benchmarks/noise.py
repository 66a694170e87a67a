"""Ensembles of `sde` runs on all cores beside diffrax's Euler, with 1,000 steps each; and the weak order of `sde`."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import compartmentc
from benchmarks.measuring import duration, median_seconds, print_table, quickest, ratio_cells, require_within
from benchmarks.workloads import jax_in_doubles
from compartmentc.sweeps.dispatch import available_cores

PARTS = ("speed", "order")
ROWS, STEPS_FOR_A_ROW, TOWNS = 100, 10, 20
MIXING = 0.8 * np.eye(TOWNS) + 0.2 / TOWNS
BROWNIAN = "noise w ~ normal({sd})\nvariable x = 1\ndx/dt = {growth}*x + x*w"
SIR = """
noise w ~ normal(0.2)
compartment S = 9900, I = 100, R = 0
S -> I : 0.3*(1 + w)*S*I/10000
I -> R : 0.1*I
"""
GROUPED = f"""
group town = 1..{TOWNS}
parameter mixing[town, town] = {MIXING.tolist()}
noise w[town] ~ normal(0.2)
compartment S[town] = 9900, I[town] = 100, R[town] = 0
S -> I : 0.3*(1 + w)*S*sum(mixing[town, other]*I[other] for other in town)/10000
I -> R : 0.1*I
"""


class Work(NamedTuple):
    """`change(y, dt, dw, xp)` is a step's change. The `column`, which diffrax has at `place`, is compared."""

    title: str
    spec: str
    until: float
    runs: int
    start: Any
    noise_shape: tuple[int, ...]
    change: Callable[..., Any]
    column: str
    place: tuple[int, ...]


def _growth(y: Any, dt: Any, dw: Any, xp: Any) -> Any:
    return y * (0.2 * dt + 0.3 * dw)


def _epidemic(mixing: Any, y: Any, dt: Any, dw: Any, xp: Any) -> Any:
    met = y[1] if mixing is None else xp.asarray(mixing) @ y[1]
    infected, recovered = 0.3 / 10000 * y[0] * met * (dt + 0.2 * dw), 0.1 * y[1] * dt
    return xp.stack([-infected, infected - recovered, recovered])


_START = np.array([9900.0, 100.0, 0.0])
_IN_TOWNS, _TOWNS = np.tile(_START, (TOWNS, 1)).T, partial(_epidemic, MIXING)
WORKS = (
    Work("geometric Brownian motion", BROWNIAN.format(sd=0.3, growth=0.2), 2, 10_000, 1.0, (), _growth, "x", ()),
    Work("noisy SIR", SIR, 100, 10_000, _START, (), partial(_epidemic, None), "I", (1,)),
    Work(f"SIR in {TOWNS} towns", GROUPED, 100, 1000, _IN_TOWNS, (TOWNS,), _TOWNS, "I[1]", (1, 0)),
    Work("the towns with one noise", GROUPED.replace("w[town]", "w"), 100, 1000, _IN_TOWNS, (), _TOWNS, "I[1]", (1, 0)),
)


def by_diffrax(work: Work, has_rows: bool, pieces: int, generator: str) -> Callable[[], Any]:
    """The runs are shared among `pieces` threads. One term has the whole change, so a rate is computed once."""
    import diffrax

    jax = jax_in_doubles()
    n_steps = ROWS * STEPS_FOR_A_ROW

    class Change(diffrax.AbstractTerm):  # type: ignore[type-arg]
        path: Any

        def vf(self, t: Any, y: Any, args: Any) -> Any:
            return y

        def contr(self, t0: Any, t1: Any, **_: Any) -> Any:
            return t1 - t0, self.path.evaluate(t0, t1)

        def prod(self, vf: Any, control: Any) -> Any:
            return work.change(vf, *control, jax.numpy)

    def one_run(key: Any) -> Any:
        term = Change(diffrax.UnsafeBrownianPath(work.noise_shape, key))
        return diffrax.diffeqsolve(
            term,
            diffrax.Euler(),
            0.0,
            work.until,
            work.until / n_steps,
            jax.numpy.asarray(work.start),
            saveat=diffrax.SaveAt(ts=np.linspace(0, work.until, ROWS + 1)) if has_rows else diffrax.SaveAt(t1=True),
            adjoint=diffrax.ForwardMode(),
            max_steps=n_steps + 1,
        ).ys

    solve, pool = jax.jit(jax.vmap(one_run)), ThreadPoolExecutor(available_cores())
    keys = jax.random.split(jax.random.key(1, impl=generator), work.runs).reshape(pieces, -1)
    shares = [keys[k] for k in range(pieces)]
    return lambda: list(pool.map(lambda share: solve(share).block_until_ready(), shares))


def _mismatch(one: Any, other: Any) -> float:
    """Of two samples' means and variances, in standard errors."""
    pairs = ((one, other), ((one - one.mean()) ** 2, (other - other.mean()) ** 2))
    return max(abs(a.mean() - b.mean()) / math.sqrt(a.var() / len(a) + b.var() / len(b)) for a, b in pairs)


def beside_diffrax(work: Work, has_rows: bool) -> list[str]:
    model, every = compartmentc.loads(work.spec), work.until / ROWS
    rows = {"until": work.until, "every": every} if has_rows else {"times": [work.until]}
    ours = partial(model.sweep, method="sde", dt=every / STEPS_FOR_A_ROW, runs=work.runs, seed=1, **rows)
    settings = product(sorted({1, available_cores()}), ("threefry2x32", "rbg"))
    peers = {f"{generator} in {n}": by_diffrax(work, has_rows, n, generator) for n, generator in settings}
    best = quickest(peers)
    ends = np.concatenate(peers[best]())[:, -1, *work.place], ours()[work.column][:, -1]
    require_within(4.5, _mismatch(*ends), f"{work.title}, in standard errors,")
    theirs, mine = median_seconds([peers[best], ours], 7)
    cells = [best, duration(theirs), duration(mine), *ratio_cells(theirs / mine, 5)]
    return [work.title, f"{work.runs:,}", str(1 + ROWS * has_rows), *cells]


def weak_order() -> list[list[str]]:
    """Moment k of geometric Brownian motion is exp(k*growth*t + k*(k - 1)*sd²*t/2)."""
    growth, sd, steps, runs = 1.0, 0.3, 0.5 ** np.arange(3, 8), 8_000_000
    model = compartmentc.loads(BROWNIAN.format(sd=sd, growth=growth))
    ends = (model.sweep(method="sde", times=[1], dt=dt, runs=runs, seed=1)["x"][:, 0] for dt in steps)
    exact = [math.exp(k * growth + k * (k - 1) * sd**2 / 2) for k in (1, 2)]
    errors = np.abs([[x.mean(), (x * x).mean()] for x in ends] / np.array(exact) - 1)
    orders = np.polyfit(np.log(steps), np.log(errors), 1)[0]
    require_within(0.1, np.abs(orders - 1).max(), "the weak order")
    rows = [[f"1/{1 / dt:g}", *(f"{error:.2e}" for error in row)] for dt, row in zip(steps, errors, strict=True)]
    return [*rows, ["order", *(f"{order:.2f}" for order in orders)]]


def main(*parts: str) -> None:
    if "speed" in (parts or PARTS):
        header = [
            "model",
            "runs",
            "rows",
            "diffrax's best generator and pieces",
            "its time",
            "our time",
            "speed-up",
            "target",
        ]
        print_table(header, [beside_diffrax(work, has_rows) for work in WORKS for has_rows in (False, True)])
        print()
    if "order" in (parts or PARTS):
        print_table(["dt", "relative error of the mean", "of the mean square"], weak_order())

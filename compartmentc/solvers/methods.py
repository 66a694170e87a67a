"""The methods as data. One stepper reads every Butcher tableau, and another the Rosenbrock tableau.

Dense output is written in Hairer's nested basis: a fraction x into a step, the state is
y + x*(F0 + (1 - x)*(F1 + x*(F2 + (1 - x)*(F3 + ...)))). F0 is the change over the step.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from math import fsum, isclose
from operator import mul

from compartmentc.solvers import dop853

Row = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class ButcherTableau:
    """An explicit Runge-Kutta method. A row of `dense` weighs the stages for one of the last terms of the dense output.

    Each row of `errors` is the difference from an embedded method of lower order. A method that has one is adaptive.
    It takes stage `len(weights)` at the end of the step, where it serves as the first stage of the next, and its F1
    and F2 are those of Hermite interpolation. Any later stage serves only the dense output.
    """

    name: str
    order: int
    nodes: Row
    coupling: tuple[Row, ...]
    weights: Row
    dense: tuple[Row, ...] = ()
    errors: tuple[Row, ...] = ()
    # The method is stable while the step times the fastest rate of decay stays below this.
    stability_limit: float = 0.0

    def __post_init__(self) -> None:
        sums = [
            *zip(map(fsum, self.coupling), self.nodes, strict=True),
            (fsum(self.weights), 1.0),
            *((fsum(row), 0.0) for row in (*self.errors, *self.dense)),
        ]
        if not all(isclose(found, wanted, abs_tol=1e-12) for found, wanted in sums):
            raise ValueError("the tableau is not consistent")
        if self.errors and self.coupling[len(self.weights)] != self.weights:
            raise ValueError("an adaptive method must take a stage at the end of the step")

    @property
    def common_weight(self) -> float:
        """As in h/6*(k1 + 2*k2 + 2*k3 + k4), which saves multiplications."""
        return 1.0 if self.errors else min(filter(None, self.weights))

    @cached_property
    def scaled_weights(self) -> Row:
        return tuple(weight / self.common_weight for weight in self.weights)

    @property
    def n_dense_terms(self) -> int:
        return len(self.dense) + (3 if self.errors else 1)


@dataclass(frozen=True, eq=False)
class RosenbrockTableau:
    """In the form of Hairer and Wanner, Solving Ordinary Differential Equations II, equation IV.7.25.

    The method is stiffly accurate: the new state is the last stage's plus the last increment, which is also the
    error estimate. `dense` weighs the increments for F1 and the terms after it.
    """

    name: str
    order: int
    gamma: float
    nodes: Row
    a: tuple[Row, ...]
    c: tuple[Row, ...]
    d: Row
    dense: tuple[Row, ...]

    @cache  # noqa: B019  (a tableau lives as long as the program)
    def weights_at(self, x: float) -> tuple[Row, Row]:
        """Of the increments: for the change a fraction x into the step, and for its derivative by x."""
        basis = (x, x * (1 - x), x**2 * (1 - x), x**2 * (1 - x) ** 2)
        slopes = (1, 1 - 2 * x, x * (2 - 3 * x), 2 * x * (1 - x) * (1 - 2 * x))
        by_stage = list(zip((*self.a[-1], 1), *self.dense, strict=True))
        values, speeds = (tuple(fsum(map(mul, terms, each)) for each in by_stage) for terms in (basis, slopes))
        return values, speeds


_DORMAND_PRINCE_WEIGHTS = (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)

# Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, sections II.1, II.5 and II.6.
_EXPLICIT = (
    ButcherTableau("euler", 1, (0,), ((),), (1,)),
    ButcherTableau("rk2", 2, (0, 1), ((), (1,)), (1 / 2, 1 / 2), ((1 / 2, -1 / 2),)),
    ButcherTableau("midpoint", 2, (0, 1 / 2), ((), (1 / 2,)), (0, 1), ((1, -1),)),
    ButcherTableau(
        "rk4",
        order=4,
        nodes=(0, 1 / 2, 1 / 2, 1),
        coupling=((), (1 / 2,), (0, 1 / 2), (0, 0, 1)),
        weights=(1 / 6, 1 / 3, 1 / 3, 1 / 6),
        dense=((5 / 6, -1 / 3, -1 / 3, -1 / 6), (-2 / 3, 2 / 3, 2 / 3, -2 / 3)),
    ),
    ButcherTableau(
        "rk45",
        order=5,
        nodes=(0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1),
        coupling=(
            (),
            (1 / 5,),
            (3 / 40, 9 / 40),
            (44 / 45, -56 / 15, 32 / 9),
            (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
            (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
            _DORMAND_PRINCE_WEIGHTS,
        ),
        weights=_DORMAND_PRINCE_WEIGHTS,
        dense=(
            (
                *(-12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072),
                *(701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423),
            ),
        ),
        errors=((71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),),
        stability_limit=3.3,
    ),
    ButcherTableau("dop853", 8, dop853.NODES, dop853.COUPLING, dop853.COUPLING[12], dop853.DENSE, dop853.ERRORS, 6.1),
)
TABLEAUX = {each.name: each for each in _EXPLICIT}

# fmt: off
_SIXTH_STAGE = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946)
# Steinebach gives the dense output as y + x*(F0 + (1 - x)*(H1 + x*(H2 + x*H3))).
_H1, _H2, _H3 = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# Steinebach (2023), Construction of Rosenbrock-Wanner method Rodas5P, BIT Numerical Mathematics 63, 27.
RODAS5P = RosenbrockTableau(
    "stiff",
    order=5,
    gamma=0.21193756319429014,
    nodes=(0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1),
    a=(
        (),
        (3.0,),
        (2.849394379747939, 0.45842242204463923),
        (-6.954028509809101, 2.489845061869568, -10.358996098473584),
        (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
        _SIXTH_STAGE,
        (*_SIXTH_STAGE, 1),
        (*_SIXTH_STAGE, 1, 1),
    ),
    c=(
        (),
        (-14.155112264123755,),
        (-17.97296035885952, -2.859693295451294),
        (147.12150275711716, -1.41221402718213, 71.68940251302358),
        (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
        (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
        (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
         -28.087943162872662),
        (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
         -54.66780262877968, -9.48861652309627),
    ),
    d=(0.21193756319429014, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0, 0, 0),
    dense=(_H1, tuple(h2 + h3 for h2, h3 in zip(_H2, _H3, strict=True)), tuple(-h3 for h3 in _H3)),
)
# fmt: on

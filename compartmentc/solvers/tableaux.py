"""Explicit Runge-Kutta methods, as tables that one stepper reads."""

from dataclasses import dataclass
from math import fsum, isclose

Row = tuple[float, ...]


@dataclass(frozen=True)
class Tableau:
    """`dense[s]` gives the weight of stage `s` a fraction x into a step, as coefficients of x, x², ...

    `error` is the difference between the weights and those of an embedded method of lower order. A method that has
    one takes its last stage at the end of the step, where it serves as the first stage of the next.
    """

    order: int
    nodes: Row
    coupling: tuple[Row, ...]
    weights: Row
    dense: tuple[Row, ...]
    error: Row = ()

    def __post_init__(self) -> None:
        sums = [
            *zip(map(fsum, self.coupling), self.nodes, strict=True),
            *zip(map(fsum, self.dense), self.weights, strict=True),
            (fsum(self.weights), 1.0),
            (fsum(self.error), 0.0),
        ]
        if not all(isclose(found, wanted, abs_tol=1e-14) for found, wanted in sums):
            raise ValueError("the tableau is not consistent")
        if self.error and (*self.coupling[-1], 0) != self.weights:
            raise ValueError("an adaptive method must take its last stage at the end of the step")


_DORMAND_PRINCE_WEIGHTS = (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)

# Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, sections II.1, II.5 and II.6.
TABLEAUX = {
    "euler": Tableau(1, (0,), ((),), (1,), ((1,),)),
    "rk2": Tableau(2, (0, 1), ((), (1,)), (1 / 2, 1 / 2), ((1, -1 / 2), (0, 1 / 2))),
    "midpoint": Tableau(2, (0, 1 / 2), ((), (1 / 2,)), (0, 1), ((1, -1), (0, 1))),
    "rk4": Tableau(
        4,
        (0, 1 / 2, 1 / 2, 1),
        ((), (1 / 2,), (0, 1 / 2), (0, 0, 1)),
        (1 / 6, 1 / 3, 1 / 3, 1 / 6),
        ((1, -3 / 2, 2 / 3), (0, 1, -2 / 3), (0, 1, -2 / 3), (0, -1 / 2, 2 / 3)),
    ),
    "rk45": Tableau(
        5,
        (0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1),
        (
            (),
            (1 / 5,),
            (3 / 40, 9 / 40),
            (44 / 45, -56 / 15, 32 / 9),
            (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
            (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
            _DORMAND_PRINCE_WEIGHTS,
        ),
        (*_DORMAND_PRINCE_WEIGHTS, 0),
        (
            (1, -8048581381 / 2820520608, 8663915743 / 2820520608, -12715105075 / 11282082432),
            (0, 0, 0, 0),
            (0, 131558114200 / 32700410799, -68118460800 / 10900136933, 87487479700 / 32700410799),
            (0, -1754552775 / 470086768, 14199869525 / 1410260304, -10690763975 / 1880347072),
            (0, 127303824393 / 49829197408, -318862633887 / 49829197408, 701980252875 / 199316789632),
            (0, -282668133 / 205662961, 2019193451 / 616988883, -1453857185 / 822651844),
            (0, 40617522 / 29380423, -110615467 / 29380423, 69997945 / 29380423),
        ),
        (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
    ),
}

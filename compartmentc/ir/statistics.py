"""What a spec says about fitting: how data are distributed, and what is to be estimated."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from compartmentc.diagnostics import Span
from compartmentc.ir.data import Measure
from compartmentc.ir.expressions import Expr, Ref
from compartmentc.ir.groups import Indices

# The names of each distribution's arguments.
OF_DATA = {
    "poisson": ("mean",),
    "negative_binomial": ("mean", "size"),
    "binomial": ("n", "p"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sd_log"),
    "rounded_normal": ("mean", "sd"),
    "beta_binomial": ("n", "p", "size"),
    "student_t": ("df", "mean", "sd"),
}
OF_DELAYS = {"gamma": ("shape", "rate"), "lognormal": ("median", "sd_log")}
OF_PRIORS = {
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sd_log"),
    "exponential": ("rate",),
    "gamma": ("shape", "rate"),
    "beta": ("a", "b"),
    "uniform": ("low", "high"),
    "random_walk": ("sd",),
}


@dataclass(frozen=True)
class Distribution:
    kind: str
    arguments: tuple[Expr, ...]


@dataclass(frozen=True)
class Count:
    """Moves that are counted over a window, or after a delay, which is of a kind in `OF_DELAYS` or `fixed`.

    `moves` adds up stand-in names like `incidence(infection)`, for the `flows`.
    """

    moves: Expr
    flows: tuple[str, ...]
    indices: Indices
    window: Expr | None
    delay: Distribution | None
    text: str = field(compare=False)

    @property
    def is_random(self) -> bool:
        return self.delay is not None and self.delay.kind in OF_DELAYS

    @property
    def arguments(self) -> dict[str, Expr]:
        found = {} if self.window is None else {"window": self.window}
        if self.delay:
            found.update(zip(OF_DELAYS.get(self.delay.kind, ("delay",)), self.delay.arguments, strict=True))
        return found

    def complaint(self, argument: str, value: float) -> str:
        wanted = "finite" if not math.isfinite(value) else "0 or more" if argument == "delay" else "above 0"
        return f"the {argument} in `{self.text}` must be {wanted}, not {value:g}"


def is_allowed(argument: str, value: float) -> bool:
    """As one of the arguments of a `Count`."""
    return 0 < value < math.inf or (argument == "delay" and value == 0)


class Tally(NamedTuple):
    """`kind` is `incidence`, which counts from the row before, `cumulative` or `window`. A text names a flow."""

    kind: str
    of: str | Count

    @property
    def flows(self) -> tuple[str, ...]:
        return (self.of,) if isinstance(self.of, str) else self.of.flows


@dataclass(frozen=True)
class Observation:
    """`tallies` gives the meaning of each stand-in name, such as `incidence(infection)`."""

    column: str
    distribution: Distribution
    tallies: tuple[tuple[str, Tally], ...]
    span: Span = field(compare=False, repr=False)
    # `column` names the series, as in `new(cases[old])`. This says how it is read from a table.
    measure: Measure = field(default=Measure(), kw_only=True)

    @property
    def expressions(self) -> tuple[Expr, ...]:
        counts = [tally.of for _, tally in self.tallies if isinstance(tally.of, Count)]
        return (*self.distribution.arguments, *(expr for each in counts for expr in each.arguments.values()))


@dataclass(frozen=True)
class Estimated:
    """`limits` are the two ends of the range, if one is given."""

    target: Ref
    prior: Distribution | None
    limits: tuple[Expr, ...]
    span: Span = field(compare=False, repr=False)

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return (*self.limits, *(self.prior.arguments if self.prior else ()))

"""What a spec says about fitting: how data are distributed, and what is to be estimated."""

from dataclasses import dataclass, field

from compartmentc.diagnostics import Span
from compartmentc.ir.data import Measure
from compartmentc.ir.expressions import Expr, Ref

# The names of each distribution's arguments.
OF_DATA = {
    "poisson": ("mean",),
    "negative_binomial": ("mean", "size"),
    "binomial": ("n", "p"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sd_log"),
}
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
class Observation:
    """`tallies` gives the kind and the flow of each stand-in name, such as `incidence(infection)`."""

    column: str
    distribution: Distribution
    tallies: tuple[tuple[str, tuple[str, str]], ...]
    span: Span = field(compare=False, repr=False)
    # `column` names the series, as in `new(cases[old])`. This says how it is read from a table.
    measure: Measure = field(default=Measure(), kw_only=True)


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

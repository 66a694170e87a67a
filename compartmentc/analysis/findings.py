"""What an analysis finds. Whatever does not apply to the model is None or empty, and a note says why."""

from dataclasses import dataclass, field


class R0(float):
    """A number that also has its `formula`, in the syntax of a spec, where there is a short one."""

    formula: str | None = None

    @property
    def value(self) -> float:
        return float(self)


@dataclass(frozen=True)
class Equilibrium:
    """`stable` means that it attracts all runs that start near it. `eigenvalues` are within the conserved totals.

    Where parameters have no values there are only `formulas`, and `stable` is None. With delays, `eigenvalues` are the
    rightmost roots of the characteristic equation, and `stable` is None if those were not found.
    """

    state: dict[str, float]
    formulas: dict[str, str]
    eigenvalues: tuple[complex, ...]
    endemic: bool
    stable: bool | None
    kind: str
    period: float | None
    continuum: bool


@dataclass(frozen=True)
class PeriodicR0:
    value: float
    period: float


@dataclass(frozen=True)
class Strain:
    """`equilibrium` has this strain alone. `invasion` is its invasion number at that of each other strain."""

    name: str
    infected: list[str]
    r0: float
    equilibrium: dict[str, float] | None
    invasion: dict[str, float]


@dataclass(frozen=True)
class Bifurcation:
    """`kind` is fold, transcritical, pitchfork or hopf. `period` is that of the cycles which a Hopf point starts."""

    kind: str
    value: float
    state: dict[str, float]
    backward: bool
    period: float | None


@dataclass(repr=False)
class Findings:
    infected: list[str] = field(default_factory=list)
    r0: R0 | None = None
    r0_periodic: PeriodicR0 | None = None
    frozen_at: float | None = None
    disease_free: dict[str, float] = field(default_factory=dict)
    r_initial: float | None = None
    thresholds: dict[str, float] = field(default_factory=dict)
    herd_immunity: float | None = None
    growth_rate: float | None = None
    doubling_time: float | None = None
    growth_rate_initial: float | None = None
    doubling_time_initial: float | None = None
    final_size: dict[str, float] = field(default_factory=dict)
    elasticities: dict[str, float] = field(default_factory=dict)
    strains: list[Strain] = field(default_factory=list)
    varied: str | None = None
    bifurcations: list[Bifurcation] = field(default_factory=list)
    equilibria: list[Equilibrium] = field(default_factory=list)
    closed_form: dict[str, str] = field(default_factory=dict)
    general_solution: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

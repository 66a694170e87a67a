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
    """`stable` means that it attracts all runs that start near it. `eigenvalues` are within the conserved totals."""

    state: dict[str, float]
    formulas: dict[str, str]
    eigenvalues: tuple[complex, ...]
    endemic: bool
    stable: bool
    kind: str
    period: float | None
    continuum: bool


@dataclass(repr=False)
class Findings:
    infected: list[str] = field(default_factory=list)
    r0: R0 | None = None
    disease_free: dict[str, float] = field(default_factory=dict)
    r_initial: float | None = None
    thresholds: dict[str, float] = field(default_factory=dict)
    herd_immunity: float | None = None
    growth_rate: float | None = None
    doubling_time: float | None = None
    final_size: dict[str, float] = field(default_factory=dict)
    elasticities: dict[str, float] = field(default_factory=dict)
    equilibria: list[Equilibrium] = field(default_factory=list)
    closed_form: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

"""A model as its file states it, with nothing yet interpreted."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

Formula = str | list[str] | list[list[str]]  # one expression, one for each element of a vector, or rows


@dataclass(frozen=True)
class ShockSource:
    std: Formula | None = None
    correlation: str | None = None
    values: list[str] | None = None
    probabilities: list[str] | None = None


@dataclass(frozen=True)
class ChainSource:
    """Either `values` and `transition`, or a variable's name under the method that discretizes it."""

    values: dict[str, Formula] | None = None
    transition: Formula | None = None
    rouwenhorst: str | None = None
    tauchen: str | None = None
    rho: str | None = None
    std: str | None = None
    points: str | None = None
    mean: str | None = None
    width: str | None = None

    @property
    def names(self) -> list[str]:
        return [*(self.values or ()), *(name for name in (self.rouwenhorst, self.tauchen) if name)]


@dataclass(frozen=True)
class ModelSource:
    """The sections of a model file. Its formulas are text, exactly as a solution saves them."""

    states: dict[str, str] = field(default_factory=dict)
    controls: list[str] = field(default_factory=list)
    equations: list[str] = field(default_factory=list)
    parameters: dict[str, Formula] = field(default_factory=dict)
    shocks: dict[str, ShockSource] = field(default_factory=dict)
    correlations: list[tuple[str, str, str]] = field(default_factory=list)
    chains: list[ChainSource] = field(default_factory=list)
    vectors: dict[str, list[str]] = field(default_factory=dict)
    definitions: dict[str, str] = field(default_factory=dict)
    reports: dict[str, str] = field(default_factory=dict)
    steady_state: dict[str, Formula] = field(default_factory=dict)
    guess: dict[str, str] = field(default_factory=dict)
    bounds: dict[str, tuple[str, str]] = field(default_factory=dict)
    region: dict[str, tuple[str, str]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)  # of variables and shocks, and of "equation 1", ...
    units: dict[str, str] = field(default_factory=dict)
    show: list[str] = field(default_factory=list)  # the variables that output lists; all of them if empty
    maximize: dict[str, str] = field(default_factory=dict)  # the value's name, and the objective
    subject_to: list[str] = field(default_factory=list)
    discrete: dict[str, Formula] = field(default_factory=dict)
    taste_shocks: dict[str, str] = field(default_factory=dict)
    horizon: str | None = None
    initial: dict[str, str] = field(default_factory=dict)
    agents: "ModelSource | None" = None
    solver: str | None = None  # "grid" if the model is to be solved on a grid
    # Of a reduced model: gives its source at other parameters. It is not saved.
    origin: Any = field(default=None, repr=False, compare=False)

    def record(self) -> dict[str, Any]:
        """Gives the sections of a model file, as a saved solution holds them."""
        sections = asdict(replace(self, origin=None))
        del sections["origin"]
        return sections | {"agents": self.agents and self.agents.record()}

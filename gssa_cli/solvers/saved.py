"""A solved model, with all that its file holds."""

from dataclasses import dataclass
from typing import Any

from gssa_cli.model.model import Model
from gssa_cli.simulation.sample import Sample
from gssa_cli.solvers.outcome import Approximation


@dataclass(frozen=True)
class DegreeRecord:
    """How one degree went, on the way to the saved one."""

    degree: int
    mean_error: float | None
    max_error: float | None
    steps: list[tuple[int, float]]


@dataclass(frozen=True, eq=False)
class Saved:
    model: Model  # with its shocks scaled as `spec` says
    approximation: Approximation
    test: Sample
    seed: int
    spec: dict[str, Any]
    degrees: list[DegreeRecord]
    versions: dict[str, str]

"""What the solver is asked to do, with every default already filled in."""

from dataclasses import dataclass
from typing import Literal

from gssa_cli.numerics.regression import Estimator
from gssa_cli.simulation.sample import Sample


@dataclass(frozen=True, eq=False)
class Settings:
    degree: int
    basis: str
    logs: bool | tuple[bool, ...]  # for all states at once, or for each
    exponential: bool
    estimator: Estimator
    solver: str
    damping: float
    tolerance: float | Literal["auto", "paper"]
    max_iterations: int
    seed: int
    sample: Sample
    test: Sample
    accuracy: float | None = None  # the mean error wanted; `degree` is then a cap
    is_degree_fixed: bool = True  # False for the default, past which a solver that is stuck may go
    shock_scale: float = 1.0  # already applied to the model that a solver is given

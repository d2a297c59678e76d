"""What the solver is asked to do, with every default already filled in."""

from dataclasses import dataclass
from typing import Literal

from gssa_cli.evaluation.sample import Sample
from gssa_cli.numerics.regression import Estimator


@dataclass(frozen=True, eq=False)
class Settings:
    degree: int
    basis: str
    logs: bool
    exponential: bool
    estimator: Estimator
    solver: str
    damping: float
    tolerance: float | Literal["auto", "paper"]
    max_iterations: int
    seed: int
    sample: Sample
    test: Sample

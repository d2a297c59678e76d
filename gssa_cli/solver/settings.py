"""What the solver is asked to do, with every default already filled in."""

from dataclasses import dataclass
from typing import Literal

from gssa_cli.numerics import Array
from gssa_cli.numerics.integration import Rule
from gssa_cli.numerics.regression import Estimator


@dataclass(frozen=True, eq=False)
class Sample:
    """A simulation from the steady state, and the rule for expectations along it."""

    T: int
    rule: Rule
    burn_in: int = 0
    innovations: Array | None = None  # (periods × shocks) standard normal draws, in place of the seed's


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

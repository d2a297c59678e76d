"""What a solver reports about each degree."""

from dataclasses import dataclass, field

from gssa_cli.evaluation.accuracy import Errors
from gssa_cli.model.steady_state import SteadyState
from gssa_cli.numerics import Array
from gssa_cli.policy.polynomial import Polynomial


@dataclass(frozen=True, eq=False)
class Approximation:
    """A policy that converged and passed the test."""

    steady: SteadyState
    policy: Polynomial
    region: Array  # (2 × states): the lowest and highest values in the solving sample
    errors: Errors


@dataclass(frozen=True, eq=False)
class Outcome:
    degree: int
    coefficients: int
    status: str
    message: str = ""
    cpu_seconds: float = 0.0
    wall_seconds: float = 0.0
    iterations: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    condition_number: float | None = None
    rank: int | None = None
    approximation: Approximation | None = None

"""Counting one degree's iterations, and deciding when it has converged."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gssa_cli.errors import SolveError
from gssa_cli.numerics.regression import Regression
from gssa_cli.solver.settings import Settings

Progress = Callable[[int, int, float], None]  # (degree, iterations so far, size of the last step)

# Sizes of steps, relative to the controls.
ROUNDING = 1e-14  # no target is smaller
ROUNDING_FLOOR = 1e-12  # rounding often keeps a step this large
AMPLIFIED_ROUNDING = 1e-10  # and this large, in a short or collinear sample
LARGEST_ERROR = 1e-2  # a larger error does not loosen the target any further
# Shares of the error.
FINAL, STEPPING_STONE = 1e-7, 1e-3


class OutOfIterations(SolveError):
    """No safeguard may follow this failure."""


@dataclass(frozen=True)
class Goal:
    """`error` below is the size of the regression's residuals, in the units of a step."""

    tolerance: float | None  # None where it follows the error
    share_of_error: float = STEPPING_STONE

    @classmethod
    def for_degree(cls, settings: Settings, degree: int) -> "Goal":
        if settings.tolerance == "auto":  # a lower degree is only a stepping stone
            return cls(None, FINAL if degree == settings.degree else STEPPING_STONE)
        return cls(10.0 ** (-4 - degree) if settings.tolerance == "paper" else settings.tolerance)

    def target(self, error: float) -> float:
        return self.tolerance or max(ROUNDING, self.share_of_error * min(error, LARGEST_ERROR))

    def tolerates_floor(self, step: float, error: float) -> bool:
        """Whether steps that have stopped shrinking are too small to matter. A stated tolerance is strict."""
        return self.tolerance is None and step < max(
            ROUNDING_FLOOR, STEPPING_STONE * min(error, LARGEST_ERROR)
        )

    def tolerates_rounding(self, step: float) -> bool:
        """The same after long patience, when the alternative is to fail."""
        return self.tolerance is None and step < AMPLIFIED_ROUNDING


@dataclass
class Tracker:
    degree: int
    limit: int
    progress: Progress | None = None
    iterations: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)  # (iteration, size of its step)
    regression: Regression | None = None  # the latest, for its condition number
    slowest: str = ""  # the control whose step was largest

    def count(self) -> None:
        """Call before each evaluation of the conditional expectations."""
        if self.iterations >= self.limit:
            raise OutOfIterations(f"max_iterations was reached{self.standing}", "stalled", "Try raising it")
        self.iterations += 1

    def record(self, steps: np.ndarray, names: list[str]) -> float:
        """Notes the size of each variable's step, and gives the largest."""
        largest = int(np.argmax(steps))
        if not np.isfinite(steps[largest]):
            raise SolveError(f"the step in {names[largest]} is not a finite number")
        self.slowest = names[largest]
        self.history.append((self.iterations, float(steps[largest])))
        if self.progress:
            self.progress(self.degree, *self.history[-1])
        return self.history[-1][1]

    @property
    def standing(self) -> str:
        return f", with {self.slowest} still moving by {self.history[-1][1]:.1e}" if self.history else ""

"""Counting one degree's iterations, and keeping the sizes of its steps."""

from dataclasses import dataclass, field

import numpy as np

from gssa_cli.numerics.regression import Regression
from gssa_cli.solvers import Progress
from gssa_cli.support.errors import SolveError
from gssa_cli.support.limits import check_time


class OutOfIterations(SolveError):
    """No safeguard may follow this failure."""


@dataclass
class Tracker:
    degree: int
    limit: int
    progress: Progress | None = None
    iterations: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)  # (iteration, size of its step)
    regression: Regression | None = None  # the latest, for its condition number
    slowest: str = ""  # the control whose step was largest
    effort: float = 0.0  # in multiplications, which unlike seconds are the same on every machine

    def count(self, effort: float = 0.0) -> None:
        """Counts an evaluation of the conditional expectations, before it is made."""
        self.effort += effort
        check_time()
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

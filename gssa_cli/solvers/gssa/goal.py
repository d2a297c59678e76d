"""Deciding when a degree has converged."""

from dataclasses import dataclass

from gssa_cli.solvers.settings import PapersSettings

# Sizes of steps, relative to the controls.
ROUNDING = 1e-14  # no target is smaller
ROUNDING_FLOOR = 1e-12  # rounding often keeps a step this large
AMPLIFIED_ROUNDING = 1e-10  # and this large, in a short or collinear sample
LARGEST_ERROR = 1e-2  # a larger error does not loosen the target any further
# Shares of the error.
FINAL, STEPPING_STONE = 1e-7, 1e-3


@dataclass(frozen=True)
class Goal:
    """`error` below is the size of the regression's residuals, in the units of a step."""

    tolerance: float | None  # None where it follows the error
    share_of_error: float = STEPPING_STONE

    @classmethod
    def for_degree(cls, settings: PapersSettings, degree: int) -> "Goal":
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

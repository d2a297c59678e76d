"""The periods of a long simulation in which a condition such as `R <= 1` holds."""

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.solution.moments.estimates import SimulatedSample
from gssa_cli.solution.moments.formulas import on_constants
from gssa_cli.solution.moments.sampling import LongRun
from gssa_cli.support.errors import InputError, SolveError, shorten

FEW = 30  # periods or events, below which an average is mostly luck


def holds(run: LongRun, condition: str) -> Array:
    """(2 paths × periods): 1 where it holds, 0 where not, and NaN where a lag or a lead leaves it open."""
    if not isinstance(condition, str):
        raise InputError("A condition is text, such as 'R <= 1'.")
    on_constants(condition, run.economy.model).series(strict=False)
    found = SimulatedSample(run, [condition]).calculation(condition).series()
    if not np.isin(found[~np.isnan(found)], (0, 1)).all():
        raise InputError(
            f"'{shorten(condition)}' is not true or false. Write a comparison, as in 'mu > 0', or a product "
            "of comparisons, as in '(mu > 0)*(y < 1)'."
        )
    if not (found == 1).any():
        raise SolveError(f"'{shorten(condition)}' holds in none of {found.size:,} simulated periods.")
    return found

"""MATLAB's and Dynare's root finders and integrals, by SciPy's.

Each gives its result, and then what the original reports."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gssa_cli.readers.dynare.matlab.values import Unfollowed, numbers, tidied

Formula = Callable[..., Any]
PRECISION = 1e-14
LARGEST_RESIDUAL = 1e-7  # MATLAB's solvers accept about this much
WIDENINGS = 200


def fzero(formula: Formula, start: Any, options: Any = None, *others: Any) -> tuple[Any, ...]:
    from scipy.optimize import brentq

    def residual(x: float) -> float:
        return numbers(formula(float(x), *others)).item()

    ends = numbers(start).ravel().tolist()
    try:
        lower, upper = ends if len(ends) == 2 else _bracket(residual, *ends)
        root = brentq(residual, lower, upper, xtol=np.finfo(float).tiny, rtol=PRECISION, maxiter=WIDENINGS)
    except (ValueError, RuntimeError):  # Octave's `fzero` also takes a start that MATLAB's cannot widen
        return fsolve(formula, sum(ends) / len(ends), options, *others)
    if not abs(residual(root)) <= max(abs(residual(lower)), abs(residual(upper))):
        raise Unfollowed("finds a pole in place of a root")
    return root, residual(root), 1.0, {}


def _bracket(residual: Callable[[float], float], start: float) -> tuple[float, float]:
    """Widen an interval as MATLAB does, so that of several roots the same one is found."""
    sign, width = np.sign(residual(start)), abs(start) / 50 or 1 / 50
    for _ in range(WIDENINGS):
        width *= math.sqrt(2)
        for end in (start - width, start + width):
            if not math.isfinite(value := residual(end)):
                raise ValueError
            if np.sign(value) != sign:
                return min(start, end), max(start, end)
    raise ValueError


def fsolve(formula: Formula, start: Any, options: Any = None, *others: Any) -> tuple[Any, ...]:
    from scipy.optimize import least_squares, root

    first = numbers(start)

    def residuals(x: np.ndarray) -> np.ndarray:
        return numbers(formula(tidied(x.reshape(first.shape).copy()), *others)).ravel()

    searches = [
        lambda x: root(residuals, x, tol=PRECISION, options={"factor": 1}).x,
        lambda x: least_squares(residuals, x, xtol=PRECISION, ftol=PRECISION, gtol=None).x,
    ]
    if len(at_start := residuals(first.ravel())) != first.size:
        del searches[0]
    for search in searches if np.isfinite(at_start).all() else ():
        found = search(first.ravel())
        if np.abs(left := residuals(found)).max() < LARGEST_RESIDUAL:
            return found.reshape(first.shape), left[:, None], 1.0, {}
    raise Unfollowed("finds no root from its starting point")


def csolve(formula: Formula, start: Any, *settings: Any) -> tuple[Any, ...]:
    """Sims's solver takes a gradient, a tolerance and a count before the formula's other arguments."""
    return fsolve(formula, start, None, *settings[3:])[0], 0.0


def dynare_solve(formula: Formula, start: Any, options: Any = None, *others: Any) -> tuple[Any, ...]:
    return fsolve(formula, start, options, *others)[0], 0.0


def integral(formula: Formula, lower: Any, upper: Any, *tolerances: Any) -> tuple[Any, ...]:
    from scipy.integrate import quad

    ends = (numbers(end).item() for end in (lower, upper))
    area, error, *_ = quad(
        lambda x: numbers(formula(x)).item(), *ends, epsabs=1e-12, epsrel=1e-12, full_output=1
    )
    if not error < LARGEST_RESIDUAL:
        raise Unfollowed("has an integral that does not converge")
    return (area,)


SOLVERS: dict[str, Formula] = {
    "fzero": fzero,
    "fsolve": fsolve,
    "csolve": csolve,
    "dynare_solve": dynare_solve,
}
SOLVERS |= dict.fromkeys(["integral", "quad", "quadl", "quadgk"], integral)

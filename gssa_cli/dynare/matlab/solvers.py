"""MATLAB's and Dynare's root finders and integrals, by SciPy's. Each gives the original's outputs."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from gssa_cli.dynare.matlab.values import EMPTY, Doubted, Results, Unfollowed, numbers, tidied

Formula = Callable[..., Any]
PRECISION = 1e-14
LARGEST_RESIDUAL = 1e-7  # MATLAB's solvers accept about this much
CLOSE = 1e-10  # a step or a residual after which a search has nothing to gain
DIFFERENCE = 1.5e-8  # the square root of the rounding error
WIDENINGS = 200
MOST_UNKNOWNS = 300
NEARBY = 5  # times as far from the start as the root that was found
PROBES = 25  # points at which other roots are looked for


class Searches:
    """Runs the root finders, and spares the repeated searches that steady-state files are full of."""

    def __init__(self) -> None:
        self._inner_roots: dict[str, Any] = {}
        self._solved: dict[str, Results] = {}

    def solve(
        self, name: str, formula: Formula, place: object, is_inner: bool, start: Any, *others: Any
    ) -> Any:
        key, solver = f"{place} {numbers(start).tolist()}", SOLVERS[name]
        if is_inner or name not in ("fzero", "fsolve"):  # a search inside another goes on from its last root
            results = tuple(map(tidied, solver(formula, self._inner_roots.get(key, start), *others)))
            self._inner_roots |= {key: results[0]} if is_inner and name.endswith("solve") else {}
            self._inner_roots = self._inner_roots if is_inner else {}
            return results

        def residuals(point: Any) -> Any:
            self._inner_roots.clear()
            return formula(point, *others[1:])

        def is_root(point: Any) -> bool:
            return bool(np.abs(numbers(residuals(point))).max() < 10 * LARGEST_RESIDUAL)

        # The same residuals at the start, and the same root, show that the problem is the same.
        key += str(numbers(residuals(start if name == "fsolve" else numbers(start).item(0))).tolist())
        if key in self._solved and is_root(self._solved[key][0]):
            return self._solved[key]
        results = tuple(map(tidied, solver(formula, start, *others)))
        if self._inner_roots and not is_root(results[0]):
            raise Unfollowed("holds another search, whose root depends on where it starts")
        if name == "fzero":
            _check_only_root(residuals, start, results[0])
        self._inner_roots.clear()
        self._solved[key] = results
        return results


def fzero(formula: Formula, start: Any, options: Any = None, *others: Any) -> Results:
    residual, ends = _real(lambda x: formula(x, *others)), numbers(start).ravel().tolist()
    try:
        root = _root_in(residual, *(ends if len(ends) == 2 else _bracket(residual, *ends)))
    except (ValueError, RuntimeError):  # Octave's `fzero` also takes a start that MATLAB's cannot widen
        return fsolve(formula, sum(ends) / len(ends), options, *others)
    if root is None:
        raise Unfollowed("finds a pole in place of a root")
    return root, residual(root), 1.0, {}


def _check_only_root(formula: Formula, start: Any, root: float) -> None:
    """Refuses a root of `fzero` that has another nearby, since MATLAB and Octave may take different ones."""
    residual, ends = _real(formula), numbers(start).ravel().tolist()
    reach = NEARBY * abs(root - ends[0])
    low, high = sorted(ends) if len(ends) == 2 else (ends[0] - reach, ends[0] + reach)
    beside = [root + side * 1e-5 * (high - low) for side in (-1, 1)]
    points = {*np.linspace(low, high, PROBES).tolist(), *beside, min(max(low, 0.0), high)}  # domains end at 0
    points |= {*np.linspace(ends[0], root, PROBES)[:-1].tolist()} if len(ends) == 1 else set()
    for lower, upper in pairwise(sorted(points)):
        other = None
        with suppress(ValueError, RuntimeError, TypeError, Doubted):  # the formula may be undefined there
            if not (beside[0] <= lower and upper <= beside[1]) and residual(lower) * residual(upper) <= 0:
                other = _root_in(residual, lower, upper)
        if other is not None and abs(other - root) > 1e-6 * abs(root) + CLOSE:
            raise Unfollowed(f"has the roots {root:.6g} and {other:.6g}, and needs an interval around one")


def _real(formula: Formula) -> Callable[[float], float]:
    @cache
    def residual(x: float) -> float:
        value = numbers(formula(float(x))).item()
        return math.nan if isinstance(value, complex) else value

    return residual


def _root_in(residual: Callable[[float], float], lower: float, upper: float) -> float | None:
    """Returns where the sign changes in an interval, or None if that is a pole."""
    from scipy.optimize import brentq

    root = brentq(residual, lower, upper, xtol=PRECISION**2, rtol=PRECISION, maxiter=1000)
    return root if abs(residual(root)) <= max(abs(residual(lower)), abs(residual(upper))) else None


def _bracket(residual: Callable[[float], float], start: float) -> tuple[float, float]:
    """Widens an interval as MATLAB does, so that of several roots the same one is found."""
    sign, width = np.sign(residual(start)), abs(start) / 50 or 1 / 50
    for _ in range(WIDENINGS):
        width *= math.sqrt(2)
        for end in (start - width, start + width):
            if not math.isfinite(value := residual(end)):
                raise ValueError
            if np.sign(value) != sign:
                return min(start, end), max(start, end)
    raise ValueError


class _Found(Exception):
    """Ends a search at once, since each evaluation may be a long function that solves in its turn."""


def fsolve(formula: Formula, start: Any, options: Any = None, *others: Any) -> Results:
    from scipy.optimize import approx_fprime, least_squares, root

    first = numbers(start)
    origin = first.ravel()
    if len(origin) > MOST_UNKNOWNS:
        raise Unfollowed(f"solves for more than the limit of {MOST_UNKNOWNS} unknowns")
    tried: dict[tuple[float, ...], np.ndarray] = {}

    def residuals(x: np.ndarray) -> np.ndarray:
        if (key := tuple(x)) not in tried:
            tried[key] = numbers(formula(tidied(x.reshape(first.shape).copy()), *others)).ravel()
        if np.abs(tried[key]).max() < PRECISION:
            raise _Found
        is_outside = np.iscomplexobj(tried[key]) and np.isrealobj(tried[tuple(origin)])
        return tried[key].real * (np.nan if is_outside else 1)

    def jacobian(step: np.ndarray) -> np.ndarray:
        x = origin + step
        slopes = approx_fprime(x, residuals, DIFFERENCE * np.maximum(np.abs(x), 1))
        return np.nan_to_num(np.atleast_2d(slopes))

    def closest() -> tuple[float, tuple[float, ...]]:
        return min((np.nan_to_num(np.abs(left).max(), nan=np.inf), x) for x, left in tried.items())

    with suppress(_Found):
        if np.isfinite(at_start := residuals(origin)).all():
            # In steps from the start the first trust region has a radius of 1, as in MATLAB's search.
            least_squares(lambda step: residuals(origin + step), 0 * origin, jacobian, xtol=CLOSE, gtol=None)
            if closest()[0] > CLOSE and len(at_start) == len(origin):
                root(residuals, origin, tol=CLOSE)
    size, found = closest()
    if not size < LARGEST_RESIDUAL:
        raise Unfollowed("finds no root from its starting point")
    return np.reshape(found, first.shape), tried[found][:, None], 1.0, {}


def csolve(formula: Formula, start: Any, *settings: Any) -> Results:
    """Stands for Sims's solver, which takes three settings before the formula's other arguments."""
    return fsolve(formula, start, None, *settings[3:])[0], 0.0


def dynare_solve(formula: Formula, start: Any, options: Any = None, *others: Any) -> Results:
    return fsolve(formula, start, options, *others)[0], 0.0


def lsqnonlin(formula: Formula, start: Any, lower: Any = EMPTY, upper: Any = EMPTY, *others: Any) -> Results:
    """Stands for `lsqnonlin`, but only where it serves to find a root."""
    found, left, *_ = fsolve(formula, start, *others)
    low, high = (numbers(bound).ravel() for bound in (lower, upper))
    if (found.ravel()[: len(low)] < low).any() or (found.ravel()[: len(high)] > high).any():
        raise Unfollowed("finds a root only outside its bounds")
    return found, float(np.sum(left**2)), left, 1.0, {}


def integral(formula: Formula, lower: Any, upper: Any, *tolerances: Any) -> Results:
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
    "fcsolve": dynare_solve,  # a variant of `csolve` that many replication files carry
    "lsqnonlin": lsqnonlin,
}
SOLVERS |= dict.fromkeys(["integral", "quad", "quadgk"], integral)

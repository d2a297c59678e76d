"""SciPy's trust-region least squares, from the spec's values and then from others if that falls short."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from gssa_cli.analysis.moments.estimates import Estimate
from gssa_cli.analysis.moments.formulas import is_smooth
from gssa_cli.errors import SolveError
from gssa_cli.evaluation.kinks import kinks_of
from gssa_cli.experiment.calibration.problem import Calibration
from gssa_cli.experiment.calibration.trials import Trials
from gssa_cli.numerics import Array


@dataclass(frozen=True)
class Precision:
    step: float  # of a derivative, relative to the parameter: large enough to drown the solver's own noise
    met: float  # a gap, relative to its target, that is no reason to look elsewhere
    tolerance: float  # the relative step, or fall in the sum of squares, at which a descent ends


SMOOTH = Precision(step=1e-3, met=1e-4, tolerance=1e-7)
# Moments move in small jumps if they count periods or depend on probabilities. Kinks add noise too.
ROUGH = Precision(step=2e-2, met=5e-3, tolerance=1e-5)
EXACT, EXACT_COUNT = 1e-7, 2e-4  # relative gaps that leave nothing to gain; the second is for a frequency
SMALLEST_SCALE = 0.01  # of its range, for a parameter near zero
NEGLIGIBLE_NOISE = 0.1  # standard errors
MOST_STEPS = 60
SCOUTS_PER_UNKNOWN = 8
RESTARTS = 2


@dataclass(frozen=True, eq=False)
class Fit:
    point: Array
    moments: Array
    distance: float
    has_converged: bool


class _Exact(Exception):
    """Ends SciPy's search at a point that leaves nothing to gain."""


class Search:
    def __init__(self, calibration: Calibration, trials: Trials) -> None:
        self._calibration, self._trials = calibration, trials
        targets = calibration.targets.values()
        self._wanted = np.array([target.value for target in targets])
        self._sizes = np.array([max(abs(target.value), target.unit) for target in targets])
        smooth, model = [is_smooth(target.formula) for target in targets], calibration.model
        is_rough = not all(smooth) or model.chain or model.shocks.discrete or kinks_of(model)
        self._precision = ROUGH if is_rough else SMOOTH
        self._exact_gaps = self._sizes * np.where(smooth, EXACT, EXACT_COUNT)

    def best_fit(self) -> Fit:
        fits = self._descents([self._calibration.start])
        if not fits or not self.are_met(fits[0].moments).all():
            fits += self._descents(self._scouted())
        if not fits:
            raise SolveError(
                f"The model failed at all {self._trials.count} sets of parameters that were tried. Check "
                f"that `gssa run` solves the spec, or narrow the ranges. At the first: "
                f"{self._trials.problems[0]}"
            )
        return min(fits, key=lambda fit: fit.distance)

    def are_met(self, moments: Array) -> Array:
        return np.abs(moments - self._wanted) <= self._precision.met * self._sizes

    def missed(self, estimates: Mapping[str, Estimate]) -> list[str]:
        """The targets that a finished run misses by more than a small part of its simulation's error."""
        names = list(self._calibration.targets)
        if undefined := [name for name in names if name not in estimates]:
            raise SolveError(f"At the parameters found, the moment {undefined[0]} has no value.")
        moments = np.array([estimates[name].value for name in names])
        noise = np.array([estimates[name].standard_error or 0 for name in names])
        is_close = self.are_met(moments) | (np.abs(moments - self._wanted) <= NEGLIGIBLE_NOISE * noise)
        return [name for name, flag in zip(names, is_close, strict=True) if not flag]

    def slopes(self, point: Array, central: bool = False) -> Array:
        """Of the moments, as (targets × unknowns). Where the model fails on one side, the other is used."""
        calibration = self._calibration
        scales = np.clip(np.abs(calibration.values(point)) / calibration.widths, SMALLEST_SCALE, 1)
        steps = self._precision.step * scales
        here = self._trials.moments([point])[0]
        ahead = self._differences(point, here, steps, np.ones(len(point), dtype=bool))
        behind = self._differences(point, here, -steps, np.isnan(ahead[:, 0]) | central)
        both = np.where(np.isnan(ahead), behind, np.where(np.isnan(behind), ahead, (ahead + behind) / 2))
        return np.nan_to_num(both).T

    def _differences(self, point: Array, here: Array, steps: Array, wanted: Array) -> Array:
        """(unknowns × targets), with NaN for a step that is not wanted, leaves the range or fails."""
        moved = np.flatnonzero(wanted & (point + steps >= 0) & (point + steps <= 1))
        quotients = np.full((len(point), len(here)), np.nan)
        if len(moved):
            there = self._trials.moments(list((point + np.diag(steps))[moved]))
            quotients[moved] = (there - here) / steps[moved, None]
        return quotients

    def _scouted(self) -> list[Array]:
        """The best of some points that cover the ranges evenly."""
        from scipy.stats import qmc  # slow to import, and seldom needed

        count = len(self._calibration.unknowns)
        halton = qmc.Halton(count, scramble=False).fast_forward(1)  # its first point is a corner
        points = halton.random(SCOUTS_PER_UNKNOWN * (count + 1))
        distances = np.linalg.norm(self._trials.gaps(self._trials.moments(list(points))), axis=1)
        return list(points[np.argsort(distances, kind="stable")[:RESTARTS]])

    def _descents(self, starts: list[Array]) -> list[Fit]:
        """From each start at which the model can be solved, until one meets the targets."""
        fits = []
        for start in starts:
            if np.isfinite(self._trials.moments([start])).all():
                fits.append(self._descent(start))
                if self.are_met(fits[-1].moments).all():
                    break
        return fits

    def _descent(self, start: Array) -> Fit:
        trials = self._trials

        def gaps(point: Array) -> Array:
            """Where they are NaN, SciPy takes a shorter step."""
            moments = trials.moments([point])[0]
            if (np.abs(moments - self._wanted) <= self._exact_gaps).all():
                raise _Exact(point)
            return trials.gaps(moments)

        def gap_slopes(point: Array) -> Array:
            return trials.gaps(self._wanted + self.slopes(point).T).T

        try:
            with np.errstate(all="ignore"):
                found = optimize.least_squares(
                    gaps,
                    start,
                    gap_slopes,
                    (0, 1),
                    ftol=self._precision.tolerance,
                    xtol=self._precision.tolerance,
                    gtol=1e-14,
                    max_nfev=MOST_STEPS,
                )
            point, has_converged = found.x, found.success
        except _Exact as reached:
            point, has_converged = reached.args[0], True
        moments = trials.moments([point])[0]
        return Fit(point, moments, float(np.linalg.norm(trials.gaps(moments))), has_converged)

"""Trust-region least squares on the moments' gaps, from the spec's values and then from others if need be."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress, count

import numpy as np

from gssa_cli.calibration.targets import Targets
from gssa_cli.numerics import Array
from gssa_cli.runs.trials import Trials
from gssa_cli.simulation.kinks import kinks_of
from gssa_cli.solution.formulas import is_smooth
from gssa_cli.solution.statistics import Estimate
from gssa_cli.support.records import record


@dataclass(frozen=True)
class Precision:
    step: float  # of a derivative, relative to the parameter: large enough to drown the solver's own noise
    met: float  # a gap, relative to its target, that is no reason to look elsewhere
    exact: float  # one that leaves nothing to gain
    least_fall: float  # the share of the sum of squares that a step must promise to remove


SMOOTH = Precision(step=1e-3, met=1e-4, exact=1e-7, least_fall=1e-6)
# Moments move in small jumps if they count periods or depend on probabilities. Kinks add noise too.
ROUGH = Precision(step=2e-2, met=5e-3, exact=5e-4, least_fall=1e-3)
SMALLEST_SCALE = 0.01  # of its range, for a parameter near zero
NEGLIGIBLE_NOISE = 0.1  # standard errors
MOST_STEPS = 60
FIRST_RADIUS = 0.25  # of the ranges
LONG_STEP = 0.05
NEARLY_ALL = 0.98  # of the fall that a step can bring
POOR_STEP = 0.25  # of the fall that it promised
RIDGE = 0.01  # of the gaps' size: a parameter that moves them by less over its whole range stays put
CLEAR = 0.1  # the least relative effect, and share of the strongest, that identifies beyond doubt
SCOUTS_PER_UNKNOWN = 8
RESTARTS = 2


@record
class MomentFit:
    point: Array
    moments: Array
    distance: float
    has_converged: bool
    jacobian: Array | None = None  # as the steps have left it


class MomentSearch:
    def __init__(self, targets: Targets, trials: Trials) -> None:
        self._space, self._criterion, self._trials = trials.space, targets, trials
        self._sizes = np.array([max(abs(target.value), target.unit) for target in targets.values()])
        trials.standing = lambda best: f"{self.are_met(best).sum()} of {len(targets)} targets met"
        model, counts_periods = self._space.model, not all(map(is_smooth, self._criterion.formulas))
        is_rough = counts_periods or model.chain or model.shocks.discrete or kinks_of(model)
        self._precision = ROUGH if is_rough else SMOOTH

    def best_fit(self) -> MomentFit:
        """Searches from the spec's values, and then from others.

        More targets than unknowns cannot all be met, so then a fit is doubted only if a scout beats it.
        """
        unknowns = len(self._space.unknowns)
        fits = self._descents([self._space.start])
        if not fits or not self.are_met(fits[0].moments).all():
            is_content = fits and fits[0].has_converged and len(self._sizes) > unknowns
            scouts = self._space.scattered((1 if is_content else SCOUTS_PER_UNKNOWN) * (unknowns + 1))
            distances = self._trials.losses(scouts)
            best = np.argsort(distances, kind="stable")[:RESTARTS]
            fits += self._descents(
                [scouts[i] for i in best if not is_content or distances[i] < fits[0].distance]
            )
        self._trials.check_some_solved()
        return min(fits, key=lambda fit: fit.distance)

    def are_met(self, moments: Array) -> Array:
        return np.abs(moments - self._criterion.wanted) <= self._precision.met * self._sizes

    def refitted(self, fit: MomentFit, jacobian: Array) -> MomentFit:
        """Descends from a fit with ordinary runs. They cost more, so it ends when the targets are met."""
        self._trials.go_on_with_ordinary_runs()
        self._precision = replace(self._precision, exact=self._precision.met)
        return self._descent(fit.point, jacobian)

    def missed(self, estimates: Mapping[str, Estimate]) -> list[str]:
        """Gives the targets that a run misses by more than a small part of its simulation's error."""
        targets = self._criterion
        moments, noise = np.array([(estimates[x].value, estimates[x].standard_error or 0) for x in targets]).T
        is_close = self.are_met(moments) | (np.abs(moments - targets.wanted) <= NEGLIGIBLE_NOISE * noise)
        return list(compress(targets, ~is_close))

    def final_jacobian(self, fit: MomentFit) -> Array:
        """Keeps Broyden's, if each unknown clearly matters and no standard error needs a better one."""
        if fit.jacobian is not None and not self._criterion.observed:
            strengths = np.linalg.svd(fit.jacobian / self._sizes[:, None], compute_uv=False)
            if len(strengths) == len(fit.point) and strengths[-1] > CLEAR * max(strengths[0], 1):
                return fit.jacobian
        return self.jacobian(fit.point, central=len(fit.point) > 1)

    def jacobian(self, point: Array, central: bool = False) -> Array:
        """Differences the moments, as (targets × unknowns), on whichever side the model can be solved."""
        steps, here = self._steps(point), self._trials.values([point])[0]
        ahead = self._differences(point, here, steps, np.ones(len(point), dtype=bool))
        behind = self._differences(point, here, -steps, np.isnan(ahead[:, 0]) | central)
        both = np.where(np.isnan(ahead), behind, np.where(np.isnan(behind), ahead, (ahead + behind) / 2))
        return np.nan_to_num(both).T

    def _steps(self, point: Array) -> Array:
        scales = np.abs(self._space.values(point)) / self._space.widths
        return self._precision.step * np.clip(scales, SMALLEST_SCALE, 1)

    def _differences(self, point: Array, here: Array, steps: Array, wanted: Array) -> Array:
        """Gives (unknowns × targets), with NaN for a step that is not wanted, leaves the range or fails."""
        moved = np.flatnonzero(wanted & (point + steps >= 0) & (point + steps <= 1))
        quotients = np.full((len(point), len(here)), np.nan)
        if len(moved):
            there = self._trials.values(list((point + np.diag(steps))[moved]))
            quotients[moved] = (there - here) / steps[moved, None]
        return quotients

    def _descents(self, starts: list[Array]) -> list[MomentFit]:
        """Descends from each start at which the model can be solved, until one meets the targets."""
        fits = []
        for start in starts:
            if np.isfinite(self._trials.values([start])).all():
                fits.append(self._descent(start))
                if self.are_met(fits[-1].moments).all():
                    break
        return fits

    def _descent(self, point: Array, jacobian: Array | None = None) -> MomentFit:
        """Descends from a point by trust-region steps.

        Each trial costs a solve. So the Jacobian is updated from the steps themselves (Broyden), and is
        measured anew only when a step disappoints.
        """
        criterion, precision, moments = self._criterion, self._precision, self._trials.values([point])[0]
        are_fresh, radius, scales = False, FIRST_RADIUS, criterion.scales
        for _ in range(MOST_STEPS):
            if (np.abs(moments - criterion.wanted) <= precision.exact * self._sizes).all():
                return MomentFit(point, moments, criterion.loss(moments), True, jacobian)
            if jacobian is None:
                jacobian, are_fresh = self.jacobian(point), True
            step = _step(scales[:, None] * jacobian, scales * (moments - criterion.wanted), point, radius)
            squares = criterion.loss(moments) ** 2
            promised = squares - criterion.loss(moments + jacobian @ step) ** 2
            is_worth_trying = promised > precision.least_fall * squares
            there = self._trials.values([point + step])[0] if is_worth_trying else moments
            fall = squares - criterion.loss(there) ** 2  # NaN if the model fails
            if is_worth_trying and fall >= POOR_STEP * promised:
                jacobian = jacobian + np.outer(there - moments - jacobian @ step, step) / (step @ step)
                radius = max(radius, 2 * float(np.linalg.norm(step)))
            elif not are_fresh:
                jacobian = None
            elif not is_worth_trying or (np.abs(step) <= self._steps(point)).all():  # the rest is noise
                best = (point + step, there) if fall > 0 else (point, moments)
                return MomentFit(*best, criterion.loss(best[1]), True)
            else:
                radius = float(np.linalg.norm(step)) / 4
            if fall > 0:
                point, moments, are_fresh = point + step, there, False
        return MomentFit(point, moments, criterion.loss(moments), False)


def _step(jacobian: Array, gaps: Array, point: Array, radius: float) -> Array:
    """Gives the best for linear gaps within the ranges, with a ridge that keeps it within the radius.

    A long step is shortened further while that costs little. So the parameters that matter most move first,
    and the fit that is found tends to be the one nearest to the start.
    """
    from scipy import optimize  # slow to import

    size = np.linalg.norm(gaps)

    def with_ridge(ridge: float) -> tuple[Array, float]:
        matrix = np.vstack([jacobian / size, ridge * np.eye(len(point))])
        right = np.pad(-gaps / size, (0, len(point)))
        step = np.clip(optimize.lsq_linear(matrix, right, (-point, 1 - point), "bvls").x, -point, 1 - point)
        return step, 1 - np.sum((gaps + jacobian @ step) ** 2) / size**2

    steps = (with_ridge(RIDGE * 1.3**power) for power in count())
    step, most = next((step, fall) for step, fall in steps if not np.linalg.norm(step) > radius)
    for shorter, fall in steps:
        if not (np.linalg.norm(step) > LONG_STEP and fall > NEARLY_ALL * most):
            break
        step = shorter
    return step

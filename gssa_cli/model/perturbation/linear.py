"""The model linearized at a point, and its stable solution x - x* = P (s - s*) (Blanchard-Kahn, Klein)."""

from functools import cached_property, lru_cache
from itertools import islice

import numpy as np

from gssa_cli.model.matrices import NO_ROOT, Equilibrated
from gssa_cli.model.model import UNIT_ROOT, Model
from gssa_cli.model.steady.conditions import condition_labels
from gssa_cli.model.steady.search import SteadyState, drifting_states, steady_states
from gssa_cli.numerics import Array, linalg
from gssa_cli.support.errors import SolveError, shorten
from gssa_cli.support.records import record

SHIFT = NO_ROOT
# Steady states that are looked at, counting repeats. One at which a constraint binds is often unstable, and
# the model may solve all the same, so a longer search would be wasted.
MOST_STEADY_STATES, MOST_WITH_CONSTRAINTS = 9, 3
MOST_DOUBLINGS = 24  # of the horizon over which a covariance adds up
SINGULAR = 1e12  # a condition number


@record
class Linearization:
    """Derivatives of the residuals r(s, x, x') and of the transitions s' = g(s, x, e).

    Those of r include the effect through s' at given x'. A chain follows its best linear autoregression,
    and its innovations come after the shocks in e.
    """

    steady: SteadyState
    r_s: Array
    r_x: Array
    r_next: Array
    g_s: Array
    g_x: Array
    g_e: Array
    impact: Array  # the effect on s' of independent innovations of unit variance
    drifting: Array  # a mask of the passive states that have a unit root or drift


@record
class LinearSolution:
    linearization: Linearization
    P: Array | None
    failure: SolveError | None  # why there is no P
    rough_P: Array | None = None  # P, or else the slope from the smallest roots if they give one

    @property
    def steady(self) -> SteadyState:
        return self.linearization.steady

    @property
    def drifting(self) -> Array:
        return self.linearization.drifting

    @cached_property
    def covariance(self) -> Array | None:
        """The states' ergodic covariance, with zeros for the drifting states, which have none."""
        if self.P is None:
            return None
        d, resting = self.linearization, ~self.drifting
        power = np.where(np.outer(resting, resting), d.g_s + d.g_x @ self.P, 0)
        impact = np.where(resting[:, None], d.impact, 0)
        covariance = impact @ impact.T
        for _ in range(MOST_DOUBLINGS):
            later = power @ covariance @ power.T
            covariance, power = covariance + later, power @ power
            if (np.diag(later) <= 1e-14 * np.diag(covariance)).all():
                break
        return (covariance + covariance.T) / 2

    @property
    def spread(self) -> Array | None:
        """Each state's ergodic standard deviation."""
        return None if self.covariance is None else np.sqrt(np.maximum(np.diag(self.covariance), 0))


@lru_cache(maxsize=1)  # the cells of a sweep often share their model
def solve_linear(model: Model) -> LinearSolution:
    """Solves the linearized model. Of several steady states, it prefers one with a unique stable solution."""
    found: list[LinearSolution] = []
    most = MOST_WITH_CONSTRAINTS if model.complementarities else MOST_STEADY_STATES
    for steady in islice(steady_states(model), most):
        if not any(np.allclose(steady.controls, other.steady.controls) for other in found):
            found.append(solve_linear_at(model, steady))
            if found[-1].failure is None or model.guess:
                return found[-1]
    return found[0]


def solve_linear_at(model: Model, point: SteadyState) -> LinearSolution:
    """Solves the model linearized at a point, which need not be steady: the residuals there are ignored."""
    d = linearize(model, point)
    try:
        pencil = _Pencil(model, d)
    except SolveError as error:
        return LinearSolution(d, None, error)
    try:
        P = pencil.stable_slope()
    except SolveError as error:
        return LinearSolution(d, None, error, pencil.slope_from_smallest_roots())
    return LinearSolution(d, P, None, P)


@lru_cache(maxsize=1)
def linearize(model: Model, steady: SteadyState) -> Linearization:
    sizes = {"state": model.states.size, "control": model.controls.size, "next": model.controls.size}
    ends = np.cumsum([*sizes.values()])
    moves = np.split(np.eye(ends[-1] + len(model.shock_mean)), ends)
    targets = model.transitions + model.residuals
    by_input = dict(zip([*sizes, "shock"], moves, strict=True))
    slopes = model.slopes(targets, steady.states, steady.controls, **by_input)
    (g_s, g_x, _, g_e), (r_s, r_x, r_next, r_e) = (
        np.split(rows, ends, axis=1) for rows in np.split(np.vstack(slopes), [model.states.size])
    )
    shocks = len(model.shocks)
    impact = g_e[:, :shocks] @ model.shocks.square_root
    if model.chain:
        persistence, innovation = model.chain.autoregression
        g_s[:, model.chain.rows] += g_e[:, shocks:] @ persistence
        r_s[:, model.chain.rows] += r_e[:, shocks:] @ persistence
        impact = np.hstack([impact, g_e[:, shocks:] @ innovation])
    drifting = drifting_states(model, steady.point, g_s)
    return Linearization(steady, r_s, r_x, r_next, g_s, g_x, g_e, impact, drifting)


class _Pencil:
    """The system  ahead · (s', x') = now · (s, x),  without passive states, relative to the point.

    The ordinary Schur form of (now - SHIFT ahead)⁻¹ ahead, whose eigenvalues are 1/(root - SHIFT), gives the
    same invariant subspaces as the generalized Schur form of the pair, many times faster.
    """

    def __init__(self, model: Model, d: Linearization) -> None:
        self._model, self._derivatives, self._active = model, d, ~model.passive
        self._states = int(self._active.sum())
        kept = np.concatenate([self._active, np.ones(model.controls.size, dtype=bool)])
        now = np.block([[d.g_s, d.g_x], [-d.r_s, -d.r_x]])[np.ix_(kept, kept)]
        ahead = linalg.block_diag(np.eye(len(d.g_s)), d.r_next)[np.ix_(kept, kept)]
        magnitudes, rows = np.abs(now) + np.abs(ahead), np.flatnonzero(kept)
        sizes = magnitudes.max(axis=1)
        if not (np.isfinite(sizes) & (sizes > 0)).all():
            row = np.argmin(np.isfinite(sizes) & (sizes > 0))
            problem = "does not respond to any variable" if sizes[row] == 0 else "has no derivative"
            label = condition_labels(model)[rows[row]]
            raise SolveError(f"At the steady state, {label} {problem}", "indeterminate")
        shifted = Equilibrated(now - SHIFT * ahead, magnitudes, np.abs(d.steady.point[kept]))
        if repeating := shifted.repeating_rows():
            idle = np.array(model.states.labels + model.controls.labels)[rows[~magnitudes.any(axis=0)]]
            labels = shorten("; ".join(condition_labels(model)[row] for row in rows[repeating]), 500)
            cause = f"these repeat each other, so one is needless and another is missing: {labels}"
            raise SolveError(
                "The equations do not determine the controls, so there are many solutions. At the steady "
                f"state, {f'none responds to {idle[0]}' if len(idle) else cause}",
                "indeterminate",
            )
        self._units = shifted.units
        self._matrix = shifted.solve(shifted.weights[:, None] * ahead * shifted.units)

    def stable_slope(self) -> Array:
        n = self._states
        roots, basis = self._subspace(1 + UNIT_ROOT)
        has_unit_root = bool((np.abs(roots) > 1 - UNIT_ROOT).any())
        count = f"{len(roots)} stable root(s) for {n} state(s)"
        if len(roots) > n:
            if has_unit_root:
                count += ", one a unit root"
            raise SolveError(
                f"The model has many stable solutions (indeterminacy): the linearized model has {count}. "
                "Check the timing and the parameters",
                "indeterminate",
            )
        P = self._slope(basis)
        if P is None:
            if len(roots) == n:
                count += ", but they do not span the states"
            raise SolveError(
                f"The model has no stable solution: the linearized model has {count}, so some state "
                "explodes. Check the timing, and that each persistence is below 1",
                "unstable",
            )
        if has_unit_root:
            self._check_that_unit_roots_rest(P)
        return P

    def slope_from_smallest_roots(self) -> Array | None:
        """Gives a slope in which exogenous states keep their own roots, and the rest take the smallest."""
        n, d = self._states, self._derivatives
        exogenous = self._model.exogenous & self._active
        T, Z = linalg.schur(self._matrix, output="complex")
        roots = SHIFT + 1 / np.where(np.diag(T) == 0, 1e-300, np.diag(T))
        chosen = np.zeros(len(roots), dtype=bool)
        for root in np.linalg.eigvals(d.g_s[np.ix_(exogenous, exogenous)]):
            chosen[np.argmin(np.where(chosen, np.inf, np.abs(roots - root)))] = True
        chosen[np.argsort(np.where(chosen, -1, np.abs(roots)), kind="stable")[:n]] = True
        Z = linalg.lapack.ztrsen(chosen, T, Z, job="N")[1]
        P = self._slope(Z[:, :n])
        return None if P is None else P.real

    def _subspace(self, radius: float) -> tuple[Array, Array]:
        """Gives the roots within the radius, and a basis of their invariant subspace."""

        def is_within(real: float, imaginary: float) -> bool:
            return abs(1 + SHIFT * complex(real, imaginary)) < radius * abs(complex(real, imaginary))

        try:
            T, Z, count = linalg.schur(self._matrix, sort=is_within)
        except np.linalg.LinAlgError:
            problem = "The linearized model has roots too close to 1 to tell the stable from the unstable"
            raise SolveError(problem, "unstable") from None
        return SHIFT + 1 / np.linalg.eigvals(T[:count, :count]), Z[:, :count]

    def _slope(self, basis: Array) -> Array | None:
        """Gives P, if the subspace holds one point for each value of the states."""
        n, units = self._states, self._units
        if basis.shape[1] != n or (n and not np.linalg.cond(basis[:n], 1) < SINGULAR):
            return None
        P = np.zeros((self._model.controls.size, len(self._active)), dtype=basis.dtype)
        P[:, self._active] = units[n:, None] * np.linalg.solve(basis[:n].T, basis[n:].T).T / units[:n]
        return P

    def _check_that_unit_roots_rest(self, P: Array) -> None:
        """Refuses a unit root that a shock reaches. One in a state that never moves does no harm."""
        d, active, units = self._derivatives, self._active, self._units[: self._states]
        motion = (d.g_s + d.g_x @ P)[np.ix_(active, active)] * units / units[:, None]
        roots, left = np.linalg.eig(motion.T)
        persistent = left[:, np.abs(roots) > 1 - UNIT_ROOT]
        impact = d.impact[active] / units[:, None]
        if np.abs(persistent.T @ impact).max(initial=0) > 1e-9 * np.abs(impact).max(initial=0):
            row = np.flatnonzero(active)[np.argmax(np.abs(persistent).max(axis=1))]
            raise SolveError(
                f"The model has no stable solution: {self._model.states.labels[row]} has a unit root, so "
                "it is not stationary and there is no ergodic set to solve on. Set its persistence below 1, "
                "or detrend the model",
                "unstable",
            )

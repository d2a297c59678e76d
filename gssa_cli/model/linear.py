"""The model linearized at its steady state, and its stable solution x - x* = P (s - s*)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gssa_cli.errors import SolveError
from gssa_cli.language.graph import Node
from gssa_cli.model.model import Layout, Model
from gssa_cli.model.steady_state import SteadyState, condition_labels, jacobian, steady_states
from gssa_cli.numerics import Array

UNIT_ROOT = 1e-7  # a root this close to the unit circle is on it
SHIFT = -1.7182818  # any number that is not a root


@dataclass(frozen=True, eq=False)
class Linearization:
    """Derivatives of the residuals r(s, x, x') and of the transitions s' = g(s, x, e).

    Those of r include the effect through s' at given x'.
    """

    steady: SteadyState
    r_s: Array
    r_x: Array
    r_next: Array
    g_s: Array
    g_x: Array
    g_e: Array


@dataclass(frozen=True, eq=False)
class LinearSolution:
    linearization: Linearization
    P: Array | None
    failure: SolveError | None  # why there is no P

    @property
    def steady(self) -> SteadyState:
        return self.linearization.steady


def solve_linear(model: Model) -> LinearSolution:
    """Of several steady states near the guess, prefers one with a unique stable solution."""
    first = None
    for attempt, steady in enumerate(steady_states(model)):
        if first and np.allclose(steady.controls, first.steady.controls) and attempt < 8:
            continue
        linearization = linearize(model, steady)
        try:
            return LinearSolution(linearization, stable_solution(model, linearization), None)
        except SolveError as error:
            first = first or LinearSolution(linearization, None, error)
        if model.guess or attempt >= 8:
            break
    assert first
    return first


def linearize(model: Model, steady: SteadyState) -> Linearization:
    point = {
        "state": steady.states,
        "control": steady.controls,
        "next": steady.controls,
        "shock": model.shocks.mean,
    }

    def derivative(targets: list[Node], layout: Layout, kind: str) -> Array:
        def function(moved: Array) -> Array:
            inputs = {name: value[:, None] for name, value in point.items()} | {kind: moved}
            values = model.without_risk(targets, inputs.pop("state"), inputs.pop("control"), **inputs)
            return layout.stack(values, moved.shape[1])

        return jacobian(function, point[kind])

    return Linearization(
        steady,
        *(derivative(model.residuals, model.equation_layout, kind) for kind in ("state", "control", "next")),
        *(derivative(model.transitions, model.states, kind) for kind in ("state", "control", "shock")),
    )


def stable_solution(model: Model, d: Linearization) -> Array:
    """P, from the invariant subspace of the stable roots of  ahead · (s', x') = now · (s, x)."""
    n = len(d.g_s)
    levels = np.abs(np.concatenate([d.steady.states, d.steady.controls]))
    units = np.where(levels > 0, levels, 1)
    now = np.block([[d.g_s, d.g_x], [-d.r_s, -d.r_x]]) * units
    ahead = linalg.block_diag(np.eye(n), d.r_next) * units
    sizes = (np.abs(now) + np.abs(ahead)).max(axis=1, keepdims=True)
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        row = np.argmin(np.isfinite(sizes) & (sizes > 0))
        problem = "does not respond to any variable" if sizes[row] == 0 else "has no derivative"
        raise SolveError(f"At the steady state, {condition_labels(model)[row]} {problem}", "indeterminate")
    # An ordinary Schur form of this matrix, whose eigenvalues are 1/(root - SHIFT), gives the same subspace
    # as the generalized one, many times faster.
    pencil = (now - SHIFT * ahead) / sizes
    lu, pivots, singular = linalg.lapack.dgetrf(pencil)
    if singular or linalg.lapack.dgecon(lu, np.abs(pencil).sum(axis=0).max())[0] < 1e-14:
        raise SolveError(
            "The equations do not determine the controls: at the steady state one repeats the others, or a "
            "control enters none of them, so there are many solutions",
            "indeterminate",
        )

    def is_stable(real: float, imaginary: float) -> bool:
        return abs(1 + SHIFT * complex(real, imaginary)) < (1 + UNIT_ROOT) * abs(complex(real, imaginary))

    T, Z, stable = linalg.schur(linalg.lu_solve((lu, pivots), ahead / sizes), sort=is_stable)
    roots = SHIFT + 1 / linalg.eigvals(T[:stable, :stable])
    has_unit_root = bool((np.abs(roots) > 1 - UNIT_ROOT).any())
    count = f"{stable} stable root(s) for {n} state(s)"
    if stable > n:
        raise SolveError(
            f"The model has many stable solutions (indeterminacy): the linearized model has {count}"
            f"{', one a unit root' * has_unit_root}. Check the timing and the parameters",
            "indeterminate",
        )
    if stable < n or np.linalg.cond(Z[:n, :n], 1) > 1e12:
        raise SolveError(
            f"The model has no stable solution: the linearized model has {count}"
            f"{', but they do not span the states' * (stable == n)}, so some state explodes. "
            "Check the timing, and that each persistence is below 1",
            "unstable",
        )
    P = units[n:, None] * np.linalg.solve(Z[:n, :n].T, Z[n:, :n].T).T / units[:n]
    if has_unit_root:
        _check_that_unit_roots_rest(model, d, P, units[:n])
    return P


def _check_that_unit_roots_rest(model: Model, d: Linearization, P: Array, units: Array) -> None:
    """A unit root does no harm if no shock reaches it, as with a state that never moves."""
    roots, left = linalg.eig((d.g_s + d.g_x @ P) * units / units[:, None], left=True, right=False)
    persistent = left[:, np.abs(roots) > 1 - UNIT_ROOT]
    impact = d.g_e @ model.shocks.square_root / units[:, None]
    if np.abs(persistent.conj().T @ impact).max(initial=0) > 1e-9 * np.abs(impact).max():
        name = model.states.labels[np.argmax(np.abs(persistent).max(axis=1))]
        raise SolveError(
            f"The model has no stable solution: {name} has a unit root, so it is not stationary and there is "
            "no ergodic set to solve on. Set its persistence below 1, or detrend the model",
            "unstable",
        )

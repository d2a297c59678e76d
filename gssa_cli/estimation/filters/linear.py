"""The linearized model in two forms: one offers all that a `Motion` does, and one is quick to solve."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from gssa_cli.estimation.filters import Observations
from gssa_cli.estimation.filters.kalman import UNIT_ROOT, StateSpace
from gssa_cli.estimation.filters.risks import Risks
from gssa_cli.expressions.calculus import derivative, is_linear, values_of
from gssa_cli.expressions.terms import ZERO, parts_of
from gssa_cli.model.layout import Layout
from gssa_cli.model.matrices import NO_ROOT
from gssa_cli.model.model import Model
from gssa_cli.model.perturbation.linear import LinearSolution
from gssa_cli.model.selection import base_name, chosen, rows_of
from gssa_cli.model.steady.search import SteadyState, steady_values
from gssa_cli.model.transform.translation import statement_of
from gssa_cli.numerics import Array, linalg
from gssa_cli.support.errors import InputError, SolveError

MOST_NEWTON_STEPS = 12  # to the steady state, after which the full search takes over
CONVERGED = 1e-10  # a Newton step, relative to the variable or to 1


class LinearMotion:
    """s' = drift + A s + B (e - its mean), in the states' deviations. A chain is its best autoregression."""

    def __init__(self, model: Model, solution: LinearSolution, observations: Observations) -> None:
        if solution.P is None:
            raise solution.failure or SolveError("The linearized model has no solution")
        d, count, steady = solution.linearization, len(model.shocks), solution.steady
        self.model, self.solution, self.drifting = model, solution, solution.drifting
        self._in_logs = observations.in_logs
        self.A, self.B = d.g_s + d.g_x @ solution.P, np.hstack([d.g_e[:, :count], d.impact[:, count:]])
        root, mean, one = np.eye(self.B.shape[1]), np.zeros(self.B.shape[1]), np.ones(1)
        root[:count, :count], mean[:count] = model.shocks.square_root, model.shocks.mean
        root, only = root[:, root.any(axis=0)], np.zeros(1, int)  # there is one regime
        self.risks = Risks(root, mean[:, None], only, one[None], one, mean, 0)
        self._expansions: dict[tuple[str, ...], tuple[Array, Array]] = {}
        self.rest, self._drift, units, roots = np.zeros(len(self.A)), np.zeros(len(self.A)), self.A, 0
        if self.drifting.any():
            laws = model.without_risk(model.transitions, steady.states[:, None], steady.controls[:, None])
            self._drift = self.drifting * (model.states.stack(laws, 1)[:, 0] - steady.states)
            roots = int((np.abs(np.linalg.eigvals(self.A)) > 1 - UNIT_ROOT).sum())
            layout, weights = diffuse_units(model, observations)
            units = weights[:, None] * self._observed(layout)[1]
        levels, C = self._observed(chosen(model.variables, observations.names, "variable"))
        onward = np.vstack([C, np.eye(len(self.A))])
        value = np.concatenate([levels, self.rest]) + onward @ self._drift
        self.space = StateSpace(levels, value, onward @ self.A, onward @ self.B @ root, roots, units)
        self.offset = levels if observations.centred else np.zeros(len(levels))
        self._series, self._constant = (levels[:, None], C), self._drift[:, None] - self.B @ mean[:, None]

    def step(self, carried: Array, shocks: Array, regimes: Array | None = None) -> Array:
        states = self.advance(carried, shocks)[1]
        return np.vstack([self._series[0] + self._series[1] @ states, states])

    def advance(self, carried: Array, shocks: Array, regimes: Array | None = None) -> tuple[Array, Array]:
        states = np.dot(self.A, carried) + np.dot(self.B, shocks) + self._constant
        return states, states

    def values(self, layout: Layout, points: Array) -> Array:
        levels, slopes = self._expansion(layout)
        values, is_log = levels[:, None] + slopes @ points, self._in_logs & (levels > 0)
        values[is_log] = levels[is_log, None] * np.exp(values[is_log] / levels[is_log, None] - 1)
        return values

    def steady_values(self, layout: Layout) -> Array:
        return self._expansion(layout)[0]

    def binding(self, points: Array) -> dict[str, Array]:
        return {}

    def _observed(self, layout: Layout) -> tuple[Array, Array]:
        levels, slopes = self._expansion(layout)
        return (np.log(levels), slopes / levels[:, None]) if self._in_logs else (levels, slopes)

    def _expansion(self, layout: Layout) -> tuple[Array, Array]:
        if tuple(layout) not in self._expansions:
            model, steady, P = self.model, self.solution.steady, self.solution.P
            whole = chosen(model.variables, map(base_name, layout), "variable")
            nodes, shocks = [model.nodes[x] for x in whole], np.zeros((len(model.shock_mean), len(self.A)))
            if model.chain:
                shocks[len(model.shocks) :] = self.A[model.chain.rows]
            levels = model.without_risk(nodes, steady.states[:, None], steady.controls[:, None])
            moves = {"state": np.eye(len(self.A)), "control": P, "next": P @ self.A, "shock": shocks}
            slopes = model.slopes(nodes, steady.states, steady.controls, **moves)
            rows = [row for name in layout for row in rows_of(whole, name, "variable")]
            stacked = whole.stack(levels, 1)[rows, 0], whole.stack(slopes, len(self.A))[rows]
            self._expansions[tuple(layout)] = stacked
        return self._expansions[tuple(layout)]


def diffuse_units(model: Model, observations: Observations) -> tuple[Layout, Array]:
    """Gives the variables in which a diffuse start is flat, with their weights: each lag counts once."""
    lags = {name: lag for name, lag in observations.lagged.items() if name in model.variables}
    layout = chosen(model.variables, lags or list(model.states), "variable")
    return layout, np.sqrt([lags.get(label, 1) for label in layout.labels])


class FirstOrder:
    """A scalar model's equations as its file has them, with their derivatives as formulas.

    With y the variables and their further leads and lags, A₋ y(-1) + A₀ y + A₊ y(+1) + B e + r = 0 is solved
    for y = T y(-1) + R e + k. Its states are Dynare's, and new parameters need no new `Model`.
    """

    def __init__(self, model: Model, steady: SteadyState, names: Sequence[str], in_logs: bool) -> None:
        self._statement, values = statement_of(model)
        self._values = values | {x: y for x, y in steady_values(model, steady).items() if x in values}
        self._in_logs, self._shocks = in_logs, list(model.shock_layout)
        self._spreads = {f"stderr {name}": model.term(str(x.std)) for name, x in model.source.shocks.items()}
        self._spreads |= {f"corr {a}, {b}": model.term(text) for a, b, text in model.source.correlations}
        self._residuals = [equation.residual for equation in self._statement.stages[-1]]
        variables, leaves = self._statement.variables, [x for x in parts_of(self._residuals) if x.name]
        rows = dict.fromkeys((name, 0) for name in variables)
        for leaf in (x for x in leaves if x.name in variables or (x.name in self._shocks and x.date < 0)):
            rows |= dict.fromkeys((leaf.name, x) for x in range(min(leaf.date + 1, 0), max(leaf.date, 1)))
        row, size = {key: position for position, key in enumerate(rows)}, len(rows)

        def column(name: str, date: int, is_steady: bool = False) -> int | None:
            """Gives the column among those of y(-1), y, y(+1), the steady state and e."""
            if name in self._shocks and date >= 0:
                return None if date or is_steady else 4 * size + self._shocks.index(name)
            step = int(np.sign(date))
            block = 3 if is_steady else 1 + step
            return block * size + row[name, date - step] if (name, 0) in row else None

        self._jacobian = np.zeros((size, 4 * size + len(self._shocks)))
        for key in list(rows)[len(variables) :]:
            self._jacobian[row[key], size + row[key]], self._jacobian[row[key], column(*key)] = 1, -1
        slopes = {
            (position, place): slope
            for position, residual in enumerate(self._residuals)
            for leaf in [*residual.leaves("symbol"), *residual.leaves("steady")]
            if (place := column(leaf.name, leaf.date, leaf.op == "steady")) is not None
            if (slope := derivative(residual, leaf)) is not ZERO
        }
        self._places, self._slopes = tuple(np.transpose(list(slopes))), list(slopes.values())
        self._parts = parts_of([*self._residuals, *self._slopes, *self._spreads.values()])
        self._is_linear = is_linear(parts_of(self._residuals)) and all(x.op != "steady" for x in leaves)
        is_used = np.abs(self._jacobian).sum(axis=0)
        is_used[self._places[1]] = 1
        self._lagged, self._leading = (np.flatnonzero(is_used[i * size : (i + 1) * size]) for i in (0, 2))
        self._own_rows = np.array([row[name, 0] for name, _ in rows])
        self._series = np.array([row[name, 0] for name in names])

    def solved(self, changes: dict[str, float], scale: float) -> tuple[StateSpace, dict[str, float], Array]:
        """Gives the state space after these changes, every constant, and G for each shock on its own."""
        values = self._statement.guesses(dict(changes), self._values)
        with np.errstate(all="ignore"):
            point = self._newton(values, MOST_NEWTON_STEPS)
            if point is None:
                values, worst = self._statement.steady_state(values)
                if worst or (point := self._newton(values, 0)) is None:
                    raise SolveError("No steady state was found", "no-steady-state")
        levels, jacobian, residuals, found = point
        spreads = {name: values.get(name, found[term]) for name, term in self._spreads.items()} | changes
        rules, unit_roots = self._stable_solution(jacobian, residuals)
        rows, states = np.concatenate([self._series, self._lagged]), len(self._lagged)
        levels, rules = levels[self._own_rows], rules[rows]
        if self._in_logs:  # only the logarithms of positive variables exist, and only those matter
            units = np.where(levels > 0, levels, 1)
            rules, levels = rules / units[rows, None], np.log(units) + np.where(levels > 0, 0, np.nan)
            rules[:, :states] *= units[self._lagged]
        value = rules[:, -1] + np.concatenate([levels[self._series], np.zeros(states)])
        deviations, root = self._shock_root(spreads)
        impact = rules[:, states:-1] * deviations * scale
        F, G = rules[:, :states].copy(), impact @ root
        return StateSpace(levels[self._series], value, F, G, unit_roots, np.eye(states), rows), values, impact

    def _newton(self, values: dict[str, float], steps: int) -> tuple[Array, Array, Array, dict] | None:
        """Gives the steady state with its Jacobian, residuals and terms. With no steps it may drift."""
        names, size = self._statement.variables, len(self._jacobian)
        levels, residuals, jacobian = np.zeros(size), np.zeros(size), self._jacobian.copy()
        levels[: len(names)] = [values[name] for name in names]
        for _ in range(steps + 1):
            found = values_of(self._parts, values | dict(zip(names, levels.tolist(), strict=False)))
            residuals[: len(names)] = [found[term] for term in self._residuals]
            jacobian[self._places] = [found[term] for term in self._slopes]
            if not math.isfinite(residuals.sum() + jacobian.sum()):
                return None
            if not steps or not residuals.any():
                return levels, jacobian, residuals, found
            static = jacobian[:, : 4 * size].reshape(size, 4, size).sum(axis=1)
            factors, _, step, _ = linalg.lapack.dgesv(static, residuals)
            if np.abs(factors.diagonal()).min() < CONVERGED * np.abs(factors.diagonal()).max():
                step = linalg.lstsq(static, residuals, CONVERGED, lapack_driver="gelsy")[0]
            levels, left = levels - step, residuals - static @ step
            if self._is_linear:
                return levels, jacobian, left, found
            if (np.abs(step) <= CONVERGED * (1 + np.abs(levels))).all():
                return (levels, jacobian, left, found) if np.abs(left).max() < CONVERGED else None
        return None

    def _stable_solution(self, jacobian: Array, residuals: Array) -> tuple[Array, int]:
        """Gives (T, R, k) side by side, and the number of unit roots.

        The pencil is in the lagged and leading variables alone. It is shifted and inverted, so that an
        ordinary Schur form serves, whose eigenvalues are 1/(root - shift).
        """
        size, lagged, leading, n = len(jacobian), self._lagged, self._leading, len(self._lagged)
        before, now, ahead = (jacobian[:, i * size : (i + 1) * size] for i in range(3))
        if not n + len(leading):
            return np.linalg.solve(now, -np.column_stack([jacobian[:, 4 * size :], 0 * residuals])), 0
        right = np.hstack([before[:, lagged] / NO_ROOT, -ahead[:, leading]])
        moves = np.linalg.solve(before / NO_ROOT + now + NO_ROOT * ahead, right)
        pencil = np.vstack([(moves[lagged] - np.eye(n, right.shape[1])) / NO_ROOT, moves[leading]])
        pencil, _, _, units, _ = linalg.lapack.dgebal(pencil, scale=1)

        def is_stable(x: float, y: float) -> bool:
            return math.hypot(1 + NO_ROOT * x, NO_ROOT * y) < (1 + UNIT_ROOT) * math.hypot(x, y)

        _, count, real, imaginary, basis, _, failed = linalg.lapack.dgees(is_stable, pencil, sort_t=1)
        if failed or count != n:
            problem = "many stable solutions (indeterminacy)" if count > n else "no stable solution"
            raise SolveError(f"The model has {problem}: {count} stable root(s) for {n} state(s)", "unstable")
        basis, total = units[:, None] * basis[:, :n], now.copy()
        total[:, lagged] += ahead[:, leading] @ np.linalg.solve(basis[:n].T, basis[n:].T).T
        rules = np.linalg.solve(total, -np.hstack([before[:, lagged], jacobian[:, 4 * size :]]))
        unit_roots = int((np.abs(NO_ROOT + 1 / (real + 1j * imaginary)[:n]) > 1 - UNIT_ROOT).sum())
        drift = np.linalg.solve(total + ahead, -residuals) if unit_roots else np.zeros(size)
        return np.column_stack([rules, drift]), unit_roots

    def _shock_root(self, spreads: Mapping[str, float]) -> tuple[Array, Array]:
        deviations, correlation = [spreads[f"stderr {x}"] for x in self._shocks], np.eye(len(self._shocks))
        for (i, a), (j, b) in combinations(enumerate(self._shocks), 2):
            correlation[j, i] = spreads.get(f"corr {a}, {b}", spreads.get(f"corr {b}, {a}", 0))
        if not min(deviations) >= 0:
            raise InputError(f"A standard deviation cannot be {min(deviations):g}.")
        return np.array(deviations), np.linalg.cholesky(correlation)

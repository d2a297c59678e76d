"""Perfect foresight: Newton's method on the equations of all periods at once (Laffargue; Juillard).

The unknowns are ordered by period, so the Jacobian is a sparse band. Where Newton's method fails, the change
is brought in by degrees, each solution being the guess for the next. If that fails too, as where the last
values are only a guess, the path is first built up from its start, a few periods at a time.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gssa_cli.expressions.operations import OPERATIONS
from gssa_cli.expressions.terms import Term, parts_of
from gssa_cli.numerics import Array
from gssa_cli.support.errors import InputError, SolveError
from gssa_cli.support.records import record

MOST_UNKNOWNS = 5_000_000  # variables times periods
TOLERANCE = 1e-12  # of a residual, relative to its equation's terms
ROUNDING = 1e-8  # the most that is accepted where Newton's method gains no more
MOST_STEPS = 30
MOST_HALVINGS = 6  # of a step that leaves the model's domain
DIVERGED = 1e3  # times the first error
LEAST_SHARE = 1e-3  # of the change, in one step of the continuation
LONGEST_MARCH = 16  # periods that are solved together while the path is built up
LEAST_SIZE = 1e-3  # of the variable's largest value, or of 1: what it counts for where it is zero


@record
class DatedEquations:
    """Residuals in scalar symbols with leads and lags, as many as there are variables."""

    variables: list[str]
    known: list[str]  # the series that are given in every period
    residuals: list[Term]
    names: list[str]  # of the equations, for messages
    constants: Mapping[str, float]
    others: Sequence[Term] = ()  # that are evaluated along the path, but not solved

    @cached_property
    def rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate([*self.variables, *self.known])}

    @cached_property
    def reach(self) -> int:
        """Returns the longest lead or lag.

        A table has so many columns before period 1, and after the last.
        """
        return max(
            [1, *(abs(leaf.date) for term in (*self.residuals, *self.others) for leaf in term.symbols)]
        )

    def table(self, values: Mapping[str, float], periods: int) -> Array:
        """Returns (variables and known series × columns), with the same values in every period."""
        if len(self.variables) * periods > MOST_UNKNOWNS:
            raise InputError(
                f"{len(self.variables):,} variables in {periods:,} periods are above the limit of "
                f"{MOST_UNKNOWNS:,} unknowns. Take fewer periods."
            )
        return np.outer([values[name] for name in self.rows], np.ones(periods + 2 * self.reach))

    def along(self, parts: list[Term], table: Array) -> dict[Term, Any]:
        """Returns the value of each part in every period."""
        found: dict[Term, Any] = {}
        for part in parts:
            if part.args:
                found[part] = OPERATIONS[part.op].value(*[found[arg] for arg in part.args])
            elif part.op == "symbol":
                found[part] = table[
                    self.rows[part.name], self.reach + part.date : table.shape[1] - self.reach + part.date
                ]
            else:
                found[part] = np.float64(self.constants[part.name] if part.name else part.value)
        return found

    @cached_property
    def _parts(self) -> list[Term]:
        return parts_of(self.residuals)

    @cached_property
    def _moving(self) -> set[Term]:
        """Returns the parts that hold a variable."""
        unknown = set(self.variables)
        return {part for part in self._parts if any(leaf.name in unknown for leaf in part.symbols)}

    def residuals_along(self, table: Array) -> tuple[Array, dict[Term, Any]]:
        """Returns (equations × periods), and the values of their parts."""
        found, zeros = self.along(self._parts, table), np.zeros(table.shape[1] - 2 * self.reach)
        return np.array([found[residual] + zeros for residual in self.residuals]), found

    def derivatives(self, found: dict[Term, Any]) -> list[tuple[int, Term, Any]]:
        """Returns each equation's derivative in each of its dated variables, by the chain rule."""
        entries = []
        for row, residual in enumerate(self.residuals):
            weights: dict[Term, Any] = {residual: 1.0}
            for part in reversed(residual.parts):
                if part not in weights or part not in self._moving:
                    continue
                if not part.args:
                    entries.append((row, part, weights[part]))
                    continue
                arguments = [found[arg] for arg in part.args]
                for arg, slope in zip(part.args, OPERATIONS[part.op].slopes, strict=False):
                    if arg in self._moving:
                        passed = weights[part] * slope(found[part], *arguments)
                        if not np.isfinite(passed).all():  # it may lie in a branch that is not taken
                            passed = np.where(weights[part] == 0, 0, passed)
                        weights[arg] = weights.get(arg, 0) + passed
        return entries


@record
class StackedProblem:
    equations: DatedEquations
    given: Array  # a table, which has a guess in the place of each unknown
    pinned: Array  # a mask of (variables × periods); there the given value replaces the equation of that row

    def solve(self) -> Array:
        """Returns the table with the path in it."""
        with np.errstate(all="ignore"):
            try:
                return self._by_continuation()
            except SolveError as error:
                with suppress(SolveError):
                    return self._newton(self._marched())
                raise error from None

    def _by_continuation(self) -> Array:
        """Moves from the last values, held in all periods, to the problem itself. Try one step first."""
        resting = np.repeat(self.given[:, -1:], self.given.shape[1], axis=1)
        unrest = np.nan_to_num(self._residuals(resting, 0)[0])  # zero if those values are a steady state
        reached, table, step, free = 0.0, self.given, 1.0, ~self.pinned
        while reached < 1:
            share = min(reached + step, 1)
            start = resting + share * (self.given - resting) if share < 1 else self.given.copy()
            if reached or share < 1:
                self._inside(start)[free] = self._inside(table if reached else resting)[free]
            try:
                reached, table, step = share, self._newton(start, (1 - share) * unrest), 1.5 * step
            except SolveError as error:
                step = (share - reached) / 2
                if step < LEAST_SHARE:
                    raise _no_path(reached, error) from None
        return table

    def _marched(self) -> Array:
        """Solves a few periods at a time, in which agents expect that things will then stay as they were."""
        table, reach, (count, periods) = self.given.copy(), self.equations.reach, self.pinned.shape
        done, length = 0, 1
        while done < periods:
            end = min(done + length, periods)
            part, pinned = table[:, done : end + 2 * reach].copy(), self.pinned[:, done:end]
            before = part[:count, [reach - 1]]
            part[:count, reach:] = np.where(
                np.pad(pinned, [(0, 0), (0, reach)]), part[:count, reach:], before
            )
            try:
                solved = StackedProblem(self.equations, part, pinned)._newton(part)
                table[:count, reach + done : reach + end] = self._inside(solved)
                done, length = end, min(2 * length, LONGEST_MARCH)
            except SolveError:
                if not (length := length // 2):
                    raise
        return table

    def _inside(self, table: Array) -> Array:
        reach = self.equations.reach
        return table[: len(self.pinned), reach:-reach]

    def _residuals(self, table: Array, excused: Array | float) -> tuple[Array, dict[Term, Any]]:
        residuals, found = self.equations.residuals_along(table)
        return np.where(self.pinned, 0, residuals - excused), found

    def _newton(self, table: Array, excused: Array | float = 0) -> Array:
        """Takes whole steps, since a path that meets a bound often gets worse before it gets better."""
        residuals, found = self._residuals(table, excused)
        history: list[float] = []
        for _ in range(MOST_STEPS):
            self._check_finite(residuals, "is not a finite number")
            jacobian, units = self._jacobian(found), self._units(table)
            sizes = (abs(jacobian) @ units).reshape(-1, len(residuals)).T
            self._check_finite(sizes, "has no derivative")
            errors = np.abs(residuals) / np.where(sizes > 0, sizes, 1)
            history.append(errors.max())
            is_stuck = len(history) > 1 and history[-2] / 2 < history[-1] < ROUNDING
            if history[-1] < TOLERANCE or is_stuck:
                return table
            if len(history) == 1:
                first_sizes, first = sizes + (sizes == 0), history[0]
            elif (np.abs(residuals) / first_sizes).max() > DIVERGED * max(first, 1):
                break
            step = self._step(jacobian, residuals, sizes, units)
            for halving in range(MOST_HALVINGS):
                trial = table.copy()
                self._inside(trial)[...] -= step / 2**halving
                residuals, found = self._residuals(trial, excused)
                if np.isfinite(residuals).all():
                    break
            table = trial
        raise SolveError(f"{self._place(np.argmax(errors))} is the furthest from holding")

    def _units(self, table: Array) -> Array:
        """Returns the scale of each unknown, in their order."""
        sizes = np.abs(self._inside(table))
        largest = sizes.max(axis=1, keepdims=True)
        return np.maximum(sizes, LEAST_SIZE * np.where(largest > ROUNDING, largest, 1)).T.ravel()

    def _jacobian(self, found: dict[Term, Any]) -> sparse.csr_matrix:
        count, periods = self.pinned.shape
        entries, every = self.equations.derivatives(found), np.arange(periods)
        equation, variable, date = np.array(
            [(row, self.equations.rows[x.name], x.date) for row, x, _ in entries]
        ).T
        values = np.array([np.broadcast_to(slope, periods) for *_, slope in entries])
        dated = every + date[:, None]
        kept = (dated >= 0) & (dated < periods) & ~self.pinned[equation] & (values != 0)
        rows, columns = every * count + equation[:, None], dated * count + variable[:, None]
        matrix = sparse.csr_matrix((values[kept], (rows[kept], columns[kept])), (count * periods,) * 2)
        return matrix + sparse.diags(self.pinned.T.ravel().astype(float))

    def _step(self, jacobian: sparse.csr_matrix, residuals: Array, sizes: Array, units: Array) -> Array:
        if not sizes.all():
            raise SolveError(f"{self._place(np.argmin(sizes))} does not respond to any variable")
        weights = 1 / sizes.T.ravel()
        try:  # period by period, which fills in far less than an order of SuperLU's own
            factors = splu((sparse.diags(weights) @ jacobian @ sparse.diags(units)).tocsc(), "NATURAL")
        except RuntimeError:
            raise SolveError("the equations do not determine the path: their Jacobian is singular") from None
        step = (units * factors.solve(weights * residuals.T.ravel())).reshape(-1, len(residuals)).T
        return np.where(self.pinned, 0, step)

    def _check_finite(self, values: Array, problem: str) -> None:
        if not np.isfinite(values).all():
            raise SolveError(f"{self._place(np.argmin(np.isfinite(values)))} {problem}")

    def _place(self, position: Any) -> str:
        row, column = divmod(int(position), self.pinned.shape[1])
        return f"in period {column + 1}, {self.equations.names[row]}"


def _no_path(reached: float, error: SolveError) -> SolveError:
    if not reached:
        return SolveError(
            f"No path was found, even for a small part of the change: {error}. Check that the last values "
            "are a steady state with one stable solution."
        )
    return SolveError(
        f"A path was found for {reached:.1%} of the change, but no further: {error}. There may be none for "
        "so large a change. Try a smaller one, or more periods."
    )

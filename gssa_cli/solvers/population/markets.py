"""Clearing the markets of a stationary economy, by Broyden's method with a line search."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gssa_cli.expressions.terms import symbol
from gssa_cli.model.choices.risk import MARKOV
from gssa_cli.numerics import Array
from gssa_cli.solvers.population.aggregates import Aggregates
from gssa_cli.solvers.tracker import OutOfIterations
from gssa_cli.support.errors import SolveError

if TYPE_CHECKING:
    from gssa_cli.solvers.population.stationary import Stationary

Households = Callable[[Array, Array, float], "Stationary"]  # from the states, the controls and a tolerance

MOST_STEPS = 60
LONGEST_STEP = 0.3  # of each unknown's size
SMALL = 0.02  # the least size of an unknown, since a rate may be near zero
REPEATED = 1e-2  # the least singular value of equations that say the same


def small_steps(values: Array, is_search: bool) -> Array:
    """Gives the steps of a finite difference in each aggregate. A search's noise needs longer ones."""
    return (1e-3 if is_search else 1e-5) * (np.abs(values) + SMALL)


class NotCleared(SolveError):
    def __init__(self, message: str, status: str, closest: "Stationary") -> None:
        super().__init__(message, status)
        self.closest = closest


class Markets:
    """The unknowns are the states, the declared controls, and the statistics on which the agents depend."""

    def __init__(self, aggregates: Aggregates, held: dict[str, float] | None = None) -> None:
        self.aggregates, laws = aggregates, aggregates.problem.laws
        self._point = np.array(
            [
                (held or {}).get(name, _guess(aggregates, name))
                for name in aggregates.states + aggregates.controls
            ]
        )
        # A state that is its own next value keeps its guess, and a chain's variable stays at its mean.
        self._moving = [
            row for row, x in enumerate(aggregates.population.economy.states) if laws[x] is not symbol(x)
        ]
        count = len(aggregates.states)
        self._columns = [*self._moving, *(count + x for x in [*range(aggregates.own), *aggregates.guessed])]
        self.guess = self._point[self._columns]
        self._jacobian: Array | None = None
        self._sizes: Array | None = None

    def unpacked(self, unknowns: Array) -> tuple[Array, Array]:
        """Gives the states and the controls."""
        self._point[self._columns] = unknowns
        states, controls = np.split(self._point[None].copy(), [len(self.aggregates.states)], axis=1)
        return states, controls

    def cleared(self, households: Households, tolerance: float, is_noisy: bool) -> "Stationary":
        """Starts from the last solution, with its Jacobian. A search's choices are too noisy for small
        steps."""
        difference, tolerance = (1e-3, max(tolerance, 1e-5)) if is_noisy else (2e-4, tolerance)

        def gaps_at(unknowns: Array) -> tuple[Array, "Stationary"]:
            precision = min(tolerance, difference if self._jacobian is None else 1) / 500
            found = households(*self.unpacked(unknowns), precision)
            return self._gaps(unknowns, found), found

        def tried(unknowns: Array) -> tuple[Array, "Stationary | None"]:
            try:
                return gaps_at(unknowns)
            except OutOfIterations:
                raise
            except SolveError:
                return np.full(len(unknowns), np.inf), None

        x, (gaps, found), is_fresh, stalls = self.guess, gaps_at(self.guess), False, 0
        for _ in range(MOST_STEPS):
            sizes = np.abs(x) + SMALL
            if self._jacobian is None:
                moved = [
                    tried(x + difference * size * row)[0]
                    for row, size in zip(np.eye(len(x)), sizes, strict=True)
                ]
                self._jacobian = np.nan_to_num(
                    (np.reshape(moved, (len(x), len(x))) - gaps).T / (difference * sizes), posinf=0
                )
                is_fresh = True
            step = -np.linalg.lstsq(self._jacobian * sizes, gaps, rcond=1e-9)[0] if len(x) else x
            distance, gap = np.abs(step).max(initial=0), np.abs(gaps).max(initial=0)
            # Saving may be so sensitive to prices that rounding keeps a gap open, at prices that are right.
            if distance < tolerance and gap < (20 if stalls < 2 else 1000) * tolerance:
                self.guess = x + step * sizes
                controls = found.controls.copy()
                controls[:, self.aggregates.guessed] = self.unpacked(x)[1][:, self.aggregates.guessed]
                return replace(found, controls=controls)
            stalls += distance < tolerance
            step *= sizes * min(1, LONGEST_STEP / (np.abs(step).max() + 1e-300))
            # Where all agents sit at a limit, nothing responds to prices. Then each unknown is moved alone.
            probes = [
                sign * share * sizes * row
                for share in (0.03, 0.1, 0.3, 0.9)
                for row in np.eye(len(x))
                for sign in (1, -1)
            ]
            for move in [
                step,
                *([step / 3, step / 10, step / 100, *probes] if is_fresh and distance > tolerance else []),
            ]:
                new_gaps, new = tried(x + move) if move.any() else (gaps, None)
                if new and np.linalg.norm(new_gaps) < (1 - 1e-4) * np.linalg.norm(gaps):
                    weights = move / sizes**2
                    self._jacobian += np.outer(new_gaps - gaps - self._jacobian @ move, weights) / (
                        weights @ move
                    )
                    x, gaps, found, is_fresh = x + move, new_gaps, new, False
                    break
            else:
                if is_fresh and distance > tolerance:
                    break
                self._jacobian = self._jacobian if distance < tolerance else None
        self.guess, self._jacobian = x, None
        raise NotCleared(self._why_not(x, gaps, found), "no-steady-state", found)

    def _gaps(self, unknowns: Array, found: "Stationary") -> Array:
        """Gives each gap relative to its size.

        Saving explodes as the return nears impatience, which arcsinh tames.
        """
        aggregates, (states, guessed) = self.aggregates, self.unpacked(unknowns)
        controls = found.controls.copy()
        controls[:, aggregates.guessed] = guessed[:, aggregates.guessed]
        ends, draws = aggregates.ends(states, controls), aggregates.mean_draws[None]
        expected = aggregates.integrands(ends, draws, states, controls)
        if self._sizes is None:
            self._sizes = aggregates.equation_sizes(states, guessed, expected)
        laws = ((aggregates.laws(ends, draws) - states) / (np.abs(states) + SMALL))[0, self._moving]
        equations = np.arcsinh(aggregates.residuals(states, controls, expected)[0] / self._sizes)
        statistics = np.arcsinh(found.controls / SMALL) - np.arcsinh(guessed / SMALL)
        return np.nan_to_num(np.concatenate([laws, equations, statistics[0, aggregates.guessed]]), nan=np.inf)

    def _titles(self) -> list[str]:
        aggregates = self.aggregates
        titles = [f"the law of motion of {aggregates.states[row]}" for row in self._moving]
        titles += [aggregates.title(row) for row in range(aggregates.own)]
        return titles + [f"the value of {aggregates.name(column)}" for column in aggregates.guessed]

    def check_rank(self, households: Households) -> None:
        """Refuses conditions that repeat each other. Central differences at the solution show that
        clearly."""
        if len(centre := self.guess) < 2 or not self.aggregates.own:
            return

        def gaps(unknowns: Array) -> Array:
            return np.sinh(self._gaps(unknowns, households(*self.unpacked(unknowns), 1e-9)))

        moves = 1e-3 * np.diag(np.abs(centre) + SMALL)
        try:
            jacobian = np.transpose([gaps(centre + move) - gaps(centre - move) for move in moves])
        except SolveError:  # the equilibrium lies next to prices at which agents have no solution
            return
        jacobian /= np.abs(jacobian).max(axis=1, keepdims=True) + 1e-4  # a row of noise stays small
        rows, sizes, _ = np.linalg.svd(jacobian / (np.abs(jacobian).max(axis=0) + 1e-300))
        if sizes[-1] < REPEATED:
            titles = [
                title for title, row in zip(self._titles(), rows[:, -1], strict=True) if abs(row) > 0.02
            ]
            raise SolveError(
                "The stationary equilibrium is not determined. Some condition repeats the others: "
                + "; ".join(titles),
                "indeterminate",
                "By Walras's law, one market clears when the others do. Leave it out, and add what is "
                "missing.",
            )

    def _why_not(self, unknowns: Array, gaps: Array, found: "Stationary") -> str:
        aggregates, worst = self.aggregates, int(np.argmax(np.abs(gaps)))
        shown = sorted({*range(aggregates.own), *aggregates.needed})
        values = ", ".join(f"{aggregates.name(column)} = {found.controls[0, column]:.4g}" for column in shown)
        return (
            f"No stationary equilibrium was found: a market does not clear. At best, {self._titles()[worst]} "
            f"is off by {np.sinh(abs(gaps[worst])):.2g} of its size, with {values}. Check that the agents "
            "can hold what is supplied, and the guesses under `steady_state`"
        )


def _guess(aggregates: Aggregates, name: str) -> float:
    """A statistic takes the guess of a definition that is it alone. Else its formula is averaged over the
    chain."""
    reference, problem = aggregates.reference, aggregates.problem
    if name not in aggregates.statistics:
        return float(reference[symbol(name)])
    for defined in problem.source.definitions.keys() & problem.source.steady_state.keys():
        if problem.formula(defined) is symbol(name):
            return float(reference[symbol(defined)])
    agent, formula = aggregates.population.agent, aggregates.statistics[name].formula
    chain = agent.risk.chain
    point = agent.reference({}) | {symbol(MARKOV): np.arange(1.0, agent.risk.markov_states + 1)}
    values = np.ravel(agent.values([formula], point)[0]) + np.zeros(agent.risk.markov_states)
    return float(np.nan_to_num(values @ chain.stationary if chain else values[0], nan=1.0))

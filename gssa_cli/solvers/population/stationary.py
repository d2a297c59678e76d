"""The stationary equilibrium: aggregates at which the agents' invariant distribution clears every market.

The aggregates are found by Broyden's method, first on a coarse grid and then on finer ones, until they
settle.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gssa_cli.numerics import Array
from gssa_cli.numerics.anderson import Anderson
from gssa_cli.solvers.grid import iteration, ranges
from gssa_cli.solvers.grid.discretization import Discretization
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.solvers.grid.ranges import refined
from gssa_cli.solvers.population.agents import Agents, program_for
from gssa_cli.solvers.population.aggregates import Aggregates
from gssa_cli.solvers.population.markets import SMALL, Markets, NotCleared
from gssa_cli.solvers.tracker import Tracker, check_time
from gssa_cli.support import limits
from gssa_cli.support.errors import SolveError

# The change of the aggregates from one grid to the next, which is about eight times what is left. It is
# larger for a search, since choices that jump from node to node keep markets from clearing on very fine
# grids.
SETTLED = {False: 1e-3, True: 1e-2}
GROWTH = 3  # of the nodes of one axis from one grid to the next
WORK = 1.5e8  # operations, beyond which no finer grid is tried
INCOMES = 150  # the first range of wealth, in periods of consumption
ROUGHLY, EXACTLY = 2e-4, 1e-6  # how markets are cleared on the way, and where the result is used
PILED = 1e-4  # of the agents, at an edge
STRAY_MASS = 1e-7  # that may lie past the grid's edge
MOST_STRANDED = 0.01  # of the agents, on a grid that is still coarse
MOST_WIDENINGS = 7
MOST_FACTORED = 4000  # points of a histogram; the sparse factors grow with the square of their number
MOST_MIXINGS = 1000
BLUR = 0.1  # of the value's step from one node to the next: the taste shocks that smooth a sharp choice


@dataclass(frozen=True, eq=False)
class Stationary:
    """Arrays have one row, as for a single economy."""

    agents: Agents
    states: Array
    controls: Array
    expected: Array  # the aggregate expectations
    given: Array
    future: Array  # the agents' expectations
    outcomes: Array
    begun: Array
    ended: Array

    @property
    def row(self) -> Array:
        """The states, the controls and the aggregate expectations."""
        return np.concatenate([self.states[0], self.controls[0], self.expected[0]])

    def check_edges(self, ended: Array) -> None:
        """Refuses histograms that pile up at an edge of the grid which no agent reaches in this
        equilibrium."""
        grid = self.agents.grid
        ends = grid.program.end_states
        for formula, column in zip(grid.program.split.ends, grid.end_points.T, strict=True):
            if formula not in ends.continuous:
                continue
            for edge in {column.min(), column.max()} - {*ends.range_of(formula, grid.nodes)}:
                usual, most = self.ended[0, column == edge].sum(), ended[:, column == edge].sum(axis=1).max()
                if usual < PILED / 10 and most > PILED:
                    name = ends.continuous[formula][0]
                    raise SolveError(
                        f"Agents pile up at {name} = {edge:.4g}, the edge of their grid",
                        "diverged",
                        f"Give them a wider `region` for {name}.",
                    )


class Households:
    """The agents' invariant distribution on one grid, at any aggregates. Each solution starts the next."""

    def __init__(
        self, aggregates: Aggregates, policy: GridPolicy, begun: Array | None, tracker: Tracker
    ) -> None:
        self.aggregates, self.policy, self.begun, self._tracker = aggregates, policy, begun, tracker
        self._factors: Any = None

    def at(self, states: Array, controls: Array, tolerance: float) -> Stationary:
        """The controls of the result hold the statistics as they are measured."""
        aggregates, grid = self.aggregates, self.policy.grid
        given = grid.given = np.tile(aggregates.given(states, controls), 2)
        policy = iteration.solved(self.policy, tolerance, self._tracker)
        agents = Agents(aggregates.population, policy)
        future = agents.expect(given, policy.carried[None])
        outcomes = np.nan_to_num(agents.choose(given, future)[1])
        begun = self._invariant(agents, given, outcomes, tolerance)
        _check_stranded(policy, outcomes, begun, MOST_STRANDED)
        self.policy, self.begun = policy, begun
        ended, measured = agents.measure(outcomes, begun, [*range(len(aggregates.statistics))])
        controls = np.hstack([controls[:, : aggregates.own], measured])
        ends, draws = aggregates.ends(states, controls), aggregates.mean_draws[None]
        expected = aggregates.integrands(ends, draws, states, controls)
        return Stationary(agents, states, controls, expected, given, future, outcomes, begun, ended)

    def _invariant(self, agents: Agents, given: Array, outcomes: Array, tolerance: float) -> Array:
        """Solves D = D T. The sparse factors of I - T also serve, by iterative refinement, at nearby
        aggregates."""
        from scipy.sparse import eye_array, linalg

        begun = agents.newborn[None] if self.begun is None else self.begun
        if agents.grid.size > MOST_FACTORED:
            return _iterated(agents, given, outcomes, begun, tolerance)
        for is_fresh in (self._factors is None, True):
            # A little more than I keeps the matrix regular, and the shares of permanent types as they are.
            if is_fresh:
                choosing, arriving = agents.lotteries(given, outcomes)
                self._factors = linalg.splu(
                    (eye_array(agents.grid.size) * (1 + 1e-9) - choosing @ arriving).T.tocsc()
                )
            mixing, found = Anderson(8), begun
            for _ in range(12):
                change = agents.arrive(given, agents.gather(outcomes, found)[0]) - found
                step = self._factors.solve(change[0])[None]
                if not agents.grid.program.problem.horizon:
                    step = (found + step) / (found + step).sum() - found
                if np.abs(step).sum() < 10 * tolerance:
                    return np.maximum(found + step, 0)
                found = mixing.mix(found + step, step)
        return np.maximum(found, 0)


def _stranded(outcomes: Array, begun: Array) -> Array:
    """Gives the mass at the points with no feasible choice, to which a lottery may send some."""
    return begun[0] * ~outcomes[..., 0].any(axis=1)


def _check_stranded(policy: GridPolicy, outcomes: Array, begun: Array, most: float) -> None:
    if (mass := _stranded(outcomes, begun)).sum() > most:
        raise iteration.no_choice(policy, policy.grid.points[np.argmax(mass)], "which some agents reach")


def _iterated(agents: Agents, given: Array, outcomes: Array, begun: Array, tolerance: float) -> Array:
    """Moves the histogram until it rests, with Anderson's mixing after every few periods."""
    mixing = Anderson(20)
    for _ in range(MOST_MIXINGS):
        check_time()
        image = begun
        for _ in range(10):
            image = agents.arrive(given, agents.gather(outcomes, image)[0])
        if not np.abs(image - begun).sum() > tolerance:
            return np.maximum(image, 0)
        begun = mixing.mix(image, image - begun)
    raise SolveError("The agents' distribution does not come to rest.", "stalled")


@dataclass(frozen=True, eq=False)
class Equilibria:
    """The stationary equilibrium on ever finer grids."""

    levels: list[Stationary]
    # Of the aggregates on the last, relative to their size, as their change from the one before suggests.
    error: float
    least_settled: str


def first_guess(aggregates: Aggregates, is_search: bool, has_value: bool) -> GridPolicy:
    markets = Markets(aggregates)
    program = program_for(
        aggregates.population, aggregates.given(*markets.unpacked(markets.guess))[0], is_search, has_value
    )
    policy = iteration.first_policy(Discretization(program, ranges.first_nodes(program, INCOMES)))
    return _blurred(policy, None, policy.grid.nodes) if 0.0 in program.listed.values() else policy


def stationary_equilibria(
    aggregates: Aggregates,
    tracker: Tracker,
    accuracy: float | None,
    policy: GridPolicy,
    held: dict[str, float] | None = None,
) -> Equilibria:
    """Starts from a policy on a coarse grid. `held` has new values for states that are their own next
    values."""
    markets, program, first, begun = Markets(aggregates, held), policy.grid.program, policy.grid.nodes, None
    levels, guesses, widenings, work = list[Stationary](), list[Array](), 0, 0.0
    goal, budget = min(SETTLED[program.is_search], 100 * (accuracy or 1)), 3 * WORK if accuracy else WORK
    while True:
        households, failure = Households(aggregates, policy, begun, tracker), None
        try:
            found = markets.cleared(
                households.at, EXACTLY if levels and aggregates.has_risk else ROUGHLY, program.is_search
            )
        except NotCleared as error:
            found, failure = error.closest, error
        grid, policy = policy.grid, found.agents.policy
        work += grid.work
        if nodes := ranges.widened(policy, *_visited(found), first, least=2):
            if (widenings := widenings + 1) > MOST_WIDENINGS or (failure and widenings > 2):
                raise _unbounded(found, nodes)
        elif failure:
            raise failure
        else:
            if not levels:
                markets.check_rank(households.at)
            if not (levels or program.problem.horizon):
                iteration.check_that_changes_fade(policy, tracker)
            levels.append(found)
            guesses.append(markets.guess)
            change, name = _change(markets, levels, guesses) if len(levels) > 1 else (np.inf, "")
            growth = GROWTH ** min(len(program.problem.continuous_states), 1.5)
            is_affordable = (
                work + 2 * growth * grid.work < budget and 2 * growth * grid.size < limits.GRID_POINTS
            )
            is_settled = change < goal and _stranded(found.outcomes, found.begun).sum() < STRAY_MASS
            if is_settled or (len(levels) > 1 and not is_affordable):
                _check_stranded(policy, found.outcomes, found.begun, 100 * STRAY_MASS)
                if not (aggregates.has_risk or program.is_search):
                    levels[-1] = markets.cleared(households.at, EXACTLY, program.is_search)
                return Equilibria(
                    levels,
                    change / (growth ** (2 / max(len(program.problem.continuous_states), 1)) - 1 or 1),
                    name,
                )
            if len(guesses) > 1:  # the error falls with the square of the cells' width
                markets.guess = guesses[-1] + (guesses[-1] - guesses[-2]) / GROWTH**2
            nodes = refined(grid, _monitored(found), found.begun[0], growth, evenness=1e-3)
        policy = _blurred(policy, found.begun[0], nodes)
        begun = policy.grid.histogram(grid.points, found.begun[0])[None]


def _blurred(policy: GridPolicy, mass: Array | None, nodes: dict[str, Array]) -> GridPolicy:
    """Gives the policy on these nodes.

    A sharp choice gets taste shocks that spread its threshold over about one cell.
    """
    old, program, blur = policy.grid, policy.grid.program, 0.0
    if 0.0 in program.listed.values():
        value = np.nan_to_num(policy.carried[:, program.split.carried.index(program.value)])
        steps = np.abs(value[old.neighbours[-1]] - value) * old.shape[-1] / len(nodes[program.split.axes[-1]])
        blur = (
            max(BLUR * np.average(steps, weights=mass), 1e-9) if program.problem.continuous_states else 1e-9
        )
    grid = Discretization(program, nodes, old.rule, old.sizes, blur)
    grid.given = old.given
    return iteration.moved_to(policy, grid)


def _visited(found: Stationary) -> tuple[Array, Array]:
    """Gives where the agents go, but for the least likely."""
    grid, mass = found.agents.grid, found.begun[0, :, None] * found.outcomes[..., 0]
    least = np.sort(mass.ravel())
    rows, branches = np.nonzero(mass >= least[np.searchsorted(np.cumsum(least), STRAY_MASS)])
    outcomes, grid.given = found.outcomes[rows, branches, 1:], found.given
    ahead = found.agents.policy.ahead(grid.points[rows], outcomes, grid.rule)
    points = np.vstack([grid.points[rows], ahead.points[ahead.probabilities > 1e-3]])
    return points, outcomes


def _monitored(found: Stationary) -> Array:
    """Gives what the grid must resolve: the carried values, and their powers, whose bends a lottery's spread
    meets."""
    carried = found.agents.policy.carried
    return np.hstack([carried, carried**2])


def _change(markets: Markets, levels: list[Stationary], guesses: list[Array]) -> tuple[float, str]:
    """Gives the largest relative change between the last two grids, and its variable.

    Where no market has to clear, that is one of the averages.
    """
    aggregates, (old, new) = markets.aggregates, (markets.unpacked(guess)[1][0] for guess in guesses[-2:])
    if not (columns := [*range(aggregates.own), *aggregates.guessed]):
        old, new = (level.controls[0] for level in levels[-2:])
    changes = (np.abs(new - old) / (np.abs(new) + SMALL))[columns or slice(None)]
    worst = int(np.argmax(np.append(changes, 0)))
    return (
        (changes[worst], aggregates.name(columns[worst] if columns else worst)) if len(changes) else (0.0, "")
    )


def _unbounded(found: Stationary, wider: dict[str, Array]) -> SolveError:
    grid = found.agents.grid
    name = next(name for name, nodes in wider.items() if len(nodes) > len(grid.nodes[name]))
    prices = ", ".join(
        f"{x} = {y:.4g}" for x, y in zip(grid.program.problem.aggregates, found.given[0], strict=False)
    )
    return SolveError(
        f"The agents' {name} grows without bound: it leaves a range of [{grid.nodes[name][0]:.3g}, "
        f"{grid.nodes[name][-1]:.3g}]{prices and f' at {prices}'}",
        "no-steady-state",
        "Wealth does so if beta times the gross return is 1 or more, and debt does if nothing limits it.",
    )

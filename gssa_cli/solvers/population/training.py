"""The global solution with aggregate shocks: simulate, integrate, regress, and repeat.

1. Simulate some economies side by side, and pick end states from all over their paths.
2. At each, solve the next period at every node with the whole histogram, and integrate the agents'
   expectations.
3. Regress those on a polynomial in the end state, and go back to 2 until the polynomial stays as it is.
4. Simulate again, add the terms that cut the error, and repeat. The last round is on the fine grid.
"""

from dataclasses import replace

import numpy as np

from gssa_cli.expressions.terms import parts_of
from gssa_cli.model.choices.optimality import KINKS
from gssa_cli.numerics import Array
from gssa_cli.numerics.anderson import Anderson
from gssa_cli.numerics.integration import Rule, even_normals
from gssa_cli.numerics.markov import drawn_columns
from gssa_cli.solvers.population.aggregates import Aggregates
from gssa_cli.solvers.population.forecasts import Forecast, candidate_powers, group_means, selected
from gssa_cli.solvers.population.markets import small_steps
from gssa_cli.solvers.population.periods import Begun, Ended, Periods
from gssa_cli.solvers.population.stationary import Stationary
from gssa_cli.solvers.tracker import Tracker
from gssa_cli.support.errors import SolveError

ECONOMIES, PERIODS = 20, 60  # of a round's simulation
STRESS = 1.2  # times the shocks, so that the sample reaches beyond a test's
# Of each variable's deviation. An end state need not be an equilibrium's, and this parts collinear ones.
SHAKE = 0.25
POINTS = 10  # for each main variable and Markov state
GOAL = 1e-6  # of the regression's error
PATIENCE = 40  # steps without a new least change


class Unsettled(SolveError):
    def __init__(self, cause: str, status: str = "stalled") -> None:
        super().__init__(cause, status, "Try a smaller `shock_scale`, or solver: perturbation.")


class NoEquilibrium(Unsettled):
    def __init__(self, where: str) -> None:
        super().__init__(f"No equilibrium was found in period {where}", "diverged")


def has_kinks(aggregates: Aggregates) -> bool:
    terms = [*aggregates.given_terms, *aggregates.end_terms, *aggregates.residual_terms]
    return any(part.op in KINKS and part.symbols for part in parts_of(terms))


def nodes_for(aggregates: Aggregates, fineness: int) -> tuple[Array, Array]:
    """Gives a rule for the shocks, as (nodes × shocks) and weights.

    Across a kink, even nodes do better than Gauss's.
    """
    shocks = aggregates.shocks
    if shocks.dimensions == 1 and has_kinks(aggregates):
        found = shocks.from_quadrature(even_normals((7, 12, 29)[fineness], 1, (2.7, 3.1, 4.0)[fineness]))
    elif shocks.dimensions <= 2:
        found = shocks.quadrature(
            Rule("Q", (3, 5, 9)[fineness] if has_kinks(aggregates) else (2, 3, 5)[fineness])
        )
    else:
        found = shocks.quadrature(Rule("M2" if fineness == 2 else "M1"))
    return found[0].T, found[1]


class Integration:
    """The periods that follow some end states, at every node. Each solution starts the next."""

    def __init__(self, periods: Periods, ended: Ended, markov: Array, fineness: int) -> None:
        self.periods, self.markov, self.count = periods, markov, len(markov)
        self.variables = periods.variables(ended.ends, ended.given, ended.ended @ periods.moments)
        chain, (shocks, weights) = periods.aggregates.chain, nodes_for(periods.aggregates, fineness)
        moves = chain.transition[markov] if chain else np.ones((self.count, 1))
        points, tomorrow, nodes = np.nonzero(moves[:, :, None] * weights > 1e-9)
        self._draws = np.hstack([shocks[nodes], chain.values.T[tomorrow]]) if chain else shocks[nodes]
        self._weights = moves[points, tomorrow] * weights[nodes]
        self._firsts = np.searchsorted(points, np.arange(self.count))
        self._ends = ended.ends[points]
        self._begun = periods.following(ended._replace(carried=ended.gaps).rows(points), self._draws)
        self._inverses = periods.no_inverses(len(points))

    def expectations(self, forecast: Forecast, tolerance: float) -> Array:
        """Gives the true expectations at each end state, if the next period follows the forecast."""
        periods, begun = self.periods, self._begun
        if np.isnan(self._inverses).all():
            periods.solve(begun.rows(slice(1)), forecast, tolerance, self._inverses[:1])
            self._inverses[:] = self._inverses[0]
        found = periods.solve(begun, forecast, tolerance, self._inverses)
        if np.isnan(found.unknowns).any():
            self._inverses[:] = np.nan
            row = np.argmax(np.isnan(found.unknowns).any(axis=1))
            states = zip(periods.aggregates.states, begun.states[row], strict=True)
            raise NoEquilibrium("t + 1, at " + ", ".join(f"{name} = {value:.4g}" for name, value in states))
        self._begun = begun._replace(unknowns=found.unknowns)
        future = periods.agents.expect(np.hstack([begun.given, found.given]), found.carried)
        expected = periods.aggregates.integrands(self._ends, self._draws, begun.states, found.controls)
        future *= self._weights[:, None, None]
        sums = (np.add.reduceat(x, self._firsts) for x in (future, expected * self._weights[:, None]))
        return periods.deviations(*sums)


def random_draws(
    aggregates: Aggregates, markov: Array, generator: np.random.Generator, stress: float = 1.0
) -> Array:
    shocks, chain = aggregates.shocks, aggregates.chain
    draws = shocks.from_normals(stress * generator.standard_normal((len(shocks), len(markov)))).T
    if not chain:
        return draws
    tomorrow = drawn_columns(chain.transition[markov], generator)
    return np.hstack([draws, chain.values.T[tomorrow]])


def simulated(
    periods: Periods,
    forecast: Forecast,
    begun: Begun,
    count: int,
    generator: np.random.Generator,
    stress: float,
) -> list[Begun]:
    """Simulates, and gives the beginnings of the periods, each with its solution as its guess.

    An economy that fails starts again.
    """
    inverses, found, failures = periods.no_inverses(len(begun.states)), list[Begun](), 0
    for _ in range(count):
        ended = periods.solve(begun, forecast, 1e-6, inverses)
        is_solved = np.isfinite(ended.unknowns.sum(axis=1))
        if (failures := failures + (~is_solved).sum()) > (stress > 1) * len(
            is_solved
        ) / 2 or not is_solved.any():
            raise NoEquilibrium(f"{len(found)} of a simulation")
        rows = np.where(is_solved, np.arange(len(is_solved)), np.argmax(is_solved))
        found.append(begun._replace(unknowns=ended.unknowns).rows(rows))
        inverses = inverses[rows]
        draws = random_draws(periods.aggregates, periods.markov(begun.states[rows]), generator, stress)
        begun = periods.following(ended.rows(rows), draws)
    return found


def joined(parts: list[Begun]) -> Begun:
    return Begun(*map(np.vstack, zip(*parts, strict=True)))


def train(
    aggregates: Aggregates, levels: list[Stationary], seed: int, tracker: Tracker, accuracy: float | None
) -> tuple[Periods, Forecast, Array]:
    """Gives the forecast on the last grid, and the aggregate states of its sample.

    Its deviations hardly depend on the grid, so they are found on coarser ones.
    """
    periods, generator = Periods(aggregates, levels[0]), np.random.default_rng([seed, 1])
    goal, forecast = min(GOAL, (accuracy or 1) / 3), _first_forecast(periods)
    # For each round: its grid, the periods that it simulates, the fineness of its rule, and its goal.
    rounds = [
        (0, PERIODS // 4, 0, np.inf),
        (0, PERIODS, 0, 10 * goal),
        (len(levels) - (1 if accuracy else 2), PERIODS, 1, goal),
    ]
    for level, length, fineness, aim in rounds:
        periods, forecast = on_grid(periods, forecast, levels[level])
        path = simulated(periods, forecast, periods.at_rest(ECONOMIES), length, generator, STRESS)
        picks = _spread_out(periods, joined(path[length // 4 :]), 1 + fineness / 2 + bool(accuracy))
        forecast = _fitted(periods, forecast, picks, generator, tracker, fineness, aim)
    return *on_grid(periods, forecast, levels[-1]), picks.states


def _first_forecast(periods: Periods) -> Forecast:
    """Gives how the expectations move with the aggregate end variables, if all else stays at rest.

    Without that, a rate that is set today and paid tomorrow could not move saving, and no market would clear.
    """
    aggregates, agents, steady = periods.aggregates, periods.agents, periods.steady
    centre, count = periods.variables_at_rest, len(aggregates.end_terms)
    steps = small_steps(centre[0, :count], agents.grid.program.is_search)
    ends = centre[:, :count] + np.vstack([np.diag(steps), np.zeros(count)])
    at_rest = aggregates.mean_draws[None], steady.controls, steady.given[:, : steady.given.shape[1] // 2]
    draws, controls, today = (np.repeat(x, count + 1, axis=0) for x in at_rest)
    states = aggregates.laws(ends, draws)
    given = aggregates.given(states, controls)
    carried = agents.choose(np.hstack([given, given]), np.repeat(steady.future, count + 1, axis=0))[0]
    found = periods.deviations(
        agents.expect(np.hstack([today, given]), carried),
        aggregates.integrands(ends, draws, states, controls),
    )
    slopes = np.nan_to_num(found[:-1] - found[-1]) / steps[:, None]
    markov_states, width = len(aggregates.chain.transition) if aggregates.chain else 1, centre.size
    return Forecast(
        np.repeat(centre, markov_states, axis=0),
        np.ones(width),
        np.zeros((2, width)),
        np.eye(count + 1, width, -1, dtype=int),
        np.tile(np.vstack([0 * found[-1], slopes]), (markov_states, 1, 1)),
    )


def _moves(spread: Array, level: Array, moments: int) -> Array:
    """Says which variables move by more than a period's tolerance.

    The last ones are moments, whose size is 1.
    """
    return spread > np.where(
        np.arange(len(spread)) < len(spread) - moments, 1e-7 * np.abs(level) + 1e-12, 1e-5
    )


def _spread_out(periods: Periods, begun: Begun, plenty: float) -> Begun:
    """Picks periods one by one, each as far as can be from those before."""
    x = np.hstack([begun.states, begun.ended @ periods.moments[:, : periods.main_moments]])
    is_moving = _moves(x.std(axis=0), x.mean(axis=0), periods.main_moments)
    x = x[:, is_moving] / x[:, is_moving].std(axis=0)
    chained = len(periods.aggregates.population.economy.risk.chain_values)
    count = int(
        POINTS * plenty * (np.clip(is_moving.sum() - chained, 1.6, 8) + has_kinks(periods.aggregates))
    )
    picks, distances = [], np.linalg.norm(x - x.mean(axis=0), axis=1)
    for _ in range(min(count, len(x))):
        picks.append(int(np.argmax(distances)))
        distances = np.minimum(
            distances if len(picks) > 1 else np.inf, np.linalg.norm(x - x[picks[-1]], axis=1)
        )
    return begun.rows(np.array(picks))


def _sample(
    periods: Periods, forecast: Forecast, picks: Begun, generator: np.random.Generator
) -> tuple[Ended, Array]:
    """Gives the ends of the picked periods in every Markov state, shaken a little."""
    chain, count = periods.aggregates.chain, len(picks.states)
    markov = np.repeat(np.arange(len(forecast.centre)), count)
    begun = picks.rows(np.tile(np.arange(count), len(forecast.centre)))
    if chain:
        begun.states[:, -len(chain.mean) :] = chain.values.T[markov]
    ended = periods.solve(begun, forecast, 1e-7, periods.no_inverses(len(markov)))
    is_solved = np.isfinite(ended.unknowns.sum(axis=1)).reshape(-1, count).all(axis=0)
    if is_solved.mean() < 0.8:
        raise NoEquilibrium("t, in some state of the chain")
    rows = np.flatnonzero(np.tile(is_solved, len(forecast.centre)))
    ended, markov = ended.rows(rows), markov[rows]

    def noise(values: Array) -> Array:
        spread = values.reshape(len(forecast.centre), is_solved.sum(), -1).std(axis=1).mean(axis=0)
        return SHAKE * spread * generator.standard_normal(values.shape)

    shaken = periods.moments[:, len(periods.shares) :]
    # No mass may change its age or its Markov state.
    shaken = shaken - group_means(periods.steady, shaken)
    histograms = ended.ended + periods.steady.ended * (noise(ended.ended @ shaken) @ shaken.T)
    return ended._replace(
        ends=ended.ends + noise(ended.ends), given=ended.given + noise(ended.given), ended=histograms
    ), markov


def _fitted(
    periods: Periods,
    forecast: Forecast,
    picks: Begun,
    generator: np.random.Generator,
    tracker: Tracker,
    fineness: int,
    goal: float,
) -> Forecast:
    """Gives the forecast that is its own regression on one sample."""
    integration = Integration(periods, *_sample(periods, forecast, picks, generator), fineness)
    variables, markov = integration.variables, integration.markov
    grouped = variables.reshape(len(forecast.centre), -1, variables.shape[1])
    centre, spread = grouped.mean(axis=1), grouped.std(axis=1).mean(axis=0)
    further = periods.moments.shape[1] - periods.main_moments
    is_main = np.arange(len(spread)) < len(spread) - further
    is_moving = _moves(spread, np.abs(centre).max(axis=0), periods.moments.shape[1])
    scale = np.where(is_moving, spread, 1e300)
    standardized = (variables - centre[markov]) / scale
    powers = candidate_powers(is_main, is_moving)
    candidates = Forecast(
        centre,
        scale,
        np.array([standardized.min(axis=0), standardized.max(axis=0)]),
        powers,
        forecast.coefficients,
    )
    terms = candidates.terms(variables, markov).reshape(*grouped.shape[:2], -1)
    weights = periods.weights
    first = 1 + (is_main & is_moving).sum()
    # Terms are chosen again once the forecast has found its shape.
    for is_again in [False] if goal == np.inf else [False, True]:
        targets = integration.expectations(forecast, min(goal, 1e-5) / 3).reshape(*grouped.shape[:2], -1)
        before = (
            np.linalg.norm((targets.reshape(len(markov), -1) - forecast(variables, markov)) * weights)
            / len(markov) ** 0.5
        )
        chosen = selected(terms, targets * weights, powers, first, goal)
        if is_again and not _regression(terms[:, :, chosen], targets, weights)[1] < 0.7 * before - goal:
            break
        while True:  # a polynomial with many terms may feed on its own swings beyond the sample
            X = terms[:, :, chosen]
            coefficients, error = _regression(X, targets, weights)
            start = replace(candidates, powers=powers[chosen], coefficients=coefficients)
            try:
                forecast = _fixed_point(
                    integration, start, X, 1e-5 if goal == np.inf else max(error / 30, goal / 10), tracker
                )
                break
            except Unsettled:
                if len(chosen) == first:
                    raise
                chosen = chosen[: max(2 * len(chosen) // 3, first)]
    return forecast


def _regression(X: Array, targets: Array, weights: Array) -> tuple[Array, float]:
    """Gives the coefficients for each Markov state, and the root of the mean weighted square of the
    residuals."""
    coefficients = np.linalg.pinv(X) @ targets
    return coefficients, float(
        np.linalg.norm((targets - X @ coefficients) * weights) / (X.size / X.shape[2]) ** 0.5
    )


def _fixed_point(
    integration: Integration, forecast: Forecast, X: Array, tolerance: float, tracker: Tracker
) -> Forecast:
    """Runs time iteration on one sample, with Anderson's mixing. A mixed step that does worse is dropped."""
    # R gives the fitted values' size.
    inverse, R = (np.linalg.pinv(X), np.linalg.qr(X)[1] / integration.count**0.5)
    mixing, plain, size, least, since = Anderson(24), forecast, 1e-4, np.inf, 0
    while True:
        tracker.count()
        try:
            targets = integration.expectations(forecast, min(size / 8, 1e-4))
            image = inverse @ targets.reshape(len(inverse), inverse.shape[2], -1)
            change = R @ (image - forecast.coefficients) * integration.periods.weights
            is_worse = not np.linalg.norm(change) < 5 * size
        except NoEquilibrium:
            if forecast is plain:
                raise
            is_worse = True
        if is_worse and forecast is not plain:
            forecast = plain
            mixing.forget()
            continue
        size = tracker.record(np.array([np.linalg.norm(change)]), ["the expectations"])
        plain = replace(forecast, coefficients=image)
        least, since = (size, 0) if size < least else (least, since + 1)
        if size < tolerance or (since > PATIENCE / 4 and size < 30 * tolerance):
            return plain
        if since > PATIENCE:
            raise Unsettled(f"The agents' expectations do not settle: they still move by {size:.1e}")
        forecast = replace(forecast, coefficients=mixing.mix(image, change))


def on_grid(periods: Periods, forecast: Forecast, steady: Stationary) -> tuple[Periods, Forecast]:
    """Gives the forecast on the grid of another stationary solution, and centred on that."""
    if steady is periods.steady:
        return periods, forecast
    old, new, width = periods.agents.grid, steady.agents.grid, steady.future.shape[2]
    moments = old.interpolated(periods.moments, new.end_points, on_ends=True)
    other = Periods(periods.aggregates, steady, (moments, periods.main_moments))
    own, aggregate = np.split(forecast.coefficients, [periods.steady.future.size], axis=2)
    table = own.reshape(-1, old.end_size, width).transpose(1, 0, 2).reshape(old.end_size, -1)
    moved = old.interpolated(table, new.end_points, on_ends=True).reshape(new.end_size, -1, width)
    coefficients = np.concatenate([moved.transpose(1, 0, 2).reshape(*own.shape[:2], -1), aggregate], axis=2)
    centre = forecast.centre + other.variables_at_rest - periods.variables_at_rest
    return other, replace(forecast, centre=centre, coefficients=coefficients)

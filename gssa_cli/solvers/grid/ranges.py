"""The nodes of each state: a first range, which grows while the economy reaches its edge, and more nodes
where the policy bends and the economy goes."""

import math

import numpy as np

from gssa_cli.expressions.calculus import derivative
from gssa_cli.expressions.terms import ZERO, parts_of, symbol
from gssa_cli.model.choices.declarations import AGE
from gssa_cli.model.choices.risk import MARKOV
from gssa_cli.numerics import Array
from gssa_cli.numerics.markov import drawn_columns
from gssa_cli.solvers.grid.discretization import Discretization
from gssa_cli.solvers.grid.policy import GridPolicy
from gssa_cli.solvers.grid.program import Program
from gssa_cli.solvers.grid.split import Nodes, distinct
from gssa_cli.support import limits
from gssa_cli.support.errors import InputError, SolveError

FIRST_NODES = {1: 32, 2: 14, 3: 8, 4: 6}  # on an axis, by the number of continuous states
FIRST_EXOGENOUS_NODES = 7
DEVIATIONS = 4.5  # that the range of an exogenous state covers
INCOMES = 20  # a first range of wealth, in periods of consumption
CROWDING = 2.5  # the power by which nodes crowd toward a limit
RARE = 1e-3  # a probability
LEAK = 0.01  # of a range, by which a draw may throw a state beyond it
NODES_AN_E = 3  # for each factor e by which a range comes nearer to zero
MOST_GROWTH = 1e7  # of a range, past which its state is taken to grow without bound
MOST_PIECES = 8  # into which one round cuts a cell
EVEN_SHARE = 0.01  # of the weight, for states that the economy does not visit


def first_nodes(program: Program, incomes: float = INCOMES) -> Nodes:
    """Gives a coarse grid, whose range of wealth is about so many periods of consumption."""
    problem, nodes = program.problem, countable_nodes(program)
    problem.check_size()
    exogenous = _exogenous_ranges(program)
    for name in problem.continuous_states:
        if name in exogenous:
            nodes[name] = np.linspace(*exogenous[name], FIRST_EXOGENOUS_NODES)
        else:
            nodes[name] = _first_axis(program, name, nodes, incomes)
    check_size(nodes)
    return program.evened({name: nodes[name] for name in program.split.axes})


def countable_nodes(program: Program) -> Nodes:
    """Gives the axes that the model itself fixes. A passive state needs a single node."""
    problem = program.problem
    counts = {AGE: problem.horizon or 1, MARKOV: problem.risk.markov_states}
    nodes = {name: np.arange(1.0, count + 1) for name, count in counts.items()}
    nodes |= {name: values for name, values in problem.discrete.items() if name in problem.states}
    return nodes | dict.fromkeys(problem.passive, np.zeros(1))


def check_size(nodes: Nodes) -> None:
    if (size := math.prod(map(len, nodes.values()))) > limits.GRID_POINTS:
        counts = " × ".join(f"{len(axis)} for {name}" for name, axis in nodes.items() if len(axis) > 1)
        raise InputError(
            f"The model is too large for a grid: it needs {size:,} points ({counts}), and the limit is "
            f"{limits.GRID_POINTS:,}. Use fewer states, or chains with fewer points."
        )


def limits_of_state(program: Program, name: str, nodes: Nodes) -> tuple[float, float]:
    """Gives the range to which constraints hold a state whose next value is chosen."""
    law = program.problem.laws[name]
    return program.end_states.range_of(law, nodes) if law in program.split.ends else (-np.inf, np.inf)


def _first_axis(program: Program, name: str, nodes: Nodes, incomes: float) -> Array:
    problem, centre = program.problem, float(program.split.reference[symbol(name)])
    floor, ceiling = limits_of_state(program, name, nodes)
    reach, count = _reach(program, name), FIRST_NODES[len(problem.continuous_states)]
    if name in problem.region:
        low, high = problem.region[name]
    elif floor > -np.inf or ceiling < np.inf:
        width = max(incomes * reach, 2 * abs(centre - (floor if floor > -np.inf else ceiling)))
        low = floor if floor > -np.inf else ceiling - width
        high = ceiling if ceiling < np.inf else floor + width
    else:
        low, high = centre - (abs(centre) / 2 or reach / 2), centre + (abs(centre) / 2 or reach / 2)
    low, high = min(low, problem.initial.get(name, low)), max(high, problem.initial.get(name, high))
    shares = np.linspace(0, 1, count)
    power = 1 if problem.taste_shocks.keys() - problem.discrete.keys() else CROWDING
    if low >= floor and high < ceiling and floor > -np.inf:
        shares = shares**power
    elif high <= ceiling and low > floor and ceiling < np.inf:
        shares = 1 - (1 - shares) ** power
    # Laws of motion often return to these exactly.
    marks = [x for x in (0.0, floor, ceiling, problem.initial.get(name, 0.0)) if low < x < high]
    axis = low + (high - low) * shares
    for mark in marks:
        axis[1 + np.argmin(np.abs(axis[1:-1] - mark))] = mark
    return distinct(axis)


def _reach(program: Program, name: str) -> float:
    """Gives the change in a state that is worth about one period's consumption, if the model shows what that
    is."""
    problem, leaf = program.problem, symbol(name)
    terms = [problem.objective or ZERO, *(side for sides in problem.equations for side in sides)]
    bases = [
        part.args[-1 if part.op == "/" else 0] for part in parts_of(terms) if part.op in ("^", "log", "/")
    ]
    bases = [x for x in bases if leaf in x.symbols and x.names & set(problem.controls) and x.is_known]
    point = program.split.reference | {symbol(MARKOV): np.arange(1.0, problem.risk.markov_states + 1)}
    ratios = [
        np.abs(ratio).mean() for ratio in problem.values([x / derivative(x, leaf) for x in bases], point)
    ]
    return next((ratio for ratio in ratios if 0 < ratio < np.inf), 1.0)


def _exogenous_ranges(program: Program) -> dict[str, tuple[float, float]]:
    """Finds the ranges from many short simulations side by side, and from `region`."""
    problem = program.problem
    if not (names := [name for name in problem.continuous_states if name in problem.exogenous]):
        return {}
    generator, count, risk = np.random.default_rng(0), 200, problem.risk
    moving = [name for name in problem.states if name in problem.exogenous]
    point = program.split.reference | {symbol(x): np.float64(y) for x, y in problem.initial.items()}
    seen, markov = [], np.full(count, int(point[symbol(MARKOV)]))
    for period in range(1, min(problem.horizon or 200, 200) + 1):
        seen.append([point[symbol(name)] + np.zeros(count) for name in names])
        shocks = risk.shocks.from_normals(generator.standard_normal((len(risk.shocks), count)))
        point |= zip((symbol(name, 1) for name in problem.source.shocks), shocks, strict=True)
        point |= {
            symbol(MARKOV): markov,
            symbol(AGE): np.float64(period),
            symbol(AGE, 1): np.float64(period + 1),
        }
        if risk.chain:
            markov = 1 + drawn_columns(risk.chain.transition[markov - 1], generator)
        values = problem.values([problem.laws[name] for name in moving], point | {symbol(MARKOV, 1): markov})
        point |= zip(map(symbol, moving), values, strict=True)
    ranges = {}
    for name, path in zip(names, np.moveaxis(np.array(seen), 1, 0), strict=True):
        path = path if problem.horizon else path[len(path) // 2 :]
        if not np.isfinite(path).all() or np.abs(path).max() > MOST_GROWTH * (1 + np.abs(path[0]).max()):
            raise SolveError(f"{name} does not stay finite under its own law of motion.", "unstable")
        middle, (low, high) = np.median(path), np.quantile(path, [0.001, 0.999])
        spread = np.array([low - middle, high - middle]) * DEVIATIONS / 3.1
        low, high = (
            middle + spread if np.ptp(spread) else middle + np.array([-0.05, 0.05]) * (abs(middle) or 1)
        )
        low = max(low, path.min() / 2) if path.min() > 0 else low  # a level stays positive
        wanted = problem.region.get(name, (low, high))
        ranges[name] = min(low, path.min(), wanted[0]), max(high, path.max(), wanted[1])
    return ranges


def widened(
    policy: GridPolicy, points: Array, outcomes: Array, first: Nodes, least: float = 0.25
) -> Nodes | None:
    """Gives wider axes, if the economy goes past an edge that no constraint explains.

    `first` are the first nodes, and `least` is the least share by which a range grows.
    """
    grid, program = policy.grid, policy.grid.program
    nodes, problem, reached = dict(grid.nodes), program.problem, grid.edges_reached(outcomes)
    for column, (name, axis) in enumerate(grid.nodes.items()):
        if name not in problem.continuous_states or name in program.chosen_states:
            continue
        width, bounds = np.ptp(axis), limits_of_state(program, name, nodes)
        if any(x.level.names & set(problem.aggregates) for x in program.split.limits_of(problem.laws[name])):
            bounds = -np.inf, np.inf  # they have moved since the first guess
        at_edges = [bool(mask.any()) for mask in reached[name]] if name in reached else [False, False]
        if program.is_search and not program.end_states.can_be_tabulated:
            # Nothing is gained past an edge, so a choice may aim at it with its best draw.
            at_edges = [any(abs(points[:, column] - x) < 1e-4 * width) for x in axis[[0, -1]]]
        for edge, limit, sign, is_at_edge in zip(axis[[0, -1]], bounds, (-1, 1), at_edges, strict=True):
            excess = np.nanmax(sign * (points[:, column] - edge)) / width
            if sign * (limit - edge) <= 1e-9 * width or not (is_at_edge or excess > 1e-12):
                continue
            if not (
                policy.has_converged or is_at_edge or excess * width > 0.05 * min(width, abs(edge) or width)
            ):
                continue
            is_exogenous = name in problem.exogenous
            if is_exogenous and excess < least / 12:  # a rare draw, for which a straight line will do
                continue
            if width > MOST_GROWTH * np.ptp(first[name]):
                raise SolveError(
                    f"{name} {'grows' if sign > 0 else 'falls'} without bound: it reached {edge:.3g}",
                    "unstable",
                    "A saver's wealth does so if beta*R is 1 or more, and debt does if nothing limits it.",
                )
            wanted = min(max(2 * excess, float(is_at_edge), least * (not is_exogenous)), 3.0) * width
            furthest = edge + sign * excess * width
            if sign * furthest < 0 and not is_at_edge:  # a state that keeps its sign may have to
                wanted = min(wanted, abs(edge - furthest / 2), 0.999 * abs(edge))
            if step := _solvable_step(policy, column, edge, sign * min(wanted, sign * (limit - edge))):
                count = int(
                    np.clip(abs(step) / abs(edge - axis[1 if sign < 0 else -2]), 1, len(first[name]) / 4)
                )
                added = edge + step * np.arange(1, count + 1) / count
                if 0 < (ratio := 1 + step / edge) < 0.5:  # near zero, functions bend in proportion
                    added = edge * np.geomspace(1, ratio, 2 + int(-NODES_AN_E * np.log(ratio)))[1:]
                nodes[name] = distinct(np.append(nodes[name], added))
    return nodes if any(len(nodes[name]) > len(grid.nodes[name]) for name in nodes) else None


def check_edges(grid: Discretization, outcomes: Array) -> None:
    """Refuses a solution in which the grid, and not the model, limits a choice."""
    for name, masks in grid.edges_reached(outcomes).items():
        for edge, is_held in zip(grid.nodes[name][[0, -1]], masks, strict=True):
            if is_held.any():
                cause = f"The edge of the grid holds back {name} at {edge:.4g}, after many widenings"
                raise SolveError(cause, "inaccurate", f"Give a wider `region` for {name}.")


def can_be_thrown(program: Program) -> set[str]:
    """Gives the states of an endless problem that choices move, and draws too."""
    problem = program.problem
    states = set() if problem.horizon else set(problem.continuous_states) - problem.exogenous
    return {name for name in states if problem.laws[name].lead}


def closed(policy: GridPolicy, first: Nodes) -> Nodes | None:
    """Gives wider axes if a draw can throw a chosen state far off the grid from one of its edges.

    The economy may never come there, and yet fear it. Whatever is extrapolated would then shape all choices.
    """
    grid, nodes = policy.grid, dict(policy.grid.nodes)
    for column, (name, axis) in enumerate(grid.nodes.items()):
        if name not in can_be_thrown(grid.program):
            continue
        for edge, sign in ((axis[0], -1), (axis[-1], 1)):
            points = _some_at(policy, column, edge)
            outcomes = policy.decide(points).outcomes
            rows, branches = np.nonzero(outcomes[..., 0] > RARE)
            ahead = policy.ahead(points[rows], outcomes[rows, branches, 1:], grid.rule)
            leak = np.nanmax(sign * (ahead.points[ahead.probabilities > RARE, column] - edge), initial=0)
            # Toward zero it keeps its sign. Away from it, a draw that multiplies would push it for ever.
            leak = min(leak, 0.8 * abs(edge) if sign * edge < 0 else 2 * np.ptp(first[name]) - np.ptp(axis))
            if leak > LEAK * np.ptp(axis) and (step := _solvable_step(policy, column, edge, sign * leak)):
                nodes[name] = distinct(np.append(nodes[name], edge + step * np.array([0.4, 0.75, 1])))
    return nodes if any(len(nodes[name]) > len(grid.nodes[name]) for name in nodes) else None


def _some_at(policy: GridPolicy, column: int, edge: float) -> Array:
    points = policy.grid.points[policy.grid.points[:, column] == edge]
    return points[:: len(points) // 60 + 1]


def _held_flat(policy: GridPolicy, column: int, node: float) -> GridPolicy:
    """Gives the policy with one more node beyond an edge, where it has that edge's values."""
    grid, (name, axis) = policy.grid, list(policy.grid.nodes.items())[column]
    longer = np.sort(np.append(axis, node))
    wider = Discretization(grid.program, grid.nodes | {name: longer}, grid.rule, grid.sizes)
    rows = np.take(
        np.arange(grid.size).reshape(grid.shape), np.searchsorted(axis, longer), column, mode="clip"
    )
    return GridPolicy(wider, policy.carried[rows.ravel()], policy.chosen[rows.ravel()])


def _solvable_step(policy: GridPolicy, column: int, edge: float, step: float) -> float:
    """Gives the step, or as much of it as keeps clear of states with no solution, such as a share of wealth
    above 1."""
    grid, points = policy.grid, _some_at(policy, column, edge)
    # A straight line can lead a marginal value past zero. A life is solved anew, so it needs no such start.
    if grid.program.problem.horizon and not (grid.program.is_search or policy.age):
        policy = _held_flat(policy, column, edge + step)

    def solved_share(distance: float) -> float:
        points[:, column] = edge + distance
        return np.isfinite(policy.decide(points, has_outcomes=False).carried).all(axis=1).mean()

    def halved(distance: float) -> float:
        """Halves a step, and one toward zero in proportion."""
        return edge * ((1 + distance / edge) ** 0.5 - 1) if -1 < distance / edge < 0 else distance / 2

    wanted = solved_share(0.0) * (1 if len(grid.program.problem.continuous_states) == 1 else 0.6)
    # A search avoids such states by itself, and an edge would be a limit on its choice.
    wanted = max(0 if grid.program.aims else wanted, 1 / len(points))
    for halvings in range(14):
        if solved_share(step) >= wanted:
            return halved(step) if halvings else step
        step = halved(step)
    return 0.0


def refined(grid: Discretization, table: Array, mass: Array, growth: float, evenness: float) -> Nodes:
    """Gives axes with about `growth` times the points.

    Old nodes stay, so a kink or a jump is closed in on from round to round.

    Cutting a cell into p pieces divides its error by about p². For a given number of points, the weighted
    error is then least if p is proportional to the cube root of the cell's error, times the nodes of its
    axis.
    """
    mass = mass / mass.sum()
    sizes = np.abs(table) + np.nansum(np.abs(table) * mass[:, None], axis=0) + 1e-300
    shape = (*grid.shape, table.shape[1])
    mass = (mass + evenness / grid.size).reshape(grid.shape)
    wishes = {}
    for axis, (name, nodes) in enumerate(grid.nodes.items()):
        if name in grid.program.problem.continuous_states:
            arrays = (
                np.moveaxis(x, axis, -1)
                for x in (table.reshape(shape), sizes.reshape(shape), mass[..., None])
            )
            wishes[name] = np.cbrt(_cell_errors(nodes, *arrays) * len(nodes))

    def pieces(level: float) -> dict[str, Array]:
        return {
            name: np.clip(np.rint(level * wish), 1, MOST_PIECES).astype(int) for name, wish in wishes.items()
        }

    low, high = -20.0, 40.0
    for _ in range(16):
        middle = (low + high) / 2
        is_enough = math.prod(count.mean() for count in pieces(math.exp(middle)).values()) >= growth
        low, high = (low, middle) if is_enough else (middle, high)
    finer = {name: cut(grid.nodes[name], count) for name, count in pieces(math.exp(high)).items()}
    return grid.program.evened(grid.nodes | finer)


def cut(nodes: Array, pieces: Array) -> Array:
    """Gives the nodes, with each cell cut into so many equal pieces."""
    firsts = np.append(0, np.cumsum(pieces))
    return np.interp(np.arange(firsts[-1] + 1), firsts, nodes)


def _cell_errors(nodes: Array, values: Array, sizes: Array, mass: Array) -> Array:
    """Gives, for each cell of the last axis, how far the values stray from a line in it, weighted by the mass
    around."""
    widths = np.diff(nodes)
    bends = np.abs(np.diff(np.diff(values) / widths))
    # A kink or a jump bends both ends of its own cell, but only one end of a neighbour.
    errors = np.fmin(
        *(np.concatenate(ends, axis=-1) for ends in ([bends[..., :1], bends], [bends, bends[..., -1:]]))
    )
    errors = np.minimum(errors * widths / np.fmin(sizes[..., :-1], sizes[..., 1:]), 1)
    is_border = np.isnan(values[..., :-1]) != np.isnan(values[..., 1:])  # of the feasible states
    errors = np.where(is_border, 1.0, np.nan_to_num(errors))
    return (errors * (mass[..., :-1] + mass[..., 1:])).reshape(-1, len(widths)).sum(axis=0)

"""Two savings problems solved by Carroll's endogenous grid method, which shares no code with gssa.

Each takes the incomes and the transition matrix of a Markov chain, and gives consumption(b, state) as a
function of bonds and of the chain's state. The Euler equation gives today's consumption for each choice of
bonds, and the budget then gives the bonds from which that choice is made.
"""

import numpy as np

MOST_ITERATIONS = 5000


def _by_state(grids, values):
    def policy(b, state):
        b, state = np.broadcast_arrays(b, state)
        result = np.empty(b.shape)
        for s, (grid, value) in enumerate(zip(grids, values, strict=True)):
            result[state == s] = np.interp(b[state == s], grid, value)
        return result

    return policy


def _iterate(update, c, tolerance):
    for _ in range(MOST_ITERATIONS):
        previous, c = c, update(c)
        if np.abs(c - previous).max() < tolerance:
            return c
    raise AssertionError("the endogenous grid method did not converge")


def precautionary_saving(income, transition, beta=0.95, gamma=2, R=1.02, limit=0.5, top=20, points=4000):
    """c = y + R b - b', with b' >= -limit."""
    grid, y = -limit + (top + limit) * np.linspace(0, 1, points) ** 3, np.asarray(income)[:, None]

    def origins(c):
        return ((beta * R * transition @ c**-gamma) ** (-1 / gamma) + grid - y) / R

    def update(c):  # below the first origin, np.interp gives the first choice, which is the limit
        return y + R * grid - np.array([np.interp(grid, b, grid) for b in origins(c)])

    c = _iterate(update, y + R * grid + limit, 1e-11)
    saving = _by_state(origins(c), [grid] * len(y))
    return lambda b, state: y[state, 0] + R * np.asarray(b) - saving(b, state)


def overborrowing(
    income, transition, beta=0.91, sigma=2, r=0.04, eta=1 / 0.83 - 1, omega=0.31, kappa=0.32, points=4000
):
    """c = y + (1 + r) b - b', with b' >= -kappa (y + p(c)), as in Bianchi (2011).

    Consumption is the smaller of what the Euler equation asks for and what the limit allows.
    """
    y = np.asarray(income)[:, None]
    lowest = (
        -0.99 * (1 + kappa) * y.min() / (1 + r)
    )  # with more debt, the lowest income leaves nothing to eat
    grid = np.linspace(lowest, 0, points)
    levels = np.geomspace(1e-5, 3, 200_000)

    def marginal_utility(c):
        return omega * (omega * c**-eta + 1 - omega) ** ((sigma - 1 - eta) / eta) * c ** (-eta - 1)

    # At the limit, c - kappa p(c) is known. It rises with c up to a peak, beyond which nothing binds.
    unpledged = levels - kappa * (1 - omega) / omega * levels ** (1 + eta)
    rising = slice(np.argmax(unpledged) + 1)
    logs = -np.log(marginal_utility(levels)), np.log(levels)

    def allowed(b, income):
        return np.interp((1 + kappa) * income + (1 + r) * b, unpledged[rising], levels[rising], right=np.inf)

    def wanted(c):
        choices = np.exp(np.interp(-np.log(beta * (1 + r) * transition @ marginal_utility(c)), *logs))
        return (choices + grid - y) / (1 + r), choices

    def update(c):
        free = [np.interp(grid, b, choice) for b, choice in zip(*wanted(c), strict=True)]
        return np.minimum(free, allowed(grid, y))

    free = _by_state(*wanted(_iterate(update, np.minimum(y + r * grid, allowed(grid, y)), 1e-10)))
    return lambda b, state: np.minimum(free(b, state), allowed(np.asarray(b), y[state, 0]))

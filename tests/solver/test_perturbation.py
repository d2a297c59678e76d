"""Perturbations, against the Taylor series of closed forms."""

import numpy as np
import pytest
from building import built, linearized
from numpy.polynomial import chebyshev
from small_models import CHAIN_TREE, EXAMPLES, TREE, WITH_VALUE, brock_mirman, solve, tree_price

import gssa_cli
from gssa_cli.model.perturbation.higher import policy_derivatives
from gssa_cli.support.errors import GssaWarning, InputError

# A price with no states but its dividend's, under a skewed shock, and with E[...] inside a logarithm.
SKEWED = """
parameters: {beta: 0.9, theta: -4, rho: 0.6}
shocks:
  e: {std: 0.02}
  d: {values: [0.01, -0.19], probabilities: [0.9, 0.1]}
states:
  z: rho*z + e + d
controls: [v]
equations:
  - v = z + beta/theta*log(E[exp(theta*v(+1))])
steady_state: {z: 0, v: 0}
"""

# Every operation, in a model that only looks up a function.
OPERATIONS = """
parameters: {w: [0.5, 2], M: [[1, 2], [0.5, -1]]}
vectors: {2: [z, e, x]}
shocks:
  e: {std: 0.01}
states:
  z: 0.5*z + 0.2*w + e
controls: [x, y]
equations:
  - x = normcdf(M@z) + sqrt(z)/(1 + z^2) + max(z, 0.5)^3 + (z > 0.5)*abs(-z)
  - y = z[1]^z[2] + log(sum(x)) + (z[1] - 0.2)^2
steady_state: {z: 0.5, x: 1, y: 1}
"""

EXPLOSIVE = """
shocks:
  e: {std: 0.15}
states:
  s: x + e
controls: [x]
equations:
  - x = 0.8*s + 0.3*(1 - exp(-s^2))
steady_state: {s: 0, x: 0}
"""


def derivatives_of(text, order=3):
    model = built(text)
    linear = linearized(model)
    return linear.steady, policy_derivatives(model, linear, order)


def along(derivatives, direction):
    """The derivatives in t of the first control, at t times a direction of the states and σ."""
    found = []
    for tensor in derivatives:
        while tensor.ndim > 1:
            tensor = tensor @ np.array(direction, dtype=float)
        found.append(tensor)
    return np.array(found)


def true_derivatives(function):
    """At 0, from an interpolant that is exact to rounding."""
    series = chebyshev.Chebyshev.interpolate(np.vectorize(function), 14)
    return [series.deriv(order)(0) for order in range(4)]


@pytest.mark.parametrize("direction", [(0.02, 0, 0), (0, 0.1, 1), (0.02, -0.2, 1)])
def test_derivatives_are_those_of_brock_and_mirman(direction):
    steady, derivatives = derivatives_of(WITH_VALUE)
    for row, name in enumerate("cV"):
        truth = true_derivatives(
            lambda t, name=name: brock_mirman(*steady.states + t * np.array(direction[:2]))[name]
        )
        assert along(derivatives, direction)[:, row] == pytest.approx(truth, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("direction", [(0.05, 0), (0, 0.3), (-0.05, 0.3)])
def test_risk_moves_the_level_and_the_slope_as_in_burnsides_tree(direction):
    truth = true_derivatives(lambda t: tree_price(0.02 + t * direction[0], t * direction[1]).item())
    assert along(derivatives_of(TREE)[1], direction)[:, 0] == pytest.approx(truth, rel=1e-6, abs=1e-8)


def test_a_skewed_shock_enters_by_its_cumulants():
    slope, variance, third = 1 / (1 - 0.9 * 0.6), 0.02**2 + 0.2**2 * 0.09, -(0.2**3) * 0.09 * 0.8
    in_sigma = along(derivatives_of(SKEWED)[1], (0, 1))[1:, 0]
    assert in_sigma == pytest.approx([0, 9 * -4 * slope**2 * variance, 9 * 16 * slope**3 * third], rel=1e-10)


def test_every_operation_has_its_derivatives():
    from scipy.special import ndtr

    def y(z):
        x = ndtr([[1, 2], [0.5, -1]] @ z) + np.sqrt(z) / (1 + z**2) + np.maximum(z, 0.5) ** 3 + (z > 0.5) * z
        return z[0] ** z[1] + np.log(x.sum()) + (z[0] - 0.2) ** 2

    steady, derivatives = derivatives_of(OPERATIONS)
    truth = true_derivatives(lambda t: y(steady.states + t * np.array([0.03, -0.1])))
    assert along(derivatives, (0.03, -0.1, 0))[:, 2] == pytest.approx(truth, rel=1e-7)


def test_each_order_is_a_row_and_an_ordinary_solution():
    result = solve(WITH_VALUE, solver="perturbation")
    errors = [row["mean_error"] for row in result.rows]
    assert [row["status"] for row in result.rows] == ["solved"] * 3
    assert errors[2] < errors[1] - 0.5 < errors[0] - 1
    result.solution.save("third.json")
    found = gssa_cli.load("third.json").evaluate(k=0.2, z=0.02)
    assert found["c"] == pytest.approx(brock_mirman(0.2, 0.02)["c"], rel=1e-6)


def test_tails_are_frozen_where_the_polynomial_explodes_and_the_row_says_so():
    result = solve(EXPLOSIVE, solver="perturbation", degree=2)
    assert "frozen" in result.rows[1]["message"]
    result.solution.save("second.json")
    solution = gssa_cli.load("second.json")
    with pytest.warns(GssaWarning) as warned:  # the row's warnings follow the solution
        assert solution.evaluate(s=0.1)["x"] == pytest.approx(0.08 + 0.3 * 0.01)
        assert np.isfinite(solution.simulate(5000)["s"]).all()
    assert any("frozen" in str(warning.message) for warning in warned)


def test_a_constraint_and_a_chain_are_told_what_is_ignored():
    floor = solve(EXAMPLES / "investment-floor-model.yaml", solver="perturbation", degree=1)
    assert "ignores that a constraint can switch" in floor.rows[0]["message"]
    chain = solve(CHAIN_TREE, solver="perturbation", degree=2)
    assert "Markov chain for an autoregression" in chain.rows[1]["message"]


def test_an_order_above_the_third_is_refused():
    with pytest.raises(InputError, match="order 1, 2 or 3"):
        solve(TREE, solver="perturbation", degree=4)

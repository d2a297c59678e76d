"""Markov chains, on price ratios, which solve a linear system."""

import numpy as np
import pytest
from markov_chains import rouwenhorst, tauchen
from small_models import CHAIN_TREE, chain_price, solve, strips

import gssa_cli

GROWTH = np.array([1.03, 0.99, 0.7])
TRANSITION = np.array([[0.7, 0.299999, 0.000001], [0.4, 0.599999, 0.000001], [0.3, 0.3, 0.4]])


def test_a_state_that_is_never_visited_is_solved_like_the_others():
    solution = solve(CHAIN_TREE).solution
    assert solution.simulate(10_000)["g"].min() > 0.9
    assert solution.evaluate(g=GROWTH)["v"] == pytest.approx(
        chain_price(0.95 * TRANSITION / GROWTH**2), rel=1e-9
    )


def test_the_root_is_the_largest_of_the_linear_system():
    assert solve(CHAIN_TREE, degree=1).solution.root == pytest.approx(
        np.abs(np.linalg.eigvals(0.95 * TRANSITION / GROWTH**2)).max(), abs=0.01
    )


def test_evaluate_refuses_a_value_that_the_chain_does_not_take():
    with pytest.raises(gssa_cli.GssaError, match=r"g.*1\.01"):
        solve(CHAIN_TREE, degree=1).solution.evaluate(g=1.01)


def test_a_price_that_a_rare_state_makes_infinite_is_not_solved():
    assert np.abs(np.linalg.eigvals(0.95 * TRANSITION / GROWTH**3)).max() > 1
    assert solve(CHAIN_TREE, parameters={"gamma": 4}).rows[-1]["status"] != "solved"


@pytest.mark.parametrize(("method", "points"), [(rouwenhorst, 2), (rouwenhorst, 21), (tauchen, 7)])
def test_a_discretized_autoregression(method, points):
    model = f"""
    chains: [{{{method.__name__}: x, rho: 0.6, std: 0.02, points: {points}}}]
    controls: [v]
    equations: ["v = 0.95*E[exp(-2*x(+1))*(1 + v(+1))]"]
    steady_state: {{v: 19}}
    """
    x, transition = method(0.6, 0.02, points)
    price = chain_price(0.95 * transition * np.exp(-2 * x))
    assert solve(model).solution.evaluate(x=x)["v"] == pytest.approx(price, rel=1e-9)


def test_two_chains_are_independent():
    model = CHAIN_TREE.replace("controls:", "  - {rouwenhorst: x, rho: 0.6, std: 0.02, points: 3}\ncontrols:")
    x, transition = rouwenhorst(0.6, 0.02, 3)
    price = chain_price(0.95 * np.kron(TRANSITION / GROWTH**2, transition * np.exp(x)))
    solution = solve(model.replace("E[", "E[exp(x(+1))*")).solution
    assert solution.evaluate(g=np.repeat(GROWTH, 3), x=np.tile(x, 3))["v"] == pytest.approx(price, rel=1e-9)


def test_a_chain_beside_a_normal_shock():
    model = CHAIN_TREE.replace("E[", "E[exp(-x(+1))*").replace("{v: 12}", "{v: 12, x: 0}")
    solution = solve(model + "shocks: {e: {std: 0.02}}\nstates: {x: 0.5*x + e}", degree=5).solution
    x, chain_part, price = np.linspace(-0.05, 0.05, 5), np.ones(3), 0
    for normal_part in np.exp(strips(x, -1, 0.5, 0.02, 0, count=600)):
        chain_part = 0.95 * TRANSITION / GROWTH**2 @ chain_part
        price = price + np.outer(chain_part, normal_part)
    found = solution.evaluate(g=np.repeat(GROWTH, 5), x=np.tile(x, 3))["v"]
    assert found == pytest.approx(price.ravel(), rel=1e-7)


def test_capital_in_a_state_that_is_never_visited_has_its_closed_form():
    model = CHAIN_TREE.split("controls:")[0] + (
        "states: {k: g*k^0.3 - c}\n"
        "controls: [c]\n"
        "equations: ['1/c = beta*E[0.3*g(+1)*k(+1)^-0.7/c(+1)]']\n"
        "steady_state: {k: 0.17, c: 0.4}"
    )
    solution = solve(model, degree=5).solution
    path = solution.simulate(12, start={"g": 0.7})
    assert path["c"] == pytest.approx((1 - 0.3 * 0.95) * path["g"] * path["k"] ** 0.3, rel=1e-6)

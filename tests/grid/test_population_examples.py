"""Economies of many agents, against other methods.

The figures for the three examples come from separate programs in plain NumPy, on grids that were doubled
until the last digit held.
"""

import numpy as np
import pytest
import yaml
from grids import example, fixed_point, sections, solved
from scipy.optimize import brentq

import gssa_cli

AIYAGARI = sections("aiyagari")


@pytest.fixture(scope="module")
def stationary():
    return solved(AIYAGARI, shock_scale=0)


def test_the_stationary_equilibrium(stationary):
    steady, table = stationary.steady_state, stationary.distribution()
    assert steady["r"] == pytest.approx(0.021240, abs=1e-5)
    assert steady["inequality"] == pytest.approx(0.4830, abs=1e-3)
    assert steady["constrained"] == pytest.approx(0.0162, abs=5e-4)
    assert table["weight"].sum() == pytest.approx(1)
    assert table["a"] @ table["weight"] == pytest.approx(steady["K"], rel=1e-5)
    output = steady["K"] ** 0.36
    assert table["c"] @ table["weight"] == pytest.approx(output - 0.08 * steady["K"], rel=1e-5)


def test_a_large_histogram_is_iterated_to_the_same_equilibrium(stationary, monkeypatch):
    monkeypatch.setattr("gssa_cli.solvers.population.stationary.MOST_FACTORED", 0)
    assert solved(AIYAGARI, shock_scale=0).steady_state == pytest.approx(stationary.steady_state, rel=1e-4)


def test_a_transition_a_linear_response_and_a_global_one_agree(stationary):
    path = gssa_cli.path({"model": AIYAGARI, "path": {"shocks": {"e": {1: 0.01}}}})
    saving = path["saving"][1:13] - path["saving"][0]
    assert saving[[0, 11]] == pytest.approx([0.013279, 0.064571], abs=2e-5)
    for solution in (solved(AIYAGARI, solver="perturbation"), example("aiyagari")):
        found = solution.irf(periods=12, variables=["saving", "inequality"])
        assert found["saving"] == pytest.approx(saving, rel=0.015)
        assert found["inequality"][1:] == pytest.approx(
            path["inequality"][2:13] - path["inequality"][0], rel=0.05
        )
    assert example("aiyagari").errors.mean < -5


def test_a_lasting_change_leads_to_the_new_equilibrium():
    path = gssa_cli.path({"model": AIYAGARI, "path": {"parameters": {"delta": {1: 0.07}}}})
    after = solved(sections("aiyagari", parameters={"delta": 0.07}), shock_scale=0).steady_state
    assert (path["K"][1], path["K"][-1]) == pytest.approx((7.2587, after["K"]), rel=5e-4)
    changes = path.distribution()
    assert changes["c"].min() < changes["c"].max() and changes["weight"].sum() == pytest.approx(1)


def test_krusell_and_smith():
    solution = example("krusell-smith")
    path = solution.simulate(1200, variables=["K", "good"])
    logs, rests = np.log(path["K"]), []
    for state in (0, 1):
        slope, constant = np.polyfit(*(x[path["good"][:-1] == state] for x in (logs[:-1], logs[1:])), 1)
        rests.append(np.exp(constant / (1 - slope)))
    assert rests == pytest.approx([36.47, 42.39], abs=0.15)  # a short sample fits the law loosely
    assert solution.errors.mean < -5


def test_the_floor_under_the_rate_holds_and_markets_clear():
    solution = example("hank")
    path = solution.simulate(500, variables=["i", "Y", "R"])
    assert path["i"].min() == 0 and 0.005 < np.mean(path["i"] == 0) < 0.12
    assert path["Y"].std() == pytest.approx(0.005, rel=0.3)
    assert solution.errors.mean < -4.3


GENERATIONS = """
parameters: {beta: 0.9, alpha: 0.3}
definitions:
  K: average(a)
  r: alpha*(2*K)^(alpha - 1) - 1
  w: (1 - alpha)*(2*K)^alpha
agents:
  horizon: 2
  states: {a: a_next}
  controls: [a_next]
  definitions: {c: (1 + r)*a + w*(age == 1) - a_next}
  maximize: {V: "log(c) + beta*E[V(+1)]"}
  subject_to: [c > 0, a_next >= 0]
  initial: {a: 0}
steady_state: {K: 0.2}
"""


@pytest.mark.parametrize("seed", range(3))
def test_two_generations_against_their_closed_form(seed):
    beta, alpha = np.random.default_rng(seed).uniform([0.5, 0.2], [0.99, 0.4]).tolist()
    solution = solved(GENERATIONS, parameters={"beta": beta, "alpha": alpha})
    steady = solution.steady_state
    young = steady["w"] / (1 + beta)
    assert solution.profiles()["c"] == pytest.approx([young, beta * (1 + steady["r"]) * young], rel=1e-3)
    assert 2 * steady["K"] == pytest.approx((beta / (1 + beta) * (1 - alpha)) ** (1 / (1 - alpha)), rel=1e-4)


BONDS = """
parameters: {beta: 0.95, limit: 1, supply: 0}
controls: [q]
equations: [average(b_next) = supply]
agents:
  chains:
    - {values: {y: [0.5, 1.2]}, transition: [[0.7, 0.3], [0.1, 0.9]]}
  states: {b: b_next}
  controls: [b_next]
  definitions: {c: y + b - q*b_next}
  maximize: {V: "-1/c + beta*E[V(+1)]"}
  subject_to: [c > 0, b_next >= -limit]
steady_state: {q: 1}
"""


def bond_demand(q, beta, limit):
    b, y, P = np.linspace(-limit, 8, 500), np.array([[0.5], [1.2]]), np.array([[0.7, 0.3], [0.1, 0.9]])

    def saving(c):
        return np.array([np.interp(b, x, b) for x in (beta / q * P @ c**-2.0) ** -0.5 + q * b - y])

    chosen = saving(fixed_point(lambda c: y + b - q * saving(c), y + b + q * limit))
    place = np.minimum((chosen + limit) / (b[1] - b[0]), 498.999)
    low, share = place.astype(int), place % 1

    def moved(mass):
        rows = zip(low, mass * (1 - share), mass * share, strict=True)
        return P.T @ [np.bincount(k, lower, 500) + np.bincount(k + 1, upper, 500) for k, lower, upper in rows]

    return (fixed_point(moved, np.full((2, 500), 1e-3)) * b).sum()


@pytest.mark.parametrize("seed", range(2))
def test_a_bond_market_against_endogenous_points(seed):
    beta, limit = np.random.default_rng(seed).uniform([0.9, 0.5], [0.96, 2]).tolist()
    steady = solved(BONDS, parameters={"beta": beta, "limit": limit}).steady_state
    assert steady["q"] == pytest.approx(brentq(bond_demand, beta + 0.005, 1.4, (beta, limit), 1e-6), rel=2e-4)


def failure(model, **keys):
    return gssa_cli.solve({"model": model, **keys}).rows[-1]["message"]


def test_wealth_without_bound():
    model = yaml.safe_load(BONDS) | {"controls": [], "equations": [], "steady_state": {}}
    model["parameters"]["q"], model["definitions"] = 0.9, {"B": "average(b)"}
    assert "b grows without bound" in failure(model)


def test_a_market_that_cannot_clear():
    assert "a market does not clear" in failure(yaml.safe_load(BONDS), parameters={"supply": -3})


def test_an_equation_that_repeats_another():
    model = yaml.safe_load(BONDS.replace("c: y + b", "c: Y*y + b"))
    model["controls"], model["steady_state"]["Y"] = ["q", "Y"], 1
    model["equations"].append("average(c) = Y*average(y)")
    assert "Walras" in failure(model)


def test_calibrating_patience_to_a_wealth_ratio():
    spec = {"model": AIYAGARI, "shock_scale": 0, "moments": {"ratio": "mean(K^0.64)"}}
    found = gssa_cli.calibrate(
        spec | {"calibrate": {"parameters": {"beta": [0.9, 0.98]}, "targets": {"ratio": 3}}}
    )
    again = solved(AIYAGARI, shock_scale=0, parameters=found.parameters).steady_state
    assert again["K"] ** 0.64 == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("kind", ["distribution", "policy", "incidence"])
def test_the_figures_draw_the_agents(kind):
    figure = gssa_cli.plot(example("aiyagari"), kind=kind)
    assert all(axes.lines or axes.patches for axes in figure.axes) and len(figure.axes) > 1


PROMISED_RATE = """
parameters: {debt: 1}
shocks: {e: {std: 0.002}}
states: {g: 0.6*g + e, owed: issued, paid: r}
controls: [r]
definitions:
  issued: debt + 0.6*(owed - debt) + g
  tax: (1 + paid)*owed + g - issued
equations: [average(a_next) = issued]
agents:
  chains: [{values: {y: [0.5, 1.5]}, transition: [[0.8, 0.2], [0.2, 0.8]]}]
  states: {a: a_next}
  controls: [a_next]
  definitions: {c: (1 + paid)*a + (1 - tax)*y - a_next}
  maximize: {V: "log(c) + 0.9*E[V(+1)]"}
  subject_to: [c > 0, a_next >= 0]
steady_state: {g: 0, owed: 1, r: 0.02, paid: 0.02}
"""


def test_a_rate_that_is_paid_a_period_later_clears_the_market_by_every_method():
    model = yaml.safe_load(PROMISED_RATE)
    path = gssa_cli.path({"model": model, "path": {"periods": 80, "shocks": {"e": {1: 0.002}}}})["r"]
    for solver in ("grid", "perturbation"):
        response = solved(model, solver=solver).irf("e", periods=3)["r"]
        assert response == pytest.approx(path[1:4] - path[0], rel=0.05)
    more = gssa_cli.path({"model": model, "path": {"parameters": {"debt": {1: 1.2}}}})["r"]
    assert more[-1] == pytest.approx(
        solved(model, shock_scale=0, parameters={"debt": 1.2}).steady_state["r"], abs=1e-5
    )


@pytest.mark.parametrize("utility", ["log(c)", "-1/c"])
def test_retirees_without_a_pension_against_their_closed_form(utility):
    """A retiree with no wealth has no feasible choice, and the histogram has a point there."""
    model = yaml.safe_load(GENERATIONS)
    model["parameters"]["beta"], gamma = 0.8, 1 + (utility == "-1/c")
    model["definitions"] |= {"r": "alpha*(K/0.75)^(alpha - 1) - 0.3", "w": "(1 - alpha)*(K/0.75)^alpha"}
    model["agents"] |= {
        "horizon": 12,
        "definitions": {"c": "(1 + r)*a + w*(age <= 9) - a_next"},
        "maximize": {"V": f"{utility} + beta*E[V(+1)]"},
    }
    solution = solved(model)
    c, steady = solution.profiles()["c"], solution.steady_state
    assert c[-1] / c[-2] == pytest.approx((0.8 * (1 + steady["r"])) ** (1 / gamma), rel=1e-3)
    assert (c - steady["w"] * (np.arange(12) < 9)) @ (1 + steady["r"]) ** -np.arange(12) == pytest.approx(
        0, abs=1e-4
    )

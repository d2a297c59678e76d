"""Each example with choices, against a closed form or another method.

The figures for default, the life cycle and the two economies of two agents come from separate programs in
plain NumPy, on grids that were doubled until the last digit held.
"""

import numpy as np
import pytest
from grids import example, fixed_point, sections, solved
from scipy.optimize import brentq
from scipy.special import ndtr
from support import gauss_hermite


def test_sovereign_default():
    solution = example("default")
    assert solution.evaluate(b=0, excluded=0, z=0)["V"][0] == pytest.approx(-21.3124, abs=3e-4)
    path = solution.simulate(150_000, variables=["default", "excluded", "b", "y", "q"])
    repays = path["default"] == 0
    spread = 100 * (path["q"][repays] ** -4 - 1.017**4)
    # There are some 1,150 defaults, so their count has a standard error of 3%, and so has the mean debt.
    assert 400 * np.mean(path["default"] > path["excluded"]) == pytest.approx(3.088, rel=0.09)
    assert 100 * np.mean((path["b"] / path["y"])[repays]) == pytest.approx(3.84, rel=0.09)
    assert (spread.mean(), spread.std()) == pytest.approx((3.60, 5.45), rel=0.04)


def test_kept_choices_do_not_fall_off_the_cliffs_of_the_price():
    """The value is that of a separate program, on 2,400 debts."""
    solution = solved(sections("default", parameters={"r": 0.01, "cap": 0.96}))
    assert solution.evaluate(b=0, excluded=0, z=0)["V"][0] == pytest.approx(-21.2997, abs=3e-4)
    assert solution.errors.policy < -2


def test_long_term_debt_against_plain_iteration():
    model = sections("long-term-debt")
    model["chains"][0]["points"], model["taste_shocks"]["b_next"] = 3, 0.005
    solution = solved(model)
    z = np.array([-1, 0, 1]) * 3 * 0.0271 / np.sqrt(1 - 0.9485**2)
    P = np.diff(ndtr((np.r_[-np.inf, z[0] / 2, z[2] / 2, np.inf] - 0.9485 * z[:, None]) / 0.0271), axis=1)
    y, b, due = np.exp(z)[:, None], np.linspace(0, 1.2, 121), 0.05 + 0.95 * 0.03
    weights = np.r_[0.5, np.ones(119), 0.5] / 120

    def step(table):
        value, payoff, in_default = table[:, :121], table[:, 121:242], table[:, 242:]
        q = P @ payoff / 1.01
        c = y[:, :, None] - due * b[:, None] + q[:, None] * (b - 0.95 * b[:, None])
        choices = np.where(c > 0, -1 / np.abs(c), -1e9) + 0.954 * (P @ value)[:, None]
        odds = weights * np.exp((choices - choices.max(axis=2, keepdims=True)) / 0.005)
        repay = choices.max(axis=2) + 0.005 * np.log(odds.sum(axis=2))
        output = y - np.maximum(0, 0.2456 * y**2 - 0.188 * y)
        in_default = -1 / output + 0.954 * P @ (0.0385 * value[:, :1] + 0.9615 * in_default)
        value = 0.01 * np.logaddexp(repay / 0.01, in_default / 0.01)
        resale = (odds * q[:, None]).sum(axis=2) / odds.sum(axis=2)
        return np.hstack([value, np.exp((repay - value) / 0.01) * (due + 0.95 * resale), in_default])

    table = fixed_point(
        step, np.hstack([np.full((3, 121), -21.0), np.ones((3, 121)), np.full((3, 1), -21.0)]), 1e-6
    )
    found = solution.evaluate(b=b[::20], excluded=0, z=0)
    assert found["V"] == pytest.approx(table[1, :121:20], abs=2e-3)


def test_life_cycle():
    profiles = example("life-cycle").profiles()
    assert profiles["c"][[0, 19, 39, 58]] == pytest.approx([0.99296, 1.55798, 1.51689, 1.36574], abs=4e-5)
    assert profiles["a_next"][-1] == pytest.approx(0, abs=1e-12)
    rich, poor = (example("life-cycle").profiles(quantile=share)["c"] for share in (0.9, 0.1))
    assert (poor < profiles["c"]).all() and (profiles["c"] < rich).all()


def test_incomplete_markets():
    found = example("incomplete-markets").evaluate(w=0.7879, g=0.9904, d=0.1402, eta=0.3772)
    assert [found[name][0] for name in ("c1", "ps", "pb")] == pytest.approx(
        [0.6058, 2.4802, 0.9324], abs=2e-4
    )
    assert example("incomplete-markets").errors.mean < -5


def test_incomplete_markets_whose_region_has_no_equilibrium_at_its_edges():
    solution = solved(sections("incomplete-markets", parameters={"gamma": 3}))
    found = solution.evaluate(w=0.7879, g=0.9904, d=0.1402, eta=0.3772)
    assert [found[name][0] for name in ("c1", "ps", "pb")] == pytest.approx(
        [0.6023, 1.8765, 0.9212], abs=5e-4
    )


def test_two_assets():
    found = example("two-assets").evaluate(w=0.38, d=0.1, s=0.5, b=0)
    assert (found["p"][0], found["q"][0]) == pytest.approx((1.28, 0.869), abs=4e-3)


def test_safe_assets():
    path = example("safe-assets").simulate(40_000, variables=["om"])
    assert path["om"].mean() == pytest.approx(0.975, abs=0.003)
    assert example("safe-assets").errors.mean < -6


@pytest.mark.parametrize("parameters", [{"g2": 10}, {"B": 0.2}, {"P": 0.02}])
def test_states_that_are_feared_but_never_reached_are_on_the_grid(parameters):
    """The answer must be that of a grid which covers every share of wealth from the start."""
    found, covered = (
        solved(sections("safe-assets", parameters=parameters), **keys).evaluate(om=0.9, u=0)["x1"]
        for keys in ({}, {"region": {"om": [0.01, 0.95]}})
    )
    assert found == pytest.approx(covered, rel=1e-3)


def best_plan(w, years, beta=0.98, wage=20):
    """The value, consumption and work of one who can work, by trying each number of years of work.

    With log utility and no interest, consumption is the least over k of the means of the first k years,
    divided by the sum of their discount factors.
    """
    plans = []
    for working in range(years):
        value, wealth, first = 0.0, w, None
        for year in range(years):
            k = np.arange(years - year)
            c = np.min((wealth + wage * np.clip(working - year, 0, k)) / np.cumsum(beta**k))
            value += beta**year * (np.log(c) - (year < working))
            wealth, first = wealth - c + wage * (year < working), first or c
        plans.append((value, first, working > 0))
    return max(plans)


@pytest.mark.parametrize("age", [1, 12, 19])
def test_retirement_against_its_closed_form(age):
    w = np.linspace(3, 380, 60)
    value, c, work = np.transpose([best_plan(one, 21 - age) for one in w])
    found = example("retirement").evaluate(w=w, able=1, age=age)
    assert found["V"] == pytest.approx(value, rel=2e-4)
    assert np.mean(found["work"] == work) > 0.98
    assert np.quantile(np.abs(found["c"] / c - 1), 0.85) < 1e-3  # the rest lie next to a jump


def test_machine_replacement_against_value_iteration():
    k, z = 0.9 ** np.arange(40), np.linspace(-0.6, 0.6, 241)
    P = np.diff(ndtr((np.r_[-np.inf, (z[1:] + z[:-1]) / 2, np.inf] - 0.5 * z[:, None]) / 0.1), axis=1)

    def choices(V):
        W = 0.9 * P @ V
        return np.exp(z)[:, None] * k + np.array([np.c_[W[:, 1:], W[:, -1]], W[:, :1] - 0.8 + 0 * k])

    V = fixed_point(lambda V: choices(V).max(axis=0), np.zeros((241, 40)), 1e-7)
    grid = np.meshgrid(z[80:161:10], k[:8], indexing="ij")
    found = example("machine-replacement").evaluate(z=grid[0].ravel(), k=grid[1].ravel())
    assert found["V"] == pytest.approx(V[80:161:10, :8].ravel(), abs=1e-3)
    assert (found["replace"] == choices(V).argmax(axis=0)[80:161:10, :8].ravel()).all()
    assert 0 < found["replace"].mean() < 1


def test_portfolio_against_endogenous_points():
    nodes, weights = gauss_hermite(11)
    excess = 1.06 * np.exp(0.16 * nodes - 0.16**2 / 2) - 1.02
    saving, wealth, c = 40 * np.linspace(0.01, 1, 120) ** 3, np.array([0, 100.0]), np.array([0, 100.0])
    for age in range(49, 29, -1):
        income, chances = ([0.6, 1, 1.4], [0.2, 0.6, 0.2]) if age < 35 else ([0.7], [1])

        def marginal(a, share, wealth=wealth, c=c, income=income, chances=chances):
            return (
                np.interp(a * (1.02 + share * excess)[:, None] + income, wealth, c) ** -5 @ chances * weights
            )

        shares = [
            1 if marginal(a, 1) @ excess > 0 else brentq(lambda x, a=a: marginal(a, x) @ excess, 0, 1)
            for a in saving
        ]
        chosen = [
            (0.96 * marginal(a, x) @ (1.02 + x * excess)) ** -0.2 for a, x in zip(saving, shares, strict=True)
        ]
        wealth, c = np.r_[0, saving + chosen], np.r_[0, chosen]
    found = example("portfolio").evaluate(age=30, w=wealth[31:80:8])
    assert found["c"] == pytest.approx(c[31:80:8], rel=3e-4)
    assert found["share"] == pytest.approx(shares[30:79:8], abs=5e-3)
    assert found["share"].max() == pytest.approx(1) and found["share"].min() < 0.7


def test_bank_run_against_value_iteration():
    n = np.geomspace(0.02, 100, 90)
    kept, leverage = np.linspace(0.88, 0.99, 23)[:, None, None], np.linspace(0, 0.9, 46)[:, None]
    loans, p = kept * n / (1 - leverage), 1 / (1 + np.exp(-12 * (leverage - 0.9)))
    owed = 1.02 * (1 - 0.9 * p) / (1 - p) * leverage * loans
    calm = np.log([np.maximum(loans + 0.09 * z * loans**0.8 - owed, 1e-9) for z in (0.9, 1.1)])
    after_run, P = np.log(0.3 * kept * n), np.array([[0.9, 0.1], [0.1, 0.9]])

    def step(V):
        def at(row, x):
            return np.interp(x, np.log(n), V[row]) + 10 * np.minimum(x - np.log(n[0]), 0)

        ahead = [(1 - p) * at(row, calm[row]) + p * at(row, after_run) for row in (0, 1)]
        return (np.log((1 - kept) * n) + 0.96 * np.tensordot(P, ahead, 1)).max(axis=(1, 2))

    V = fixed_point(step, np.tile(25 * np.log(0.04 * n), (2, 1)), 1e-3)
    found = example("bank-run").evaluate(n=n[55:76:5], z=1.1)
    assert found["V"] == pytest.approx(V[1, 55:76:5], abs=0.15)  # the reference has coarse choices
    path = example("bank-run").simulate(30_000, variables=["run", "p"])
    assert np.mean(path["run"][1:]) == pytest.approx(
        path["p"].mean(), abs=3 * np.sqrt(path["p"].mean() / 30_000)
    )

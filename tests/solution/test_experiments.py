"""Responses from chosen states, event studies and welfare, against closed forms."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from small_models import BROCK_MIRMAN, WITH_VALUE, brock_mirman, solve
from support import csv_rows, write

import gssa_cli
from gssa_cli import GssaWarning
from gssa_cli.model.caveats import Caveat, Concern
from gssa_cli.solution.formulas import Calculation
from gssa_cli.solution.solution import Solution, economy_of

# An endowment whose logarithm z is an autoregression, a second one in levels, and a rate with a floor.
ENDOWMENT = """
parameters: {beta: 0.96, gamma: 4, rho: 0.8, sigma: 0.02, tax: 0}
shocks:
  e: {std: sigma}
  u: {std: 0.01}
correlations: [[e, u, 0.8]]
states:
  z: rho*z + e
  a: a^0.5*exp(u)
controls: [x]
definitions:
  c: (1 - tax)*exp(z)
  R: max(1, 1.02 + z)
equations:
  - x = z + a
steady_state: {z: 0, a: 1, x: 1}
labels: {e: "10% in US$ and 10% in CA$", c: "$c$ & 5%"}
"""
CRRA = {"utility": "c^(1 - gamma)/(1 - gamma)", "discount": "beta", "consumption": "c"}
SPREAD = 0.02 / np.sqrt(1 - 0.8**2)


@pytest.fixture(scope="module")
def endowment(tmp_path_factory):
    model = Path(write(tmp_path_factory.mktemp("model") / "m.yaml", ENDOWMENT))
    return solve(model, solver="perturbation", degree=1, welfare=CRRA).solution


def test_lead_looks_ahead_and_lines_up_with_lags():
    x = np.random.default_rng(0).normal(size=50)
    series = {"x": x[None, None]}
    assert Calculation("mean(lead(x, 2)*lag(x))", series, {}, {}).value() == pytest.approx(
        np.mean(x[3:] * x[:-3])
    )
    assert Calculation("corr(lead(x), x) - autocorr(x)", series, {}, {}).value() == pytest.approx(
        0, abs=1e-15
    )
    found = Calculation("diff(lead(x, 2)) + lag(x, 3)", series, {}, {}).series()[0]
    np.testing.assert_allclose(found, np.r_[[np.nan] * 3, np.diff(x)[4:] + x[:-5], [np.nan] * 2])


def test_at_sets_the_impulses_own_period_and_start_the_one_before(endowment):
    options = {"variables": ["c"], "periods": 1, "pairs": 5, "value": 0.02}
    assert endowment.irf("e", at={"z": 0.05}, **options)["c"] == pytest.approx(np.exp(0.07) - np.exp(0.05))
    assert endowment.irf("e", start={"z": 0.05}, **options)["c"] == pytest.approx(np.exp(0.06) - np.exp(0.04))
    moved = endowment.irf("u", at={"a": 1.03}, variables=["a"], periods=1, pairs=5, alone=True)
    assert moved["a"] == pytest.approx(1.03 * np.expm1(0.01))


def test_given_draws_the_impulses_period_where_the_condition_holds(endowment):
    at_floor = endowment.irf("e", -1, 1, given="R <= 1", variables=["R", "c"], pairs=300)
    assert at_floor["R"] == 0
    lognormal = (
        np.exp(SPREAD**2 / 2) * stats.norm.cdf(-0.02 / SPREAD - SPREAD) / stats.norm.cdf(-0.02 / SPREAD)
    )
    assert at_floor["c"] == pytest.approx(lognormal * np.expm1(-0.02), rel=4e-3)


def test_cumulative_responses_and_multipliers(endowment):
    found = endowment.irf("e", periods=4, variables=["z"], cumulative=True, points=["z"], pairs=2)
    assert found["z"] == pytest.approx(2 * np.cumsum(0.8 ** np.arange(4)))
    ratio = endowment.irf("e", periods=4, variables=["x"], alone=True, relative_to="z", pairs=2)
    assert ratio["x"] == pytest.approx(np.ones(4))


def test_responses_under_a_cholesky_factor(endowment):
    second = endowment.irf(
        "u", periods=1, variables=["z", "a"], cholesky=True, percent=True, levels=["z"], pairs=2
    )
    assert (second["z"], second["a"]) == pytest.approx((0, 100 * np.expm1(0.006)))


@pytest.mark.parametrize("seed", range(4))
def test_a_variable_of_mean_zero_has_no_percentages_on_any_seed(seed, endowment):
    with pytest.raises(gssa_cli.GssaError, match="no percentage response: z"):
        endowment.irf("e", periods=1, variables=["z"], percent=True, start={"z": 0.01}, pairs=20, seed=seed)


def test_events_are_the_onsets_of_a_condition(endowment):
    """z crosses zero upwards with the chance arccos(ρ)/2π, and is then (1 - ρ) σ/(2 √2π) over that."""
    found, chance = gssa_cli.events(endowment, "z > 0", 2, variables=["z"]), np.arccos(0.8) / (2 * np.pi)
    assert list(found.periods) == [-2, -1, 0, 1, 2]
    assert found.frequency == pytest.approx(chance, rel=0.02)
    jump = 0.2 * SPREAD / (2 * np.sqrt(2 * np.pi)) / chance
    assert found["z"][1:4] == pytest.approx([-jump, jump, 0.8 * jump], rel=0.03)


@pytest.mark.parametrize(
    ("when", "words"), [("z", "not true or false"), ("z > 9", "none of"), ("zz > 0", "'z'")]
)
def test_a_bad_condition_is_refused(when, words, endowment):
    with pytest.raises(gssa_cli.GssaError, match=words):
        endowment.events(when, periods=100)


def test_the_frequency_of_events_does_not_depend_on_the_window(endowment):
    found = [endowment.events("z > 0", window, periods=1000, variables=["z"]) for window in (1, 300)]
    assert found[0].frequency == found[1].frequency and found[0].count > found[1].count


def test_a_variable_in_levels_keeps_its_unit_beside_logarithms(gssa, endowment):
    endowment.save("s.json")
    shown = gssa(
        "moments", "s.json", "--logs", "--levels", "z", "--variables", "c,z", "--relative-to", "c"
    ).out
    stds = {line[0]: float(line.split()[1]) for line in shown.splitlines() if line[:2] == "z "}
    assert stds["z"] == pytest.approx(SPREAD, rel=0.05)


def crra_welfare(tax=0.0):
    variances = SPREAD**2 * (1 - 0.64 ** np.arange(2000))
    return (1 - tax) ** -3 * (0.96 ** np.arange(2000) * np.exp(4.5 * variances)).sum() / -3


def test_welfare_of_a_lognormal_endowment(endowment):
    found = endowment.welfare()
    assert found.gain == pytest.approx((crra_welfare() * -3 * 0.04) ** (-1 / 3) - 1, rel=1e-5)
    assert found.mean == pytest.approx(np.exp(4.5 * SPREAD**2) / -3 / 0.04, rel=1e-8)
    in_logs = endowment.welfare(utility="exp(-3*z)/-3", consumption="exp(z)")
    assert in_logs.gain == pytest.approx(found.gain)


def test_a_planner_can_be_compared_with_a_rule():
    """With a cost-push shock the planner keeps promises, which the rule's economy does not have."""
    text = """var p y; varexo u; parameters b; b = 0.9; model; p = 0.2*y + b*p(+1) + u; RULE end;
shocks; var u = 0.0001; end; planner_objective -p^2 - y^2;"""
    rule, planner = write("rule.mod", text.replace("RULE", "y = 0;")), "ramsey_model(planner_discount=b);"
    loss = {"utility": "-p^2 - y^2", "discount": "b"}
    with pytest.warns(GssaWarning, match="is linear"):
        found = gssa_cli.welfare(write("best.mod", text.replace("RULE", "") + planner), rule, **loss)
    assert found.against.conditional == pytest.approx(-9e-4) and -9e-4 < found.conditional < -6e-4


def test_the_cells_of_a_sweep_share_the_specs_start():
    spec = {"model": write("m.yaml", ENDOWMENT), "solver": "perturbation", "degree": 1, "welfare": CRRA}
    rows = gssa_cli.sweep(
        spec | {"parameters": {"tax": 0.1}, "sweep": {"parameters.tax": [0, 0.2]}}, jobs=1
    ).rows
    gains = [(crra_welfare(tax) * -3 * 0.04) ** (-1 / 3) / 0.9 - 1 for tax in (0, 0.2)]
    assert [row["welfare.gain"] for row in rows] == pytest.approx(gains, rel=1e-4)


def test_welfare_with_a_kink_a_lag_and_a_discount_that_moves(endowment):
    spreads = SPREAD * np.sqrt(1 - 0.64 ** np.arange(1, 2000))
    kinked = endowment.welfare(utility="max(z, 0)", consumption=None)
    truth = 0.96 ** np.arange(1, 2000) @ spreads / np.sqrt(2 * np.pi)
    assert abs(kinked.conditional - truth) < 4 * kinked.standard_error["conditional"] < 0.01 * truth
    lagged = endowment.welfare(utility="lag(c)^-3/-3")
    assert lagged.conditional == pytest.approx(-1 / 3 + 0.96 * crra_welfare(), rel=1e-4)
    # With this discount the sum telescopes to z today.
    moving = endowment.welfare(utility="z*(1 - rho*beta*a)", discount="beta*a", consumption=None)
    assert (moving.conditional, moving.mean) == pytest.approx((0, 0), abs=1e-9)


def test_a_models_own_value_and_its_utility_agree_with_the_closed_form():
    solution = solve(WITH_VALUE, solver="perturbation").solution
    truth = brock_mirman(solution.steady_state["k"], 0)["V"]
    logs = {"utility": "log(c)", "discount": "beta", "consumption": "c"}
    for found in (solution.welfare(**logs), solution.welfare(value="V", **logs)):
        assert found.conditional == pytest.approx(truth, abs=2e-4)
    with pytest.raises(gssa_cli.GssaError, match="must agree"):
        solution.welfare(value="V", utility="c", consumption="c")


def test_welfare_from_a_distant_start_does_not_rest_on_extrapolation():
    """A tax on the return gives the saving rate αβ(1 - τ), and a value that is linear in log k."""
    taxed = BROCK_MIRMAN.replace("unit*beta*E", "unit*(1 - tau)*beta*E").replace("unit: 1", "unit: 1, tau: 0")
    start, own = (solve(taxed, parameters={"tau": x, "sigma": 0.005}, degree=2).solution for x in (0.5, 0.1))
    found, saved = own.welfare(start, utility="log(c)", discount="beta", consumption="c"), 0.3456 * 0.9
    constant = (np.log(1 - saved) + 0.3456 / (1 - 0.3456) * np.log(saved)) / 0.04
    truth = constant + 0.36 * np.log(start.steady_state["k"]) / (1 - 0.3456)
    assert found.gain == pytest.approx(np.exp(0.04 * truth) / start.steady_state["c"] - 1, rel=1e-4)


def test_two_policies_are_compared_from_one_start(gssa):
    spec = {"model": write("m.yaml", ENDOWMENT), "solver": "perturbation", "degree": 1, "welfare": CRRA}
    write("s.yaml", spec | {"T": 500, "test": {"T": 100}})
    ran = gssa("welfare", "s.yaml", "--set", "parameters.tax=0.1", "--against", "s.yaml", "--csv", "w.csv")
    taxed = csv_rows("w.csv")[0]
    assert float(taxed["conditional"]) == pytest.approx(crra_welfare(0.1))
    assert float(taxed["gain over the other"]) == pytest.approx(-0.1) and "difference" in ran.out


@pytest.mark.parametrize(
    ("formulas", "words"),
    [
        ({"utility": "log(cc)"}, "Did you mean 'c'"),
        ({"utility": "c/mean(c)"}, "cannot use mean"),
        ({"utility": "z"}, "in terms of c itself"),
        ({"discount": "1"}, "between 0 and 1"),
        ({"utilty": "c"}, "Did you mean 'utility'"),
    ],
)
def test_bad_preferences_are_refused(formulas, words, endowment):
    with pytest.raises(gssa_cli.GssaError, match=words):
        endowment.welfare(**formulas)


def test_a_figure_overlays_starts_and_shows_text_as_typed(endowment):
    options = {
        "shock": "e",
        "variables": ["c", "R"],
        "percent": True,
        "points": ["R"],
        "pairs": 2,
        "periods": 3,
    }
    figure = gssa_cli.plot(endowment, "irf", at={"z": [-0.05, 0.05]}, **options)
    figure.savefig("figure.svg")
    assert "10% in US$ and 10% in CA$" in figure.get_suptitle().replace("\n", " ")
    assert [(axes.get_title(), axes.get_ylabel()) for axes in figure.axes] == [
        ("$c$ & 5%", "percent"),
        ("R", "points"),
    ]
    low, high = figure.axes[1].get_lines()[-2:]
    assert (low.get_label(), low.get_ydata()[0], high.get_ydata()[0]) == ("z=-0.05", 0, pytest.approx(2))


def test_reports_with_a_jump_or_a_kink_get_a_rule_of_their_own():
    model = """
shocks: {e: {std: 0.1}}
states: {x: 0.8*x + e}
controls: [p]
equations: ["p = 1 + x"]
reports:
  chance: E[(p(+1) > 1)]
  smooth: E[exp(x(+1))]
  size: E[abs(x(+1))]
  odd: (log(x - 1) > 0)
"""
    spec = {"model": write("m.yaml", model), "solver": "perturbation", "degree": 1, "test": {"T": 200}}
    with pytest.warns(GssaWarning, match="odd"):
        solution = gssa_cli.solve(spec).solution
        found, steady = solution.simulate(100), solution.steady_state
        path = gssa_cli.path(spec | {"path": {"periods": 30, "risk": True, "shocks": {"e": {2: 0.05}}}})
    z = 8 * found["x"]
    assert found["chance"] == pytest.approx(stats.norm.cdf(z), abs=1e-3)
    assert found["size"] == pytest.approx(
        0.2 * stats.norm.pdf(z) + z * (stats.norm.cdf(z) - 0.5) / 5, abs=3e-4
    )
    assert found["smooth"] == pytest.approx(np.exp(z / 10 + 0.005), rel=1e-12)
    assert path["chance"][1:3] == pytest.approx(stats.norm.cdf([0.5, 0.4]), abs=1e-3)
    assert np.isnan([*found["odd"], steady["odd"]]).all()


def test_every_use_of_a_solution_repeats_its_warnings(gssa, growth):
    saved = economy_of(growth)
    caveats = (Caveat(Concern.NO_SOLUTION, "Beware."),)
    Solution(replace(saved, approximation=replace(saved.approximation, caveats=caveats))).save("bad.json")
    solution, utility = gssa_cli.load("bad.json"), {"utility": "log(c)", "discount": "0.5"}
    for use in [
        lambda: solution.evaluate(k=48, a=1),
        lambda: solution.simulate(2),
        lambda: solution.moments(100),
        lambda: solution.statistics({"m": "mean(c)"}, periods=100),
        lambda: solution.irf(pairs=2),
        lambda: solution.events("a > 1", periods=1000),
        lambda: solution.welfare(**utility),
        lambda: solution.stochastic_steady_state,
        lambda: gssa_cli.plot(solution, "degrees"),
    ]:
        with pytest.warns(GssaWarning, match="Beware"):
            use()
    growth.save("good.json")
    assert gssa("moments", "bad.json", "--periods", 100, "--against", "linear").err == "Warning: Beware.\n"
    assert "compare with (bad): Beware" in gssa("irf", "good.json", "--pairs", 2, "--against", "bad.json").err


def test_a_probability_under_several_shocks_whose_direction_turns():
    model = """
shocks: {e: {std: 0.1}, u: {std: 0.05}, w: {std: 0.1}}
states: {x: 0.8*x + e, z: u, q: w}
controls: [p]
equations: ["p = 1 + x + z + q"]
reports: {chance: "E[(x*x(+1) + z(+1) > 0.02)]"}
"""
    spec = {"model": write("m.yaml", model), "solver": "perturbation", "degree": 1, "test": {"T": 200}}
    found = gssa_cli.solve(spec).solution.simulate(300)
    exact = stats.norm.cdf((0.8 * found["x"] ** 2 - 0.02) / np.hypot(0.1 * found["x"], 0.05))
    assert found["chance"] == pytest.approx(exact, abs=2e-3)

"""Occasionally binding constraints: they hold, in every way of writing them, and their errors are fair."""

import numpy as np
import pytest
from scipy.stats import norm
from small_models import EXAMPLES, HARD, solve

import gssa_cli

FLOOR = (EXAMPLES / "investment-floor-model.yaml").read_text(encoding="utf-8")
CONDITION = "mu >= 0 _|_ i >= low"
LOW = 0.975 * 0.1 * (0.33 / (1 / 0.96 - 0.9)) ** (1 / 0.67)
ROUNDING = 1e-13


def assert_complementary(multiplier, slack):
    assert multiplier.min() > -ROUNDING and slack.min() > -ROUNDING
    assert np.minimum(multiplier, slack).max() < ROUNDING
    assert (multiplier > 1e-6).any(axis=0).all() and (slack > 1e-6).any(axis=0).all()


@pytest.fixture(scope="module")
def floor():
    return gssa_cli.solve(EXAMPLES / "investment-floor.yaml").solution


def test_a_floor_under_investment_is_solved_to_six_digits(floor):
    assert floor.errors.mean < -6 and floor.errors.max < -5


def test_a_constraint_holds_to_rounding_along_any_path(floor):
    path = floor.simulate(3000)
    assert_complementary(path["mu"], path["i"] - LOW)
    with pytest.warns(gssa_cli.GssaWarning, match="far outside"):
        wild = floor.simulate(shocks={"e": 0.1 * np.sin(np.arange(100) / 3)})
    assert_complementary(wild["mu"], wild["i"] - LOW)


@pytest.mark.filterwarnings("ignore:.*far outside:gssa_cli.GssaWarning")  # the rule reaches 7 deviations
def test_the_error_at_a_kink_is_that_of_a_far_finer_rule(floor):
    draws = np.linspace(-7, 7, 1401)
    weights = norm.pdf(draws) / norm.pdf(draws).sum()
    path = {name: series[::25, None] for name, series in floor.simulate(10_000, seed=3).items()}
    k, a = np.broadcast_arrays(0.9 * path["k"] + path["i"], path["a"] ** 0.9 * np.exp(0.013 * draws))
    ahead = {name: x.reshape(k.shape) for name, x in floor.evaluate(k=k.ravel(), a=a.ravel()).items()}
    right = 0.96 * (ahead["c"] ** -2 * (0.9 + 0.33 * a * k**-0.67) - 0.9 * ahead["mu"]) @ weights
    errors = np.abs(right / (path["c"] ** -2 - path["mu"]).ravel() - 1)
    euler = next(iter(floor.errors.by_equation.values()))
    assert euler["mean"] == pytest.approx(np.log10(errors.mean()), abs=0.3)


def test_the_results_say_how_often_and_how_long_a_constraint_binds(floor):
    (binding,) = floor.constraints.values()
    binds = floor.simulate(50_000, variables=["mu"])["mu"] > 0
    spells = np.count_nonzero(binds[1:] & ~binds[:-1])
    assert binding.share == pytest.approx(binds.mean(), abs=0.05)
    assert binding.spell == pytest.approx(binds.sum() / spells, rel=0.15)
    assert binding.longest > binding.spell


def test_a_minimum_that_is_zero_gives_the_same_economy(floor):
    path = solve(FLOOR.replace(CONDITION, "0 = min(mu, i - low)"), degree=4).solution.simulate(500)
    assert_complementary(path["mu"], path["i"] - LOW)
    assert path["c"] == pytest.approx(floor.simulate(500)["c"], rel=2e-4)


def test_a_max_in_a_definition_gives_the_same_economy_as_a_multiplier(floor):
    parameters = {"alpha": 0.33, "sigma": 0.013, "phi": 0.975}
    solution = solve(
        EXAMPLES / "irreversible-investment-model.yaml", degree=6, parameters=parameters
    ).solution
    assert solution.errors.mean < -6
    assert solution.simulate(500)["c"] == pytest.approx(floor.simulate(500)["c"], rel=2e-5)


@pytest.mark.parametrize("share", [1, 1.01])
def test_a_constraint_may_bind_in_the_steady_state_or_only_just(share):
    solution = solve(FLOOR, degree=4, parameters={"low": f"{share}*delta*kss"}).solution
    path = solution.simulate(3000)
    assert_complementary(path["mu"], path["i"] - share * LOW / 0.975)
    assert solution.errors.mean < -4.5


def test_a_vector_of_constraints_holds_and_treats_like_countries_alike():
    parameters = {"N": 2, "sigma": 0.02}
    solution = solve(EXAMPLES / "investment-floor-countries-model.yaml", parameters=parameters).solution
    path = solution.simulate(3000)
    assert_complementary(path["mu"], path["i"])
    mirrored = solution.evaluate(k=path["k"][:, ::-1], a=path["a"][:, ::-1])
    assert np.abs(mirrored["i"][:, ::-1] - path["i"]).mean() < 0.01 * path["i"].mean()
    assert solution.errors.mean < -4 and len(solution.constraints) == 2


def test_a_floor_and_a_ceiling_on_one_variable_give_the_price_of_a_collar():
    model = """
    shocks: {e: {std: 0.1}}
    states: {z: 0.8*z + e}
    controls: [x, below, above, v]
    equations:
      - x = 1 + z + below - above
      - below >= 0 _|_ x >= 0.9
      - above >= 0 _|_ x <= 1.2
      - v = x + 0.9*E[v(+1)]
    steady_state: {z: 0, x: 1, v: 10}
    """
    path = solve(model, degree=4).solution.simulate(300)
    assert_complementary(path["below"], path["x"] - 0.9)
    assert_complementary(path["above"], 1.2 - path["x"])
    assert path["x"] == pytest.approx(np.clip(1 + path["z"], 0.9, 1.2), abs=1e-6)
    i = np.arange(1, 400)[:, None]
    mean, std = 1 + 0.8**i * path["z"], 0.1 * np.sqrt((1 - 0.64**i) / 0.36)

    def call(strike):
        u = (mean - strike) / std
        return std * (u * norm.cdf(u) + norm.pdf(u))

    price = path["x"] + (0.9**i * (0.9 + call(0.9) - call(1.2))).sum(axis=0)
    assert path["v"] == pytest.approx(price, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*replaces cb:gssa_cli.GssaWarning")
@pytest.mark.parametrize(("name", "error"), [("sudden-stop", -3.9), ("risky-bond", -4.7)])
def test_models_with_no_interior_steady_state_solve(name, error):
    solution = solve(HARD / f"{name}.yaml", test={}).solution
    assert solution.errors.mean < error + 0.5 and solution.root < 1


def test_a_saver_with_no_steady_state_and_no_limit_is_told_what_is_needed():
    model = """
    shocks: {e: {std: 0.1}}
    states: {w: 1.02*(w - c) + exp(e)}
    controls: [c]
    equations: ["c^-2 = 0.95*1.02*E[c(+1)^-2]"]
    """
    row = solve(model).rows[-1]
    assert row["status"] != "solved" and "limit" in row["message"] and "region" in row["message"]


@pytest.mark.parametrize("seed", [0, 1])
def test_a_bound_at_the_very_edge_of_the_sample_is_solved(seed):
    rows = gssa_cli.solve(
        {"model": HARD.parent / "dynare/lower_bound_mcp.mod", "degree": 3, "seed": seed}
    ).rows
    assert [row["status"] for row in rows[1:]] == ["solved"] * 2 and rows[-1]["max_error"] < -4

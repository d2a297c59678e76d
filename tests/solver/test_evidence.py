"""What a solution says about itself must be true: its errors, its root and its warnings."""

import warnings

import numpy as np
import pytest
from small_models import (
    BROCK_MIRMAN,
    HARD,
    TREE,
    WITH_VALUE,
    brock_mirman,
    log_error,
    solve,
    tree_price,
)
from support import csv_rows, write

import gssa_cli

SOLVERS = pytest.mark.parametrize("solver", ["adaptive", "accelerated"])
ROUNDING = -11  # log10 of an error that says nothing about the estimate


def assert_the_policy_error_is_fair(result, truth):
    """`truth` gives the true controls along a path."""
    compared = 0
    for degree, solution in result.solutions.items():
        path = solution.simulate(1000, seed=5)
        error = max(log_error(path[name], values) for name, values in truth(path).items())
        assert result.rows[degree - 1]["policy_error"] == solution.errors.policy
        if error > ROUNDING:
            assert solution.errors.policy == pytest.approx(error, abs=0.7), f"degree {degree}"
            compared += 1
        else:
            assert solution.errors.policy < ROUNDING + 0.7
    assert compared


@SOLVERS
def test_the_policy_error_is_near_the_truth_for_a_value_function(solver):
    # With productivity written as 1 + a, no logarithm makes the policy linear.
    model = WITH_VALUE.replace("exp(z)", "(1 + a)").replace("exp(z(+1))", "(1 + a(+1))")
    model = model.replace("z: 0.9*z + e", "a: (1 + a)^0.9*exp(e) - 1").replace("z: 0", "a: 0")
    result = solve(model, degree=4, solver=solver)
    assert_the_policy_error_is_fair(result, lambda path: brock_mirman(path["k"], np.log1p(path["a"])))


@SOLVERS
@pytest.mark.filterwarnings("ignore:The largest error", "ignore:Some control")  # of the low degrees
@pytest.mark.parametrize("risk", [{"rho": 0.7, "sigma": 0.08}, {"rho": 0.9, "sigma": 0.028}], ids=str)
def test_the_policy_error_is_near_the_truth_for_a_price_that_is_almost_infinite(solver, risk):
    # The estimate rests on the tails of the test's path, so that has its default length.
    result = solve(TREE, degree=5, solver=solver, parameters=risk, test={})
    assert_the_policy_error_is_fair(result, lambda path: {"v": tree_price(path["x"], **risk)})


@SOLVERS
@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_an_equation_has_about_the_same_error_with_all_on_one_side(solver, unit):
    two_sides = BROCK_MIRMAN.replace("k: exp", "k: 0.9*k + exp").replace("E[alpha", "E[0.9/c(+1) + alpha")
    two_sides = two_sides.replace("k: 0.2, z: 0, c: 0.35", "k: 4, z: 0, c: 1.3")
    one_side = two_sides.replace("unit/c = ", "0 = unit/c - ")
    usual, moved = (
        solve(model, degree=2, solver=solver, parameters={"unit": unit}).solution.errors
        for model in (two_sides, one_side)
    )
    assert (moved.mean, moved.max) == pytest.approx((usual.mean, usual.max), abs=0.3)


@SOLVERS
def test_a_solved_row_carries_a_warning_just_when_its_largest_error_is_above_a_tenth(solver, gssa):
    model = """
    shocks: {e: {std: 0.25}}
    states: {z: 0.5*z + e}
    controls: [p]
    equations: ["p = 2 + z^3 + 0.1*E[p(+1)]"]
    steady_state: {z: 0, p: 2}
    """
    ran = gssa(
        "run", write("spec.yaml", {"model": write("model.yaml", model), "solver": solver, "degree": 4})
    )
    rows = csv_rows("results/spec/results.csv")
    is_large = [float(row["max_error"]) > -1 for row in rows]
    assert ran.status == 0 and set(is_large) == {True, False}
    assert ["largest error" in row["message"] for row in rows] == is_large
    assert rows[0]["message"] in ran.err


@SOLVERS
def test_an_infinite_price_is_unstable_from_degree_two(solver):
    result = solve(TREE, degree=6, solver=solver, parameters={"lambda": 1.06})
    assert [row["status"] for row in result.rows[1:]] == ["unstable"] * 5
    assert all(row["mean_error"] is None and "infinite" in row["message"] for row in result.rows[1:])
    with pytest.raises(gssa_cli.GssaError, match="unstable"):
        _ = result.solution


@SOLVERS
@pytest.mark.parametrize("growth", [0.9, 0.98])
def test_a_finite_price_is_solved_and_its_root_is_the_growth_of_its_terms(solver, growth):
    result = solve(TREE, degree=6, solver=solver, parameters={"lambda": growth})
    assert [row["status"] for row in result.rows] == ["solved"] * 6
    assert result.solution.root == pytest.approx(growth, abs=2e-3)
    assert result.rows[-1]["root"] == pytest.approx(result.solution.root, rel=1e-5)


@pytest.fixture(scope="module")
def two_sectors():
    return solve(HARD / "two-sectors.yaml").solution


def test_two_stocks_that_move_in_step_are_right_beside_their_path(two_sectors):
    # A region makes the sample wide in every direction, so that its solution can be the judge.
    steady = two_sectors.steady_state
    ranges = {name: [0.85 * steady[name], 1.15 * steady[name]] for name in ("kc", "ki")}
    model = (HARD / "two-sectors.yaml").read_text(encoding="utf-8") + f"region: {ranges}"
    judge = solve(model, degree=4).solution
    beside = {"kc": 1.02 * steady["kc"], "ki": 0.98 * steady["ki"], "z": 0}
    with warnings.catch_warnings(action="ignore", category=gssa_cli.GssaWarning):
        found = two_sectors.evaluate(**beside)
    for name, value in judge.evaluate(**beside).items():
        assert found[name] == pytest.approx(value, rel=1e-3)


@SOLVERS
def test_evaluate_warns_once_of_a_combination_that_is_far_though_each_state_is_usual(solver):
    solution = solve(HARD / "two-sectors.yaml", degree=2, solver=solver).solution
    path = solution.simulate(2000)
    solution.evaluate(kc=path["kc"], ki=path["ki"], z=path["z"])
    apart = {"kc": np.quantile(path["kc"], 0.95), "ki": np.quantile(path["ki"], 0.05), "z": 0}
    with pytest.warns(gssa_cli.GssaWarning, match="combination") as caught:
        for _ in range(3):
            solution.evaluate(**apart)
    assert len(caught) == 1

import math
import re

import pytest
from support import ROOT, SMALL, csv_rows, solved, write

import gssa_cli


@pytest.mark.parametrize(
    ("keys", "status", "pattern"),
    [
        ({"max_iterations": 3}, "stalled", "At iteration 3, max_iterations .* k_next .* Try raising"),
        ({"max_iterations": 3, "solver": "damped"}, "stalled", "At iteration 3, max_iterations"),
        (
            {"solver": "damped", "damping": 1, "parameters": {"gamma": 10}},
            "diverged",
            "period .* smaller damping",
        ),
        ({"parameters": {"sigma": 1}}, "diverged", r"At iteration \d+, in period \d+.* = .*1% is 0.01"),
    ],
)
def test_a_failed_run_says_why_exits_1_and_has_no_error_figure(keys, status, pattern, gssa):
    ran = gssa("run", write("spec.yaml", SMALL | keys))
    row = csv_rows("results/spec/results.csv")[-1]
    assert ran.status == 1 and row["status"] == status
    assert re.search(pattern, row["message"]) and row["message"] in ran.err
    assert row["mean_error"] == row["max_error"] == row["solution"] == ""


def test_the_solution_of_a_failed_degree_raises_its_cause():
    result = gssa_cli.solve(SMALL | {"max_iterations": 3})
    with pytest.raises(gssa_cli.GssaError, match="max_iterations"):
        _ = result.solution


def test_a_policy_that_explodes_on_the_test_sample_is_not_solved():
    row = gssa_cli.solve({"model": "growth", "degree": 4, "T": 3000, "integration": "MC(1)"}).rows[-1]
    assert row["status"] == "test-failed" and row["mean_error"] is None


@pytest.mark.parametrize("sigma", [0.05, 0.1, 0.2, 0.5])
@pytest.mark.parametrize("gamma", [0.1, 5])
def test_a_row_is_solved_with_finite_errors_or_failed_with_a_cause(sigma, gamma):
    for row in gssa_cli.solve(SMALL | {"parameters": {"sigma": sigma, "gamma": gamma}}).rows:
        if row["status"] == "solved":
            assert math.isfinite(row["mean_error"]) and row["mean_error"] <= row["max_error"]
        else:
            assert row["mean_error"] is None and re.search("[Tt]ry", row["message"])


def test_marginal_utility_with_high_risk_aversion_goes_on_past_any_failed_degree():
    solution = solved(model="growth-marginal-utility", parameters={"gamma": 10}, degree=5, T=10_000)
    assert solution.errors.mean < -5


def test_elastic_labour_with_extreme_risk():
    model = ROOT / "configs/examples/elastic-labour-model.yaml"
    assert solved(model=model, parameters={"gamma": 50, "sigma": 0.035}, degree=4, T=10_000).errors.mean < -3


def test_regularized_lad_with_two_countries():
    keys = {"regression": "rlad-dp", "eta": 1e-5, "integration": "M1", "basis": "ordinary", "T": 1000}
    assert solved(model="multi-country", degree=4, tolerance="paper", **keys).errors.mean < -7

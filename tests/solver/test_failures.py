import math
import re

import pytest
from small_models import HARD
from support import ROOT, SMALL, csv_rows, growth_with, solved, write

import gssa_cli
from gssa_cli.accuracy.euler_errors import AccuracyTest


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
        ({"parameters": {"sigma": 3}}, "diverged", r"At iteration \d+, in period \d+.* = .*1% is 0.01"),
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
    spec = {"model": "growth", "solver": "accelerated", "degree": 4, "T": 3000, "integration": "MC(1)"}
    row = gssa_cli.solve(spec).rows[-1]
    assert row["status"] == "test-failed" and row["mean_error"] is None


@pytest.mark.parametrize("solver", ["adaptive", "accelerated"])
@pytest.mark.filterwarnings("ignore:.*in percent")
def test_a_row_is_solved_with_finite_errors_or_failed_with_a_cause(solver):
    cases = [{"sigma": 0.05, "gamma": 0.1}, {"sigma": 0.2, "gamma": 5}, {"sigma": 3, "gamma": 5}]
    spec = SMALL | {"solver": solver, "max_iterations": 200}
    rows = [row for case in cases for row in gssa_cli.solve(spec | {"parameters": case}).rows]
    good, failed = ([row for row in rows if (row["status"] == "solved") == kind] for kind in (True, False))
    assert good and failed
    for row in good:
        assert math.isfinite(row["mean_error"]) and row["mean_error"] <= row["max_error"]
    for row in failed:
        assert row["mean_error"] is None and re.search("[Tt]ry", row["message"])


def test_it_goes_on_past_any_failed_degree():
    # A policy for log capital that is linear in capital itself is explosive.
    result = gssa_cli.solve(SMALL | {"model": "growth-log-capital", "degree": 4, "T": 3000})
    assert result.rows[0]["status"] != "solved" and result.solution.errors.mean < -5


@pytest.mark.parametrize("solver", ["adaptive", "accelerated"])
def test_an_unforeseen_exception_at_one_degree_keeps_the_lower_ones(solver, gssa, monkeypatch):
    examine = AccuracyTest.examine

    def faulty(test, policy, region):
        if policy.degree == 3:
            raise ZeroDivisionError("unforeseen")
        return examine(test, policy, region)

    monkeypatch.setattr(AccuracyTest, "examine", faulty)
    ran = gssa("run", write("spec.yaml", SMALL | {"solver": solver, "degree": 3}))
    rows = csv_rows("results/spec/results.csv")
    assert [row["status"] for row in rows] == ["solved", "solved", "crashed"]
    assert ran.status == 1 and "unforeseen" in ran.err and "Traceback" not in ran.err
    assert gssa_cli.load("results/spec", {"degree": 2}).errors.mean == float(rows[1]["mean_error"])


def test_states_that_move_in_step_do_not_stop_the_accelerated_solver():
    lagged = growth_with(states={"y_lag": "a*k^alpha", "c_lag": "c"}, steady_state={"y_lag": 4, "c_lag": 3})
    for model in (lagged, HARD / "lagged-copy.yaml"):
        rows = gssa_cli.solve(SMALL | {"model": model, "degree": 3, "T": 2000}).rows
        assert len(rows) == 3 and min(row["mean_error"] or 0 for row in rows) < -5


def test_marginal_utility_with_high_risk_aversion():
    solution = solved(model="growth-marginal-utility", parameters={"gamma": 10}, degree=5, T=10_000)
    assert solution.errors.mean < -5


def test_elastic_labour_with_extreme_risk():
    model = ROOT / "configs/examples/elastic-labour-model.yaml"
    assert solved(model=model, parameters={"gamma": 50, "sigma": 0.035}, degree=4, T=10_000).errors.mean < -3


def test_regularized_lad_with_two_countries():
    keys = {"regression": "rlad-dp", "eta": 1e-5, "integration": "M1", "basis": "ordinary", "T": 1000}
    assert solved(model="multi-country", degree=4, tolerance="paper", **keys).errors.mean < -7

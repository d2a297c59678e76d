"""What a user is told, and is left with, when a model has no solution or time runs out."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from small_models import BROCK_MIRMAN, HARD, solve
from support import csv_rows, write
from time_iteration import liquidity_trap

import gssa_cli
from gssa_cli import GssaWarning

TRAP = HARD / "liquidity-trap.yaml"
# Debt is written in logarithms, but the economy would at times lend.
LOG_DEBT = """
parameters: {beta: 0.96, psi: 0.002, debt: 0.3}
shocks: {e: {std: 0.01}}
states: {ld_lag: ld, y: 0.8*y + e}
controls: [ld]
definitions:
  R: 1/beta + psi*(exp(ld) - debt)
  c: exp(y) + exp(ld) - (1/beta + psi*(exp(ld_lag) - debt))*exp(ld_lag)
equations: ["1/c = beta*R*E[1/c(+1)]"]
steady_state: {ld_lag: log(debt), ld: log(debt), y: 0}
"""


def test_a_bound_that_almost_traps_the_economy_matches_time_iteration():
    d, c, pi = liquidity_trap(0.0023)
    usual = np.abs(d) < d.max() / 2
    found = solve(TRAP, parameters={"sigma": 0.0023}).solution.evaluate(d=d[usual])
    assert found["c"] == pytest.approx(c[usual], rel=5e-4)
    assert found["pi"] == pytest.approx(pi[usual], rel=5e-4)


def test_a_near_fit_is_never_solved():
    assert liquidity_trap(0.0025) is None
    rows = solve(TRAP, parameters={"sigma": 0.0025}, degree=2).rows
    assert all(row["status"] != "solved" and row["mean_error"] is None for row in rows)
    assert "% of the shocks" in rows[-1]["message"] and "1% is 0.01" not in rows[-1]["message"]
    assert "where d " in rows[-1]["message"]


def test_a_failed_run_leaves_the_closest_policy_which_warns_at_every_use(gssa):
    spec = {"model": str(HARD / "dispersion.yaml"), "test": {"T": 1000}}
    ran = gssa("run", write("spec.yaml", spec))
    assert ran.status == 1 and "closest.json" in ran.out + ran.err and "no solution" in ran.err
    assert all(row["status"] != "solved" for row in csv_rows("results/spec/results.csv"))
    closest = gssa_cli.load("results/spec/closest.json")
    with pytest.warns(GssaWarning, match="no solution"):
        closest.evaluate(z=0, dl=0)
    assert "no solution" in gssa("irf", "results/spec/closest.json").err
    assert "closest.json" in gssa("irf", "results/spec").err
    perturbations = gssa_cli.solve(spec | {"solver": "perturbation"}).solutions.values()
    assert closest.errors.mean <= min(one.errors.mean for one in perturbations) + 1e-9
    assert gssa("run", "spec.yaml", "--set", "shock_scale=0.1").status == 0
    assert not Path("results/spec/closest.json").exists()


def test_a_solved_model_has_no_closest_policy():
    assert solve(BROCK_MIRMAN, degree=1).closest is None


def test_a_variable_in_logarithms_that_needs_to_cross_zero_is_named():
    row = solve(LOG_DEBT).rows[-1]
    assert "exp(ld) would have to be negative" in row["message"] and "% of periods" in row["message"]
    assert solve(LOG_DEBT, shock_scale=0.2).rows[-1]["message"] == ""


@pytest.mark.parametrize("solver", ["adaptive", "accelerated"])
def test_a_time_limit_keeps_the_finished_degrees_and_is_tried_again(solver, monkeypatch):
    spec = {"model": "growth", "solver": solver, "degree": 9, "T": 1000, "test": {"T": 200}, "time_limit": 25}
    ticks = itertools.count()  # a second for each look at the clock
    monkeypatch.setattr("gssa_cli.support.limits.monotonic", lambda: next(ticks))
    result = gssa_cli.solve(spec)
    statuses = [status for status, _ in itertools.groupby(row["status"] for row in result.rows)]
    assert statuses == ["solved", "timed-out"] and len(result.rows) == 9
    assert result.closest.errors.mean == pytest.approx(result.solutions[max(result.solutions)].errors.mean)
    gssa_cli.sweep(spec, "folder", jobs=1)
    monkeypatch.setattr("gssa_cli.support.limits.monotonic", lambda: 0)
    assert gssa_cli.sweep(spec, "folder", jobs=1).rows[-1]["status"] == "solved"


def test_a_warning_about_the_model_stays_with_its_solution():
    model = BROCK_MIRMAN.replace("[c]", "[c, mu]").replace(
        "steady_state: {", "  - mu*(c - 0.1) = 0\nsteady_state: {mu: 0, "
    )
    with pytest.warns(GssaWarning) as first:
        solve(model, degree=1).solution.save("saved.json")
    with pytest.warns(GssaWarning) as later:
        gssa_cli.load("saved.json").simulate(5)
    assert str(first[0].message) in str(later[0].message)

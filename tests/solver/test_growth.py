import numpy as np
import pytest
from support import ROOT, SMALL, closed_form_error, gauss_hermite, solved

import gssa_cli

AT = {"k": [46.0, 48, 51], "a": [0.97, 1, 1.03]}


def test_the_closed_form():
    assert closed_form_error(solved(parameters={"delta": 1}, degree=8, T=5000)) < 1e-11


def test_the_exponential_form_in_logs_is_exact_at_degree_one(exact):
    assert closed_form_error(exact) < 1e-14


def test_table_2_in_few_evaluations():
    rows = gssa_cli.solve(ROOT / "configs/growth.yaml").rows
    assert [row["mean_error"] for row in rows[:4]] == pytest.approx([-4.36, -6.13, -7.48, -8.72], abs=0.4)
    assert max(row["iterations"] for row in rows) <= 10


def test_degree_eight_with_the_defaults():
    assert gssa_cli.solve({"model": "growth", "degree": 8}).solution.errors.mean < -13


@pytest.mark.parametrize(
    "keys",
    [
        {"parameters": {"delta": 1}},
        {},
        {"integration": "MC(1)"},
        {"integration": "MC(30)"},
        {"basis": "ordinary", "regression": "rls-tikhonov", "eta": 1e-5},
        {"basis": "ordinary", "kappa": 1e3, "T": 2000},
        {"regression": "lad-dp"},
        {"basis": "ordinary", "regression": "rlad-pp", "eta": 1e-4},
        {"form": "exponential", "regressors": "logs"},
        {"model": "rare-disasters"},
        {"model": "multi-country", "integration": "M1", "degree": 1, "parameters": {"delta": 0.2}},
    ],
    ids=str,
)
def test_both_solvers_reach_one_fixed_point(keys):
    fast, literal = (solved(**keys, solver=name, tolerance=1e-12) for name in ("accelerated", "damped"))
    assert fast.simulate(30)["k"] == pytest.approx(literal.simulate(30)["k"], rel=1e-9)


def test_reported_errors_are_those_of_the_euler_equation():
    draws = np.random.default_rng(5).standard_normal(299)
    np.save("test.npy", draws)
    test = {"T": 250, "burn_in": 50, "innovations": "test.npy"}
    solution = solved(parameters={"gamma": 3}, T=10_000, test=test)
    nodes, weights = gauss_hermite(10)
    k, a, errors = solution.steady_state["k"], 1.0, []
    for draw in [*draws, 0]:
        now = solution.evaluate(k=k, a=a)
        k, a_next = now["k_next"], a**0.95 * np.exp(0.01 * nodes)
        c_next = solution.evaluate(k=k, a=a_next)["c"]
        errors.append(abs(0.99 * (c_next / now["c"]) ** -3 * (0.98 + 0.36 * a_next * k**-0.64) @ weights - 1))
        a = a**0.95 * np.exp(0.01 * draw)
    expected = np.log10([np.mean(errors[50:]), np.max(errors[50:])])
    assert [solution.errors.mean, solution.errors.max] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("model", ["growth-marginal-utility", "growth-log-capital"])
def test_other_functions_of_the_same_economy(model, growth):
    found = solved(model=model, degree=5, T=3000).evaluate(**AT)
    assert found["c"] == pytest.approx(growth.evaluate(**AT)["c"], rel=1e-6)


def test_the_seed_fixes_the_numbers():
    assert solved(seed=3).errors == solved(seed=3).errors != solved(seed=4).errors


def test_a_saved_start_saves_iterations():
    spec = SMALL | {"degree": 1, "solver": "damped", "tolerance": 1e-8}
    first = gssa_cli.solve(spec)
    first.solution.save("first.json")
    again = gssa_cli.solve(spec | {"start": "first.json"})
    assert again.rows[0]["iterations"] <= 2 < first.rows[0]["iterations"]


def test_a_guess_changes_the_way_but_not_the_end():
    plain, guessed = (
        gssa_cli.solve(SMALL | {"degree": 1, "guess": guess})
        for guess in ({}, {"k_next": "0.95*k + 2.415*a"})
    )
    assert guessed.rows[0]["iterations"] > plain.rows[0]["iterations"]
    assert guessed.solution.evaluate(**AT)["c"] == pytest.approx(plain.solution.evaluate(**AT)["c"], rel=1e-8)
